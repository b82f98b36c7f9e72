# A qeed-lab calibration. It is whole only if its last line is three dots.
format_version: 3
number: 4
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
  c01:
    coupling: 9200000.0
    gates:
      CZ:
        name: bipolar
        gate: X180
        duration: 3.0e-09
        phase: 0.0
        amplitude: 1.0
        drag: 0.0
        anharmonicity: null
        shape:
          kind: steps
          edges: [0.0, 0.16666666666666666, 0.3333333333333333, 0.5, 0.6666666666666666, 0.8333333333333333,
            1.0]
          x: [0.0, 0.2, 0.2, -0.2, -0.2, 0.0]
          y: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
        in_volts: true
        designed_for: {}
    phases:
      CZ: [0.0, 0.5, -0.25]
    spectator_phases: {q2: 0.02}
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
  c01:
    coupling: 9000000.0
    gates: {}
    phases: {}
    spectator_phases: {}
errors:
  Z0: {}
  flux_matrix: {}
  q0: {}
  c01: {}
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
  c01:
    gates.CZ: {transfer: 4f53cda18c2baa0c, residual: 0.0, e_fold: 0.0, idle_voltage: 0.0, decoupled: false,
      flux_wiring: 3643a8e08b66018b, flux_matrix: aef3de941f06136b, flux_settling: 4b1b47019612eec7, frequency_difference: -671000000.0,
      coupling: 9200000.0}
    phases.CZ: {gate: cf5065fe65ff32c5, shift_per_volt_of_its_pair: 5267535251fef8b1, transfer: 4f53cda18c2baa0c,
      residual: 0.0, e_fold: 0.0, idle_voltage: 0.0, decoupled: false, flux_wiring: 3643a8e08b66018b,
      flux_matrix: aef3de941f06136b, flux_settling: 4b1b47019612eec7, frequency_difference: -671000000.0,
      flux_period: 1.17, asymmetry: 0.33, flux_rise_time: 1.1e-09, sweet_spot: 0.0002}
    spectator_phases: {flux_wiring: 3643a8e08b66018b, flux_matrix: aef3de941f06136b}
steps: []
...
