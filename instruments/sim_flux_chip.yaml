# Three flux-tuned transmons in a line, with fixed couplings. For a CZ, the outer one comes down to
# the middle one. The station believes the data sheet: it knows no crosstalk, takes its flux lines
# for perfect, and expects each sweet spot at 0 V.
instruments:
  # The first AWG plays the drives and the readout's trigger, and starts the second.
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init:
      sample_rate: 2 GS/s
      reference_clock: internal
      channels:
        1: {amplitude: 0.75 Vpp}
        2: {amplitude: 0.75 Vpp}
        3: {amplitude: 0.75 Vpp}
        4: {amplitude: 0.75 Vpp}
        5: {amplitude: 0.75 Vpp}
        6: {amplitude: 0.75 Vpp}
  flux_awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim.flux_awg
    init:
      sample_rate: 2 GS/s
      reference_clock: external
      trigger: flux_awg_trigger
      trigger_latency: 600 ns
      channels:
        1: {amplitude: 0.75 Vpp}
        2: {amplitude: 0.75 Vpp}
        3: {amplitude: 0.75 Vpp}
  readout_trigger:
    type: qeed_lab.instruments.MarkerPort
    init: {awg: awg, channel: 1, marker: 1}
  flux_awg_trigger:
    type: qeed_lab.instruments.MarkerPort
    init: {awg: awg, channel: 1, marker: 2}
  drive0:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 1, q_channel: 2, lo_frequency: 5.1 GHz, max_voltage: 0.35 V}
  drive1:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 3, q_channel: 4, lo_frequency: 5.1 GHz, max_voltage: 0.35 V}
  drive2:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 5, q_channel: 6, lo_frequency: 5.1 GHz, max_voltage: 0.35 V}
  Z0:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: flux_awg, channel: 1, max_voltage: 0.37 V}
  Z1:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: flux_awg, channel: 2, max_voltage: 0.37 V}
  Z2:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: flux_awg, channel: 3, max_voltage: 0.37 V}
  flux_matrix:
    type: qeed_lab.instruments.VirtualGates
    init:
      matrix:  # what each SQUID feels of the lines
        vZ0: {Z0: 1}
        vZ1: {Z1: 1}
        vZ2: {Z2: 1}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {port: drive0, frequency: 5.42 GHz, anharmonicity: -240 MHz, rabi_per_volt: 160 MHz/V,
           gate_duration: 32 ns, reset_time: 800 us, thermal_population: 0.5%,
           flux_port: vZ0, flux_period: 1.2 V, asymmetry: 0.3}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {port: drive1, frequency: 4.75 GHz, anharmonicity: -240 MHz, rabi_per_volt: 160 MHz/V,
           gate_duration: 32 ns, reset_time: 800 us, thermal_population: 0.5%,
           flux_port: vZ1, flux_period: 1.2 V, asymmetry: 0.3}
  q2:
    type: qeed_lab.instruments.Qubit
    init: {port: drive2, frequency: 5.5 GHz, anharmonicity: -240 MHz, rabi_per_volt: 160 MHz/V,
           gate_duration: 32 ns, reset_time: 800 us, thermal_population: 0.5%,
           flux_port: vZ2, flux_period: 1.2 V, asymmetry: 0.3}
  c01:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q0, q1], kind: fixed, coupling: 9 MHz, zz: -200 kHz}
  c12:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q1, q2], kind: fixed, coupling: 9 MHz, zz: -150 kHz}
  readout:
    type: qeed_lab.simulator.SimulatedReadout
    init: {bench: sim, port: readout_trigger, single_shots: true}
  # The truth, which only the simulator sees.
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init:
      seed: 1
      followers:
        flux_awg: {model: AWG5208, trigger_marker: 2, trigger_latency: 600 ns}
      gates:
        Z0: {awg: flux_awg, channel: 1, feels: {Z1: 3.8%, Z2: -1.2%}}
        Z1: {awg: flux_awg, channel: 2, feels: {Z0: -2.6%, Z2: 4.7%}}
        Z2: {awg: flux_awg, channel: 3, feels: {Z0: 1.4%, Z1: 3.1%}}
      qubits:
        q0: {i_channel: 1, q_channel: 2, lo_frequency: 5.1 GHz,
             frequency: 5.4158 GHz, anharmonicity: -234 MHz, rabi_per_volt: 166 MHz/V,
             t1: 110 us, t2: 120 us, frequency_noise: 2 kHz, thermal_population: 0.5%,
             readout_error_0: 0.8%, readout_error_1: 2.6%,
             flux_gate: Z0, flux_period: 1.17 V, asymmetry: 0.33, sweet_spot: 24 mV,
             flux_noise: 0.012 mV, flux_rise_time: 1.1 ns, flux_settling: [[2.1%, 22 ns]],
             crosstalk: {q1: {share: 2.2%, phase: 40 deg}}}
        q1: {i_channel: 3, q_channel: 4, lo_frequency: 5.1 GHz,
             frequency: 4.7462 GHz, anharmonicity: -246 MHz, rabi_per_volt: 153 MHz/V,
             t1: 140 us, t2: 100 us, frequency_noise: 3 kHz, thermal_population: 0.5%,
             readout_error_0: 1.2%, readout_error_1: 2.1%,
             flux_gate: Z1, flux_period: 1.26 V, asymmetry: 0.27, sweet_spot: -31 mV,
             flux_noise: 0.01 mV, flux_rise_time: 1.3 ns, flux_settling: [[1.2%, 35 ns]],
             crosstalk: {q0: {share: 2.8%, phase: -75 deg}, q2: {share: 1.7%, phase: 150 deg}}}
        q2: {i_channel: 5, q_channel: 6, lo_frequency: 5.1 GHz,
             frequency: 5.5031 GHz, anharmonicity: -238 MHz, rabi_per_volt: 163 MHz/V,
             t1: 90 us, t2: 130 us, frequency_noise: 2.5 kHz, thermal_population: 0.5%,
             readout_error_0: 1%, readout_error_1: 3%,
             flux_gate: Z2, flux_period: 1.22 V, asymmetry: 0.3, sweet_spot: 17 mV,
             flux_noise: 0.014 mV, flux_rise_time: 0.9 ns, flux_settling: [[-1.6%, 28 ns]],
             crosstalk: {q1: {share: 2.5%, phase: 100 deg}}}
      couplers:
        c01: {qubits: [q0, q1], kind: fixed, coupling: 9.4 MHz}
        c12: {qubits: [q1, q2], kind: fixed, coupling: 8.8 MHz}
