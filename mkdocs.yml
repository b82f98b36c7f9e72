site_name: qeed-lab
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
strict: true
use_directory_urls: false
hooks: [scripts/site_hooks.py]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Where to start:
      - why-robust.md
      - first-steps.md
      - tutorials/your-stack.md
      - tutorials/transmon.md
      - tutorials/chip.md
      - tutorials/spin.md
      - tutorials/own-data.md
  - Pulses and circuits:
      - pulses.md
      - design.md
      - gate-sets.md
      - sequences.md
      - circuits.md
  - On another stack:
      - other-controllers.md
      - labone-q.md
      - stack-sets.md
      - gate-check.md
      - qibolab.md
  - Your instruments:
      - first-day.md
      - hardware.md
      - wiring.md
      - checking.md
      - stopping.md
      - awgs/tektronix.md
      - awgs/keysight.md
      - awgs/qblox.md
      - awgs/zurich.md
      - awgs/openpulse.md
      - awgs/faults.md
      - readouts/alazar.md
      - readouts/qblox.md
      - readouts/zurich.md
      - extending.md
      - simulator.md
  - Calibrating:
      - calibration.md
      - cold-start.md
      - rejections.md
      - readout.md
      - readings.md
      - mixers.md
      - crosstalk.md
      - noise.md
      - drift.md
  - Two-qubit gates:
      - transmons.md
      - flux.md
      - flux-calibration.md
      - flux-cz-design.md
      - flux-cz.md
      - pair-rb.md
      - tomography.md
  - Spins:
      - spins.md
      - parity.md
      - exchange-cz.md
  - Data:
      - data.md
      - plateaus.md
      - notebooks.md
  - Reference:
      - Commands: reference/commands.md
      - Python names: reference/api.md
      - Station keys: reference/stations.md
      - Routines' options: reference/routines.md
      - conventions.md
      - files.md
      - performance.md
      - architecture.md
      - The paper, recomputed: paper/paper.md
