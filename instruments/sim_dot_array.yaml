# Four spins in a line of quantum dots, with a plunger for each and a barrier between neighbours.
# They share one microwave line, and are read in pairs by Pauli blockade. The station believes its
# data sheet. For a real sample, give the AWGs their addresses, put your digitiser in the place of
# `readout`, and remove `sim`.
instruments:
  # The first AWG plays the microwaves and the readout's trigger, and starts the other two.
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init:
      sample_rate: 1 GS/s
      reference_clock: internal
      channels:
        1: {amplitude: 0.75 Vpp}
        2: {amplitude: 0.75 Vpp}
  plungers:
    type: qeed_lab.instruments.TektronixAWG5014C
    address: served-by:sim.plungers
    init:
      sample_rate: 250 MS/s
      reference_clock: external  # from the first AWG's 10 MHz output
      trigger: plungers_trigger
      trigger_latency: 600 ns
      channels:
        1: {amplitude: 2.4 Vpp}
        2: {amplitude: 2.4 Vpp}
        3: {amplitude: 2.4 Vpp}
        4: {amplitude: 2.4 Vpp}
  barriers:
    type: qeed_lab.instruments.TektronixAWG5014C
    address: served-by:sim.barriers
    init:
      sample_rate: 250 MS/s
      reference_clock: external
      trigger: barriers_trigger
      trigger_latency: 600 ns
      channels:
        1: {amplitude: 4 Vpp}
        2: {amplitude: 4 Vpp}
        3: {amplitude: 4 Vpp}
  readout_trigger:
    type: qeed_lab.instruments.MarkerPort
    init: {awg: awg, channel: 1, marker: 1}
  plungers_trigger:
    type: qeed_lab.instruments.MarkerPort
    init: {awg: awg, channel: 1, marker: 2}
  barriers_trigger:
    type: qeed_lab.instruments.MarkerPort
    init: {awg: awg, channel: 2, marker: 2}
  drive:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 1, q_channel: 2, lo_frequency: 16 GHz, max_voltage: 0.37 V}

  # Only `max_voltage` is at the AWG. Every other voltage is at the sample, from the DC bias.
  P0:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: plungers, channel: 1, max_voltage: 1.2 V, attenuation: 20 dB, bias_tee: 20 ms}
  P1:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: plungers, channel: 2, max_voltage: 1.2 V, attenuation: 20 dB, bias_tee: 20 ms}
  P2:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: plungers, channel: 3, max_voltage: 1.2 V, attenuation: 20 dB, bias_tee: 20 ms}
  P3:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: plungers, channel: 4, max_voltage: 1.2 V, attenuation: 20 dB, bias_tee: 20 ms}
  B01:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: barriers, channel: 1, max_voltage: 2 V, attenuation: 20 dB, bias_tee: 20 ms}
  B12:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: barriers, channel: 2, max_voltage: 2 V, attenuation: 20 dB, bias_tee: 20 ms}
  B23:
    type: qeed_lab.instruments.BasebandPort
    init: {awg: barriers, channel: 3, max_voltage: 2 V, attenuation: 20 dB, bias_tee: 20 ms}
  virtual_gates:
    type: qeed_lab.instruments.VirtualGates
    init:
      matrix:  # what each dot, and each barrier, feels of the gates
        vP0: {P0: 1, P1: 0.3, P2: 0.08, B01: 0.35, B12: 0.08}
        vP1: {P0: 0.28, P1: 1, P2: 0.32, P3: 0.07, B01: 0.38, B12: 0.34, B23: 0.07}
        vP2: {P0: 0.07, P1: 0.3, P2: 1, P3: 0.27, B01: 0.08, B12: 0.36, B23: 0.33}
        vP3: {P1: 0.09, P2: 0.31, P3: 1, B12: 0.07, B23: 0.37}
        vB01: {B01: 1, B12: 0.1, P0: 0.08, P1: 0.09}
        vB12: {B01: 0.11, B12: 1, B23: 0.09, P1: 0.08, P2: 0.07}
        vB23: {B12: 0.1, B23: 1, P2: 0.09, P3: 0.08}

  # Each shot loads a pair in 00 and reads its parity, and counts only if that was even.
  q0:
    type: qeed_lab.instruments.Qubit
    init:
      port: drive
      frequency: 16.045 GHz
      rabi_per_volt: 55 MHz/V
      gate_duration: 240 ns
      reset_time: 2 us
      partner: q1
      prepare: &prepare01
        - {level: -30 mV, port: vP0}  # the load point
        - delay: 2 us
        - {level: 30 mV, port: vP0}  # the read point
        - {acquire: 1 us, name: loaded, keep: 0}
        - {level: 0 V, port: vP0}  # the symmetric point, where the gates are played
        - delay: 40 ns
      measure: &measure01
        - delay: 40 ns
        - {level: 30 mV, port: vP0}
        - acquire: 1 us
        - {level: 0 V, port: vP0}
        - delay: 40 ns
  q1:
    type: qeed_lab.instruments.Qubit
    init:
      port: drive
      frequency: 16.08 GHz
      rabi_per_volt: 55 MHz/V
      gate_duration: 240 ns
      reset_time: 2 us
      partner: q0
      prepare: *prepare01
      measure: *measure01
  q2:
    type: qeed_lab.instruments.Qubit
    init:
      port: drive
      frequency: 16.14 GHz
      rabi_per_volt: 55 MHz/V
      gate_duration: 240 ns
      reset_time: 2 us
      partner: q3
      prepare: &prepare23
        - {level: -30 mV, port: vP2}  # the load point
        - delay: 2 us
        - {level: 30 mV, port: vP2}  # the read point
        - {acquire: 1 us, name: loaded, keep: 0}
        - {level: 0 V, port: vP2}  # the symmetric point, where the gates are played
        - delay: 40 ns
      measure: &measure23
        - delay: 40 ns
        - {level: 30 mV, port: vP2}
        - acquire: 1 us
        - {level: 0 V, port: vP2}
        - delay: 40 ns
  q3:
    type: qeed_lab.instruments.Qubit
    init:
      port: drive
      frequency: 16.235 GHz
      rabi_per_volt: 55 MHz/V
      gate_duration: 240 ns
      reset_time: 2 us
      partner: q2
      prepare: *prepare23
      measure: *measure23
  c01:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q0, q1], kind: exchange, port: vB01, residual: 150 kHz, e_fold: 22 mV,
           max_rabi: 10 MHz}
  c12:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q1, q2], kind: exchange, port: vB12, residual: 150 kHz, e_fold: 22 mV,
           max_rabi: 10 MHz}
  c23:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q2, q3], kind: exchange, port: vB23, residual: 150 kHz, e_fold: 22 mV,
           max_rabi: 10 MHz}
  readout:
    type: qeed_lab.simulator.SimulatedSensors
    init: {bench: sim, port: readout_trigger}

  # The truth, which only the simulator sees. The 1/f noise makes T2* 7, 5.5, 8.5 and 6.4 us.
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init:
      seed: 1
      followers:
        plungers: {model: AWG5014C, trigger_channel: 1, trigger_latency: 600 ns}
        barriers: {model: AWG5014C, trigger_channel: 2, trigger_latency: 600 ns}
      gates:
        P0: {awg: plungers, channel: 1, attenuation: 20.2 dB, bias_tee: 19 ms,
             feels: {P1: 0.31, P2: 0.077, B01: 0.34, B12: 0.083}}
        P1: {awg: plungers, channel: 2, attenuation: 19.9 dB, bias_tee: 21 ms,
             feels: {P0: 0.27, P2: 0.33, P3: 0.072, B01: 0.39, B12: 0.33, B23: 0.068}}
        P2: {awg: plungers, channel: 3, attenuation: 19.8 dB, bias_tee: 22 ms,
             feels: {P0: 0.073, P1: 0.29, P3: 0.28, B01: 0.078, B12: 0.37, B23: 0.32}}
        P3: {awg: plungers, channel: 4, attenuation: 20.1 dB, bias_tee: 18.5 ms,
             feels: {P1: 0.087, P2: 0.32, B12: 0.072, B23: 0.36}}
        B01: {awg: barriers, channel: 1, attenuation: 20.2 dB, bias_tee: 21 ms, noise: 0.08 mV,
              feels: {B12: 0.104, P0: 0.077, P1: 0.093}}
        B12: {awg: barriers, channel: 2, attenuation: 19.8 dB, bias_tee: 19 ms, noise: 0.1 mV,
              feels: {B01: 0.106, B23: 0.094, P1: 0.083, P2: 0.068}}
        B23: {awg: barriers, channel: 3, attenuation: 20.1 dB, bias_tee: 20.5 ms, noise: 0.06 mV,
              feels: {B12: 0.097, P2: 0.093, P3: 0.078}}
      sensors:
        s01: {qubits: [q0, q1], plungers: [P0, P1], load: -31 mV, read: 33 mV, width: 3 mV,
              tunnel_time: 80 ns, blocked_time: 200 us, blocked: [2.1 mV, 3 mV],
              unblocked: [3.7 mV, 4.2 mV], noise: 0.55 mV}
        s23: {qubits: [q2, q3], plungers: [P2, P3], load: -29.5 mV, read: 28.5 mV, width: 3 mV,
              tunnel_time: 100 ns, blocked_time: 150 us, blocked: [-1.2 mV, 2.6 mV],
              unblocked: [-2.9 mV, 1.5 mV], noise: 0.5 mV}
      qubits:
        q0: {frequency: 16.04532 GHz, lo_frequency: 16 GHz, rabi_per_volt: 57 MHz/V,
             noise_at_1hz: 11 kHz, noise_cutoff: 5 MHz, heat_shift: 16 MHz, heat_time: 150 ns,
             thermal_population: 3%}
        q1: {frequency: 16.07945 GHz, lo_frequency: 16 GHz, rabi_per_volt: 53 MHz/V,
             noise_at_1hz: 14 kHz, noise_cutoff: 5 MHz, heat_shift: -12 MHz, heat_time: 150 ns,
             thermal_population: 2%}
        q2: {frequency: 16.14021 GHz, lo_frequency: 16 GHz, rabi_per_volt: 59.5 MHz/V,
             noise_at_1hz: 9 kHz, noise_cutoff: 5 MHz, heat_shift: 20 MHz, heat_time: 150 ns,
             thermal_population: 2.5%}
        q3: {frequency: 16.2344 GHz, lo_frequency: 16 GHz, rabi_per_volt: 56 MHz/V,
             noise_at_1hz: 12 kHz, noise_cutoff: 5 MHz, heat_shift: 14 MHz, heat_time: 150 ns,
             thermal_population: 3.5%}
      couplers:
        c01: {qubits: [q0, q1], kind: exchange, awg: barriers, channel: 1, residual: 120 kHz,
              e_fold: 21 mV, shift_per_volt: {q0: 18 MHz/V, q1: -11 MHz/V, q2: 3 MHz/V, q3: -1 MHz/V}}
        c12: {qubits: [q1, q2], kind: exchange, awg: barriers, channel: 2, residual: 300 kHz,
              e_fold: 24 mV, shift_per_volt: {q0: -4 MHz/V, q1: 14 MHz/V, q2: 20 MHz/V, q3: 2 MHz/V}}
        c23: {qubits: [q2, q3], kind: exchange, awg: barriers, channel: 3, residual: 50 kHz,
              e_fold: 22 mV, shift_per_volt: {q0: 1 MHz/V, q1: -3 MHz/V, q2: -16 MHz/V, q3: 9 MHz/V}}
