format_version: 3
name: circuit
shots: 20
sweep: {}
steps:
- circuit:
  - {gate: X90, qubit: q0}
  - gate: CZ
    qubits: [q0, q1]
- play: 1_bipolar
  qubits: [q0, q1]
- {measure: q0}
pulses:
  1_bipolar:
    format_version: 3
    name: bipolar
    gate: X180
    duration: 3.0e-09
    phase: 0.0
    amplitude: 1.0
    drag: 0.0
    shape:
      kind: steps
      edges: [0.0, 0.16666666666666666, 0.3333333333333333, 0.5, 0.6666666666666666, 0.8333333333333333,
        1.0]
      x: [0.0, 0.2, 0.2, -0.2, -0.2, 0.0]
      y: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    in_volts: true
    designed_for: {}
