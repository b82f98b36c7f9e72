# A qeed-lab calibration. It is whole only if its last line is three dots.
format_version: 2
number: 1
time: '2027-01-02T09:20:56+00:00'
cause: ramsey
run: 20270102-092054-001_ramsey-rabi-fine_phase
settings:
  q0: {frequency: 5101200268.926142}
replaces:
  q0: {frequency: 5100000000.0}
errors:
  q0: {frequency: 636.6029815140536}
...
