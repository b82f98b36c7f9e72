# Two quantum-dot spins with an exchange gate. The qubits are calibrated; the exchange is not: it
# is 20% stronger at rest than believed, grows more slowly, and the spins stay 0.4 MHz apart.
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init:
      sample_rate: 500 MS/s
      channels: {5: {amplitude: 0.75 V}, 6: {amplitude: 0.75 V}}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {i_channel: 1, q_channel: 2, frequency: 15.99 GHz, lo_frequency: 16 GHz,
           rabi_per_volt: 100 MHz, max_voltage: 0.25 V, gate_duration: 100 ns, t2: 100 us,
           t2_exponent: 1}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {i_channel: 3, q_channel: 4, frequency: 16.01 GHz, lo_frequency: 16 GHz,
           rabi_per_volt: 100 MHz, max_voltage: 0.25 V, gate_duration: 100 ns, t2: 100 us,
           t2_exponent: 1}
  coupler:
    type: qeed_lab.instruments.Coupler
    init:
      qubits: [q0, q1]
      kind: exchange
      channel: 5
      residual: 50 kHz
      e_fold: 40 mV
      detuning_channel: 6  # moves q1 by the Stark shift of its g-factor
      detuning_per_volt: 200 MHz
      max_voltage: 0.37 V
      max_rabi: 20 MHz  # the peak of J
      alignment_time: 8 ns
  readout:
    type: qeed_lab.simulator.SimulatedReadout
    init:
      bench: sim
  # The truth, which only the simulator sees.
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init:
      seed: 1
      qubits:
        q0: {i_channel: 1, q_channel: 2, frequency: 15.99 GHz, lo_frequency: 16 GHz,
             rabi_per_volt: 100 MHz, t2: 100 us, readout_error_0: 2%, readout_error_1: 4%}
        q1: {i_channel: 3, q_channel: 4, frequency: 16.01 GHz, lo_frequency: 16 GHz,
             rabi_per_volt: 100 MHz, t2: 100 us, readout_error_0: 2%, readout_error_1: 4%}
      couplers:
        coupler:
          qubits: [q0, q1]
          kind: exchange
          channel: 5
          residual: 60 kHz
          e_fold: 41 mV
          detuning_channel: 6
          detuning_per_volt: 196 MHz
