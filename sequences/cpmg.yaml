# Coherence under 1 to 16 refocusing pulses. More pulses keep it longer only if the noise is slow.
shots: 500
sweep:
  flips: [1, 4, 16]
  time: {start: 10 us, stop: 160 us, points: 16}
steps:
  - gate: X90
  - {cpmg: $flips, time: $time}
  - gate: X90
  - measure
