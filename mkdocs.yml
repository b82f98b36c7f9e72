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
  - Learn:
      - why-robust.md
      - gate-sets.md
      - first-steps.md
      - tutorials/transmon.md
      - tutorials/spin.md
      - tutorials/own-data.md
  - In your lab:
      - first-day.md
      - rejections.md
      - hardware.md
      - checking.md
      - stopping.md
      - wiring.md
      - notebooks.md
      - other-controllers.md
      - stack-sets.md
      - labone-q.md
      - extending.md
  - Gates:
      - pulses.md
      - design.md
      - sequences.md
      - circuits.md
      - transmons.md
      - pair-rb.md
      - flux.md
      - flux-cz-design.md
      - flux-cz.md
      - spins.md
      - exchange-cz.md
  - Calibrating:
      - calibration.md
      - cold-start.md
      - readout.md
      - readings.md
      - parity.md
      - mixers.md
      - crosstalk.md
      - noise.md
      - drift.md
      - tomography.md
      - data.md
      - plateaus.md
  - Instruments:
      - awgs/tektronix.md
      - awgs/keysight.md
      - awgs/qblox.md
      - awgs/zurich.md
      - awgs/openpulse.md
      - awgs/faults.md
      - readouts/alazar.md
      - readouts/qblox.md
      - readouts/zurich.md
      - simulator.md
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
