"""Any single-qubit gate from the qubit's calibrated pulses and virtual Z."""

import math

from qeed_lab.device.qubits import QubitSettings
from qeed_lab.pulses import Gate
from qeed_lab.pulses.gate_sets import place_in_set
from qeed_lab.pulses.library import PLAIN_SHAPES

# In the order of time: an angle of virtual Z, or a gate that is played as one pulse.
Turns = tuple[float | Gate, ...]

_QUARTER, _HALF = Gate.parse("X90"), Gate.parse("X180")


def turns_for(gate: Gate, qubit: QubitSettings, composes: bool) -> tuple[Turns, str]:
    """Also a doubt, if the gate is less robust than the qubit's others would lead one to expect.

    With a plain X90, one cosine pulse of the angle is shorter than two quarter turns and as good.
    """
    if gate.angle and gate.axis[2] != 1 and qubit.has_pulse_for(gate):
        return (gate,), ""
    before, tilt, after = gate.euler() if gate.axis[2] else (0.0, gate, 0.0)
    if not tilt.angle:
        return (before, after), ""
    is_usual = any(each.phase_to(tilt) is not None for each in (_QUARTER, _HALF))
    is_shaped = any(pulse.shape.kind not in PLAIN_SHAPES for pulse in qubit.gates.values())
    if is_usual or not (composes and is_shaped) or qubit.has_pulse_for(tilt):
        return (before, tilt, after), ""
    # Whole turns are asked for because of their pulse, so they are not taken out.
    if qubit.gate_pulse(_QUARTER)[0].shape.kind in PLAIN_SHAPES or abs(tilt.angle) >= math.tau:
        doubt = "a gate with no pulse of its own is played as a plain cosine. A robust X90 in "
        return (before, tilt, after), doubt + "`gates` makes every angle under 360 deg robust"
    return _by_two_quarters(before, tilt, after), ""


def turns_in_layers(gate: Gate, is_scaled: bool) -> Turns:
    """From a gate set. A scaled gate that the set lacks stays one pulse, outside the layers."""
    if not gate.angle and gate.axis[2] != 1:
        return (gate,)
    before, tilt, after = gate.euler() if gate.axis[2] else (0.0, gate, 0.0)
    if not tilt.angle:
        return before, after
    if is_scaled or place_in_set(tilt):
        return before, tilt, after
    return _by_two_quarters(before, tilt, after)


def _by_two_quarters(before: float, tilt: Gate, after: float) -> Turns:
    first, last = before + math.pi / 2 - tilt.azimuth, after + math.pi / 2 + tilt.azimuth
    return first, _QUARTER, tilt.angle + math.pi, _QUARTER, last
