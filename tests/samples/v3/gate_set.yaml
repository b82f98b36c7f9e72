format_version: 1
gates:
  I:
    name: R1_2pi
    gate: X0
    duration: 1.0e-07
    phase: 0.0
    amplitude: 1.0
    drag: 0.0
    shape:
      kind: fourier
      x:
        cos: [12.91414811990305, 9.133631156763254]
        sin: [2.141429140627602e-15]
      y:
        cos: []
        sin: []
    designed_for: {robustness: first order in y and z}
  X90:
    name: R1_5pi_2
    gate: X90
    duration: 1.0e-07
    phase: 0.0
    amplitude: 1.0
    drag: 0.0
    shape:
      kind: fourier
      x:
        cos: [17.461512877492524, 15.37352212863583]
        sin: [4.4496584373444174e-14]
      y:
        cos: []
        sin: []
    designed_for: {robustness: first order in y and z}
  X180:
    name: R1_pi
    gate: X180
    duration: 1.0e-07
    phase: 0.0
    amplitude: 1.0
    drag: 0.0
    shape:
      kind: fourier
      x:
        cos: [0.5114815460924698, -12.93855096094519, -1.6570550112341804]
        sin: [-0.09635098373461992, -0.1332656487888391]
      y:
        cos: []
        sin: []
    designed_for: {robustness: first order in y and z}
centre: -500000.0
design: sample
