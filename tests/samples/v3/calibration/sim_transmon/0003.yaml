# A qeed-lab calibration. It is whole only if its last line is three dots.
format_version: 3
number: 3
time: '2027-01-02T09:21:03+00:00'
cause: fine_phase
run: 20270102-092054-001_ramsey-rabi-fine_phase
settings:
  q0: {frequency: 5101200268.926142, rabi_per_volt: 363698669.76174206, drag: 0.5370586678984354}
replaces:
  q0: {frequency: 5100000000.0, rabi_per_volt: 350000000.0, drag: 0.5}
errors:
  q0: {frequency: 636.6029815140536, rabi_per_volt: 203858.86702158846, drag: 0.0016318045856793298}
rests_on:
  q0:
    rabi_per_volt: {frequency: 5101200268.926142, lo_frequency: 5000000000.0, gate_duration: 4.0e-08,
      mixer_gain: 0.97}
    drag: {frequency: 5101200268.926142, lo_frequency: 5000000000.0, gate_duration: 4.0e-08, anharmonicity: -260000000.0}
...
