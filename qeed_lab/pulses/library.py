"""The pulses that go by a name."""

import json
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from qeed_lab.errors import InputError
from qeed_lab.files.yaml_text import without
from qeed_lab.pulses.composite import COMPOSITES, composite_pulse
from qeed_lab.pulses.curves import CURVES, FAMILIES, curve_pulse, family_pulse
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.published import PRINTED_NAMES, printed_pulse
from qeed_lab.pulses.pulse import Pulse
from qeed_lab.pulses.shapes import Cosine, Gaussian, Shape, Square

STORED_PULSES = Path(__file__).with_name("stored_pulses.json")
PLAIN_SHAPES: dict[str, Callable[..., Shape]] = {
    "cosine": Cosine,
    "gaussian": Gaussian,
    "square": Square,
}
WITH_PRINTED_FORM = (*PRINTED_NAMES, *(name for name, curve in CURVES.items() if curve.printed))


def pulse_names() -> tuple[str, ...]:
    """Every name that `load_pulse` knows.

    Example:
        print(qeed_lab.pulse_names())
    """
    return (*_stored(), *CURVES, *FAMILIES, *COMPOSITES, *PLAIN_SHAPES)


def library_pulse(name: str, gate: Gate | None, printed: bool) -> Pulse:
    if name in PLAIN_SHAPES:
        return plain_pulse(name, gate or Gate.parse("X180"))
    if name in COMPOSITES:
        return composite_pulse(name, gate or Gate.parse("X180"))
    if name in FAMILIES:
        return family_pulse(name, gate or Gate.parse("X90"))
    if name in CURVES:
        return curve_pulse(name, printed)
    if printed and name in PRINTED_NAMES:
        return printed_pulse(name)
    return Pulse.checked(without(_stored()[name], "format_version"))


def plain_pulse(shape: str, gate: Gate, duration: float = 50e-9) -> Pulse:
    """The direct rotation, with no robustness."""
    if gate.axis[2]:
        raise InputError(
            f"a {shape} pulse turns about an axis in the x-y plane, so it cannot make {gate}."
        )
    return Pulse.checked(
        {
            "name": shape,
            "gate": gate,
            "duration": duration,
            "phase": gate.azimuth,
            "shape": PLAIN_SHAPES[shape](angle=gate.angle),
        }
    )


def plain_at_peak(gate: Gate, max_rabi: float, anharmonicity: float | None) -> Pulse | None:
    """The cosine pulse for a gate, with DRAG on a transmon; None if no cosine makes the gate.

    It turns the short way round, and the identity is a full turn.
    """
    if gate.axis[2]:
        return None
    angle = math.remainder(gate.angle, math.tau)
    pulse = plain_pulse("cosine", Gate(gate.axis, angle if abs(angle) > 1e-6 else math.tau))
    return pulse.with_drag(0.5 if anharmonicity else 0.0, anharmonicity).rescaled(max_rabi=max_rabi)


def plain_rival(pulse: Pulse, anharmonicity: float | None = None) -> Pulse | None:
    """The cosine pulse for the same gate at the same peak."""
    return plain_at_peak(pulse.gate, pulse.max_rabi, anharmonicity)


@cache
def _stored() -> dict[str, Any]:
    return {pulse["name"]: pulse for pulse in json.loads(STORED_PULSES.read_text())["pulses"]}
