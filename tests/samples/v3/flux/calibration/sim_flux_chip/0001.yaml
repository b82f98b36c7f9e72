# A qeed-lab calibration. It is whole only if its last line is three dots.
format_version: 3
number: 1
time: '2027-01-02T16:10:53+00:00'
cause: sample
run: ''
settings:
  Z0: {idle_voltage: 0.024}
replaces:
  Z0: {idle_voltage: 0.0}
errors:
  Z0: {}
rests_on:
  Z0: {}
steps: []
...
