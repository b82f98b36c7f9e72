# Four spins in a line, all on one microwave line, which has the voltage for 5 MHz on each at once.
# The station believes the data sheet: up to 0.6 MHz and 8% off, with one exchange for all pairs.
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init:
      sample_rate: 1 GS/s
      channels:
        1: {amplitude: 0.75 Vpp}
        2: {amplitude: 0.75 Vpp}
  drive:
    type: qeed_lab.instruments.IqPort
    init: {awg: awg, i_channel: 1, q_channel: 2, lo_frequency: 16 GHz, max_voltage: 0.37 V}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {port: drive, frequency: 16.045 GHz, rabi_per_volt: 55 MHz/V, gate_duration: 250 ns,
           reset_time: 100 us}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {port: drive, frequency: 16.08 GHz, rabi_per_volt: 55 MHz/V, gate_duration: 250 ns,
           reset_time: 100 us}
  q2:
    type: qeed_lab.instruments.Qubit
    init: {port: drive, frequency: 16.14 GHz, rabi_per_volt: 55 MHz/V, gate_duration: 250 ns,
           reset_time: 100 us}
  q3:
    type: qeed_lab.instruments.Qubit
    init: {port: drive, frequency: 16.235 GHz, rabi_per_volt: 55 MHz/V, gate_duration: 250 ns,
           reset_time: 100 us}
  c01:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q0, q1], kind: exchange, residual: 150 kHz}
  c12:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q1, q2], kind: exchange, residual: 150 kHz}
  c23:
    type: qeed_lab.instruments.Coupler
    init: {qubits: [q2, q3], kind: exchange, residual: 150 kHz}
  readout:
    type: qeed_lab.simulator.SimulatedReadout
    init:
      bench: sim
  # The truth, which only the simulator sees. The 1/f noise makes T2* 7, 5.5, 8.5 and 6.4 us.
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init:
      seed: 1
      qubits:
        q0: {frequency: 16.04532 GHz, lo_frequency: 16 GHz, rabi_per_volt: 57 MHz/V,
             noise_at_1hz: 11 kHz, noise_cutoff: 5 MHz, heat_shift: 16 MHz, heat_time: 150 ns,
             readout_error_0: 2%, readout_error_1: 4%}
        q1: {frequency: 16.07945 GHz, lo_frequency: 16 GHz, rabi_per_volt: 53 MHz/V,
             noise_at_1hz: 14 kHz, noise_cutoff: 5 MHz, heat_shift: -12 MHz, heat_time: 150 ns,
             readout_error_0: 2%, readout_error_1: 4%}
        q2: {frequency: 16.14021 GHz, lo_frequency: 16 GHz, rabi_per_volt: 59.5 MHz/V,
             noise_at_1hz: 9 kHz, noise_cutoff: 5 MHz, heat_shift: 20 MHz, heat_time: 150 ns,
             readout_error_0: 2%, readout_error_1: 4%}
        q3: {frequency: 16.2344 GHz, lo_frequency: 16 GHz, rabi_per_volt: 56 MHz/V,
             noise_at_1hz: 12 kHz, noise_cutoff: 5 MHz, heat_shift: 14 MHz, heat_time: 150 ns,
             readout_error_0: 2%, readout_error_1: 4%}
      couplers:
        c01: {qubits: [q0, q1], kind: exchange, residual: 120 kHz}
        c12: {qubits: [q1, q2], kind: exchange, residual: 300 kHz}
        c23: {qubits: [q2, q3], kind: exchange, residual: 50 kHz}
