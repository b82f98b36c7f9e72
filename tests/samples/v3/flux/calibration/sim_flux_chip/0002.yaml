# A qeed-lab calibration. It is whole only if its last line is three dots.
format_version: 3
number: 2
time: '2027-01-02T16:10:53+00:00'
cause: sample
run: ''
settings:
  Z0: {idle_voltage: 0.024}
  flux_matrix:
    matrix:
      vZ0: {Z0: 1.0, Z1: 0.038}
      vZ1: {Z1: 1.0}
      vZ2: {Z2: 1.0}
replaces:
  Z0: {idle_voltage: 0.0}
  flux_matrix:
    matrix:
      vZ0: {Z0: 1.0}
      vZ1: {Z1: 1.0}
      vZ2: {Z2: 1.0}
errors:
  Z0: {}
  flux_matrix: {}
rests_on:
  Z0: {}
  flux_matrix: {}
steps: []
...
