format_version: 3
name: corpse
gate: X180
duration: 1.0833333333333e-07
phase: 0.0
amplitude: 1.0
drag: 0.0
shape:
  kind: steps
  edges: [0.0, 0.5384615384612473, 0.9230769230769514, 1.0]
  x: [13.61356816559958, -13.61356816559958, 13.61356816559958]
  y: [0.0, -2.8156004668660076e-12, 0.0]
designed_for: {}
