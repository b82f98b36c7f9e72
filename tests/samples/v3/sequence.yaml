format_version: 3
name: sequence
shots: 20
sweep: {}
steps:
- {gate: X90}
- {measure: q0, name: herald, keep: 0}
- {delay: 1.0e-06}
- {cpmg: 3, time: 2.0e-06}
- measure
pulses: {}
