# Two transmons with a tunable coupler. The qubits are calibrated; the coupler is not: its coupling
# is 3% stronger than believed, and its flux line leaves the qubits 1.2 MHz apart.
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init:
      sample_rate: 2.5 GS/s
      channels: {5: {amplitude: 0.75 V}, 6: {amplitude: 0.75 V}}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {i_channel: 1, q_channel: 2, frequency: 4.9 GHz, lo_frequency: 5.05 GHz,
           anharmonicity: -230 MHz, drag: 0.5, rabi_per_volt: 350 MHz, max_voltage: 0.25 V,
           t1: 80 us, t2: 90 us, t2_exponent: 1, reset_time: 400 us}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {i_channel: 3, q_channel: 4, frequency: 5.2 GHz, lo_frequency: 5.05 GHz,
           anharmonicity: -260 MHz, drag: 0.5, rabi_per_volt: 350 MHz, max_voltage: 0.25 V,
           t1: 70 us, t2: 60 us, t2_exponent: 1, reset_time: 400 us}
  coupler:
    type: qeed_lab.instruments.Coupler
    init:
      qubits: [q0, q1]
      kind: coupler
      channel: 5
      transfer: [[-0.3 V, -12 MHz], [-0.15 V, -7 MHz], [0 V, 0 MHz], [0.15 V, 10 MHz], [0.3 V, 25 MHz]]
      detuning_channel: 6
      detuning_per_volt: -1 GHz
      max_voltage: 0.37 V
      max_rabi: 30 MHz  # the peak of 2 g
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
        q0: {i_channel: 1, q_channel: 2, frequency: 4.9 GHz, lo_frequency: 5.05 GHz,
             anharmonicity: -230 MHz, rabi_per_volt: 350 MHz, t1: 80 us, t2: 90 us,
             readout_error_0: 1%, readout_error_1: 3%}
        q1: {i_channel: 3, q_channel: 4, frequency: 5.2 GHz, lo_frequency: 5.05 GHz,
             anharmonicity: -260 MHz, rabi_per_volt: 350 MHz, t1: 70 us, t2: 60 us,
             readout_error_0: 1%, readout_error_1: 3%}
      couplers:
        coupler:
          qubits: [q0, q1]
          kind: coupler
          channel: 5
          transfer: [[-0.3 V, -12.36 MHz], [-0.15 V, -7.21 MHz], [0 V, 0 MHz], [0.15 V, 10.3 MHz],
                     [0.3 V, 25.75 MHz]]
          detuning_channel: 6
          detuning_per_volt: -996 MHz
          zz: -150 kHz
