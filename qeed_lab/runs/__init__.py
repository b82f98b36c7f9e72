"""Playing a sweep on a station, and run files."""

from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.readout_correction import Corrected
from qeed_lab.runs.run import Run
from qeed_lab.runs.run_file import load_run

__all__ = ["Corrected", "Measurement", "Run", "load_run"]
