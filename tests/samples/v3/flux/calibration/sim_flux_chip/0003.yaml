# A qeed-lab calibration. It is whole only if its last line is three dots.
format_version: 3
number: 3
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
  q0:
    confusion:
    - [0.99, 0.01]
    - [0.03, 0.97]
    confusion_shots: 2000
    flux_period: 1.17
    asymmetry: 0.33
    sweet_spot: 0.0002
    flux_rise_time: 1.1e-09
    flux_settling:
    - [0.021, 2.2e-08]
    frequency: 5421000000.0
replaces:
  Z0: {idle_voltage: 0.0}
  flux_matrix:
    matrix:
      vZ0: {Z0: 1.0}
      vZ1: {Z1: 1.0}
      vZ2: {Z2: 1.0}
  q0:
    confusion: null
    confusion_shots: null
    flux_period: 1.2
    asymmetry: 0.3
    sweet_spot: 0.0
    flux_rise_time: 0.0
    flux_settling: []
    frequency: 5420000000.0
errors:
  Z0: {}
  flux_matrix: {}
  q0: {}
rests_on:
  Z0: {}
  flux_matrix: {}
  q0:
    confusion: {readout_port: null, readout_frequency: null, readout_duration: null, time_of_flight: 0.0,
      readout_amplitude: null, readout_weights: null, measure: 4f53cda18c2baa0c, readout_level: null,
      readout_window: null, attenuation_or_map: 4f53cda18c2baa0c, discriminator: null}
    sweet_spot: {flux_wiring: 3643a8e08b66018b, flux_idle_voltage: 0.024}
    frequency: {flux_idle_voltage: 0.024}
    flux_period: {flux_wiring: 3643a8e08b66018b, share_of_its_flux_port: 1.0}
    asymmetry: {flux_wiring: 3643a8e08b66018b, share_of_its_flux_port: 1.0}
    flux_rise_time: {flux_wiring: 3643a8e08b66018b, flux_port_filters: 6d9695b0f6f0de8c}
    flux_settling: {flux_wiring: 3643a8e08b66018b, flux_port_filters: 6d9695b0f6f0de8c}
steps: []
...
