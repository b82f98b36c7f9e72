"""Pulses that are volts on a flux line."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.pulses.pulse import Pulse
from qeed_lab.pulses.shapes import Steps


def flux_pulse(
    volts: ArrayLike,
    rate: float,
    name: str = "flux pulse",
    designed_for: Mapping[str, float | str] | None = None,
) -> Pulse:
    """From one value for each sample, counted from the idle level."""
    samples = np.asarray(volts, dtype=float)
    return Pulse(
        name=name,
        gate=CZ.rotation,
        duration=len(samples) / rate,
        shape=Steps.between(np.linspace(0, 1, len(samples) + 1), samples),
        in_volts=True,
        designed_for=dict(designed_for or {}),
    )
