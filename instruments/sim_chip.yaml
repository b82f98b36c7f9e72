# Five fixed-frequency transmons in a line, on one feedline. One source feeds every drive mixer.
# The station believes the data sheet: it knows no crosstalk, and takes its mixers for perfect.
instruments:
  # The truth, which only the simulator sees.
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init:
      seed: 1
      followers:
        second_awg: {model: AWG5208, trigger_marker: 2, trigger_latency: 600 ns}
      marker_awg: second_awg
      marker_channel: 3
      feedline: {awg: second_awg, i_channel: 3, q_channel: 4, lo_frequency: 7.05 GHz,
                 time_of_flight: 247 ns, gain: 0.2, noise: 1.5 mV,
                 mixer_gain: 1.04, mixer_phase: -3 deg, leakage_i: -6 mV, leakage_q: 4 mV}
      qubits:
        q0: {i_channel: 1, q_channel: 2, lo_frequency: 5.22 GHz,
             frequency: 4.9463 GHz, anharmonicity: -243 MHz, rabi_per_volt: 97 MHz/V,
             t1: 210 us, t2: 180 us, thermal_population: 0.5%,
             frequency_noise: 4 kHz, frequency_flicker: 0.75 kHz,
             mixer_gain: 0.97, mixer_phase: 2 deg, leakage_i: 4 mV, leakage_q: -3 mV,
             resonator_frequency: 7.1531 GHz, resonator_linewidth: 2.0 MHz,
             dispersive_shift: -0.8 MHz, critical_amplitude: 45 mV,
             crosstalk: {q1: {share: 3.2%, phase: 40 deg},
                         q2: {share: 1%, phase: -110 deg}}}
        q1: {i_channel: 3, q_channel: 4, lo_frequency: 5.22 GHz,
             frequency: 5.0452 GHz, anharmonicity: -252 MHz, rabi_per_volt: 90 MHz/V,
             t1: 160 us, t2: 230 us, thermal_population: 0.5%,
             frequency_noise: 6 kHz, frequency_flicker: 0.5 kHz,
             mixer_gain: 1.02, mixer_phase: -3 deg, leakage_i: -2 mV, leakage_q: 5 mV,
             resonator_frequency: 7.1968 GHz, resonator_linewidth: 1.8 MHz,
             dispersive_shift: -0.9 MHz, critical_amplitude: 45 mV,
             crosstalk: {q0: {share: 4.1%, phase: -75 deg},
                         q2: {share: 2.4%, phase: 150 deg},
                         q3: {share: 1.2%, phase: 20 deg}}}
        q2: {i_channel: 5, q_channel: 6, lo_frequency: 5.22 GHz,
             frequency: 5.1169 GHz, anharmonicity: -236 MHz, rabi_per_volt: 101 MHz/V,
             t1: 290 us, t2: 260 us, thermal_population: 0.5%,
             frequency_noise: 3 kHz, frequency_flicker: 0.5 kHz,
             mixer_gain: 0.98, mixer_phase: 1.5 deg, leakage_i: 3 mV, leakage_q: 2 mV,
             resonator_frequency: 7.2544 GHz, resonator_linewidth: 2.2 MHz,
             dispersive_shift: -0.75 MHz, critical_amplitude: 45 mV,
             crosstalk: {q0: {share: 1.1%, phase: 65 deg},
                         q1: {share: 5%, phase: 100 deg},
                         q3: {share: 2.9%, phase: -30 deg}}}
        q3: {i_channel: 7, q_channel: 8, lo_frequency: 5.22 GHz,
             frequency: 4.9718 GHz, anharmonicity: -258 MHz, rabi_per_volt: 92 MHz/V,
             t1: 240 us, t2: 150 us, thermal_population: 0.5%,
             frequency_noise: 5 kHz, frequency_flicker: 1 kHz,
             mixer_gain: 1.03, mixer_phase: 2.5 deg, leakage_i: -5 mV, leakage_q: -2 mV,
             resonator_frequency: 7.2979 GHz, resonator_linewidth: 1.9 MHz,
             dispersive_shift: -0.85 MHz, critical_amplitude: 45 mV,
             crosstalk: {q1: {share: 1%, phase: -50 deg},
                         q2: {share: 3.6%, phase: -160 deg},
                         q4: {share: 1.8%, phase: 85 deg}}}
        q4: {awg: second_awg, i_channel: 1, q_channel: 2, lo_frequency: 5.22 GHz,
             frequency: 5.0521 GHz, anharmonicity: -247 MHz, rabi_per_volt: 95 MHz/V,
             t1: 180 us, t2: 300 us, thermal_population: 0.5%,
             frequency_noise: 4 kHz, frequency_flicker: 0.5 kHz,
             mixer_gain: 0.99, mixer_phase: -2 deg, leakage_i: 2 mV, leakage_q: 4 mV,
             resonator_frequency: 7.3526 GHz, resonator_linewidth: 2.1 MHz,
             dispersive_shift: -0.8 MHz, critical_amplitude: 45 mV,
             crosstalk: {q2: {share: 1.3%, phase: 130 deg},
                         q3: {share: 4.5%, phase: 10 deg}}}
      couplers:
        c01: {qubits: [q0, q1], kind: fixed, zz: -800 kHz}
        c12: {qubits: [q1, q2], kind: fixed, zz: -1200 kHz}
        c23: {qubits: [q2, q3], kind: fixed, zz: -400 kHz}
        c34: {qubits: [q3, q4], kind: fixed, zz: -950 kHz}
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
        7: {amplitude: 0.75 Vpp}
        8: {amplitude: 0.75 Vpp}
  second_awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim.second_awg
    init:
      sample_rate: 2 GS/s
      reference_clock: external
      trigger: second_awg_trigger
      trigger_latency: 600 ns
      channels:
        1: {amplitude: 0.75 Vpp}
        2: {amplitude: 0.75 Vpp}
        3: {amplitude: 0.75 Vpp}
        4: {amplitude: 0.75 Vpp}
  second_awg_trigger:
    type: qeed_lab.instruments.MarkerPort
    init: {awg: awg, channel: 1, marker: 2}
  digitiser_trigger:
    type: qeed_lab.instruments.MarkerPort
    init: {awg: second_awg, channel: 3, marker: 1}
  feedline:
    type: qeed_lab.instruments.IqPort
    init: {awg: second_awg, i_channel: 3, q_channel: 4, lo_frequency: 7.05 GHz, max_voltage: 0.35 V}
  drive0:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 1, q_channel: 2, lo_frequency: 5.22 GHz, max_voltage: 0.32 V}
  drive1:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 3, q_channel: 4, lo_frequency: 5.22 GHz, max_voltage: 0.32 V}
  drive2:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 5, q_channel: 6, lo_frequency: 5.22 GHz, max_voltage: 0.32 V}
  drive3:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 7, q_channel: 8, lo_frequency: 5.22 GHz, max_voltage: 0.32 V}
  drive4:
    type: qeed_lab.instruments.IqPort
    init: {awg: second_awg, i_channel: 1, q_channel: 2, lo_frequency: 5.22 GHz, max_voltage: 0.32 V}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {port: drive0, frequency: 4.95 GHz, anharmonicity: -250 MHz, rabi_per_volt: 94 MHz/V,
           gate_duration: 60 ns, reset_time: 2 ms, readout_port: feedline,
           readout_frequency: 7.15 GHz, readout_amplitude: 20 mV, readout_duration: 2 us}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {port: drive1, frequency: 5.04 GHz, anharmonicity: -250 MHz, rabi_per_volt: 94 MHz/V,
           gate_duration: 60 ns, reset_time: 2 ms, readout_port: feedline,
           readout_frequency: 7.2 GHz, readout_amplitude: 20 mV, readout_duration: 2 us}
  q2:
    type: qeed_lab.instruments.Qubit
    init: {port: drive2, frequency: 5.12 GHz, anharmonicity: -250 MHz, rabi_per_volt: 94 MHz/V,
           gate_duration: 60 ns, reset_time: 2 ms, readout_port: feedline,
           readout_frequency: 7.25 GHz, readout_amplitude: 20 mV, readout_duration: 2 us}
  q3:
    type: qeed_lab.instruments.Qubit
    init: {port: drive3, frequency: 4.965 GHz, anharmonicity: -250 MHz, rabi_per_volt: 94 MHz/V,
           gate_duration: 60 ns, reset_time: 2 ms, readout_port: feedline,
           readout_frequency: 7.3 GHz, readout_amplitude: 20 mV, readout_duration: 2 us}
  q4:
    type: qeed_lab.instruments.Qubit
    init: {port: drive4, frequency: 5.055 GHz, anharmonicity: -250 MHz, rabi_per_volt: 94 MHz/V,
           gate_duration: 60 ns, reset_time: 2 ms, readout_port: feedline,
           readout_frequency: 7.35 GHz, readout_amplitude: 20 mV, readout_duration: 2 us}
  c01:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q0, q1], kind: fixed, zz: -700 kHz}
  c12:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q1, q2], kind: fixed, zz: -700 kHz}
  c23:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q2, q3], kind: fixed, zz: -700 kHz}
  c34:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q3, q4], kind: fixed, zz: -700 kHz}
  card:
    type: qeed_lab.simulator.SimulatedAlazar
    init: {bench: sim}
  readout:
    type: qeed_lab.instruments.AlazarReadout
    init:
      instrument: card
      model: ATS9360
      port: digitiser_trigger
      sample_rate: 1 GS/s
      reference_clock: external
