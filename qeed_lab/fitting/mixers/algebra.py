"""From what is left of a mixer's faults to the settings that remove them.

With the present corrections, a wanted z = x + i y leaves the mixer as x + i k y + leakage. That is
z + image conj(z), but for a factor, with image = (1 - k) / (1 + k). A nulled mixer has k = 1.
"""

import cmath
import math
from collections.abc import Callable, Mapping

import numpy as np

from qeed_lab.compiler.modulation import mixer_ports
from qeed_lab.device.ports import Mixer
from qeed_lab.fitting.causes import Rejection, no_signal
from qeed_lab.fitting.results import Estimate
from qeed_lab.units import show

_UNITS = {
    "mixer_offset_i": "V",
    "mixer_offset_q": "V",
    "leakage": "V",
    "mixer_phase": "rad",
    "skew": "s",
}
_LARGEST_IMAGE = 0.4

INVERTED = Rejection(
    "the mixer puts out the other sideband, so it is wired the other way",
    "Change `invert_q`, or swap the cables of I and Q",
)


def offset_values(mixer: Mixer, null: complex) -> dict[str, float]:
    """`null` is the steady z that cancels the leakage."""
    more_i, more_q = mixer_ports(np.array([null]), mixer)
    return {
        "mixer_offset_i": mixer.mixer_offset_i + more_i[0],
        "mixer_offset_q": mixer.mixer_offset_q + more_q[0],
        "leakage": abs(null),
    }


def imbalance(mixer: Mixer, k: complex) -> complex:
    """The mixer's true gain times exp(i phase)."""
    return (k + 1j * math.tan(mixer.mixer_phase)) * mixer.mixer_gain * math.cos(mixer.mixer_phase)


def k_of_null(null: complex) -> complex:
    """For a mixer that shows no image when it is given z + null conj(z)."""
    return (1 + null) / (1 - null)


def imbalance_values(mixer: Mixer, true: complex) -> dict[str, float]:
    k = true / (mixer.mixer_gain * math.cos(mixer.mixer_phase)) - 1j * math.tan(mixer.mixer_phase)
    return {
        "mixer_gain": abs(true),
        "mixer_phase": cmath.phase(true),
        "image": abs((1 - k) / (1 + k)),
    }


def estimates(
    function: Callable[[np.ndarray], Mapping[str, float]], at: np.ndarray, covariance: np.ndarray
) -> dict[str, Estimate]:
    """Each of a function's values, with its error to first order."""
    centre = function(at)
    sizes = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
    moved = [function(at + 1e-3 * step) for step in np.diag(sizes)]
    correlation = covariance / sizes / sizes[:, None]
    found = {}
    for key, value in centre.items():
        slopes = np.array([each[key] - value for each in moved]) / 1e-3
        error = math.sqrt(abs(slopes @ correlation @ slopes))
        found[key] = Estimate(float(value), error, _UNITS.get(key, ""))
    return found


def out_of_reach(mixer: Mixer, values: Mapping[str, Estimate]) -> str | None:
    """Why no working mixer would need these corrections."""
    if not all(math.isfinite(each.value + each.error) for each in values.values()):
        return no_signal("the data do not fix the null")
    if "image" in values:
        if values["image"].value < _LARGEST_IMAGE:
            return None
        return Rejection("the image is nearly as strong as the tone", "Check the cables of I and Q")
    offset = max(abs(values[key].value) for key in ("mixer_offset_i", "mixer_offset_q"))
    if offset < mixer.max_voltage / 2:
        return None
    return Rejection(
        f"the null needs an offset of {show(offset, 'V')}, which is over half of max_voltage"
    )
