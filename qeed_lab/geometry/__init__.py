"""Error curves, Frenet frames, curve to pulse, Magnus terms and filter functions."""

from qeed_lab.geometry.curves import ErrorCurve, error_curve
from qeed_lab.geometry.frenet import FrenetFrame, frenet_frame
from qeed_lab.geometry.from_curve import pulse_from_curve
from qeed_lab.geometry.inspection import Inspection, inspect_pulse
from qeed_lab.geometry.magnus import magnus_terms
from qeed_lab.geometry.neighbours import PairInspection, inspect_pair
from qeed_lab.geometry.spectra import error_from_spectrum, filter_function

__all__ = [
    "ErrorCurve",
    "FrenetFrame",
    "Inspection",
    "PairInspection",
    "error_curve",
    "error_from_spectrum",
    "filter_function",
    "frenet_frame",
    "inspect_pair",
    "inspect_pulse",
    "magnus_terms",
    "pulse_from_curve",
]
