"""The steps of every export: read the stack's calibration, design or check gates, sample them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.exports.calibration import (
    Drive,
    question_scale,
    read,
    refuse_unknown,
    typed_anharmonicity,
    typed_line_drag,
    typed_scale,
)
from qeed_lab.exports.gate_set import Gates, Operation, gate_set, pulses_of, settings_of
from qeed_lab.exports.pi_pulse import PiPulse, played
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.units import show

_MOST_ERROR = 1e-4
_STEPS = 512
# A pi pulse whose DRAG is this near a flat line's, under one sign of Q, shows that sign.
_SHOWS_SIGN = 0.2


def operations_for(
    gates: "Gates | None",
    drive: Drive,
    *,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
    design: Mapping[str, Any] | None = None,
) -> dict[str, Operation]:
    """The operations for `gates`, or with none for those that `design` asks for.

    Gates that come with their scale are played as they are, and only checked against the stack.
    """
    if design:
        refuse_unknown(design, "gates", "pi_pulse", "inverted", "line_drag", "rabi_per_unit")
    if gates is None:
        stack = read(drive, anharmonicity, inverted, line_drag, rabi_per_unit)
        asked = dict(design or {})
        if (
            asked.get("zz")
            and not stack.anharmonicity
            and (inverted, drive.inverted) == (None,) * 2
        ):
            raise InputError(
                "on two levels a pi pulse does not show the sign of Q, which a range for zz needs. "
                "Give inverted=False if the tone rises with the controller's frequency, or True."
            )
        slope = stack.line_drag, stack.anharmonicity
        designs = stack.design(**asked)
        return gate_set(designs, stack.output, stack.rabi_per_unit, stack.inverted, slope)
    if design:
        raise InputError(
            f"{next(iter(design))} is not an option for gates that are given. To have gates "
            "designed, leave those out."
        )
    pulses, qubit = pulses_of(gates), settings_of(gates)
    pi = drive.pi_pulse if drive.pi_pulse and drive.pi_pulse.is_plain else None
    made_for = next((each.anharmonicity for each in pulses if each.anharmonicity), None)
    stated = typed_anharmonicity(anharmonicity, drive.anharmonicity)
    ladder = (qubit.anharmonicity if qubit else made_for) if stated is None else stated
    shown = ladder if ladder is not None or not pi else pi.likely_anharmonicity
    # A qubit's gates are tuned on the sample, whichever anharmonicity it states.
    for pulse in (each for each in pulses if shown and not (qubit and each.anharmonicity)):
        _refuse_other_levels(pulse, shown or 0.0, drive.output.name, is_known=ladder is not None)
    scale = drive.rabi_per_unit if rabi_per_unit is None else typed_scale(rabi_per_unit)
    if qubit and drive.output.in_volts:
        scale = scale or qubit.rabi_per_volt
    # A qubit's gates undo its compression themselves, which a scale from the pi pulse would repeat.
    if scale is None and not (qubit and qubit.compression):
        guessed = () if ladder is not None else (bool(inverted), 0.0)
        stack = read(drive, shown or 0, *(guessed or (inverted, line_drag)), None)
        scale, inverted = stack.rabi_per_unit, stack.inverted
        line_drag = stack.line_drag
    elif pi and scale and scale != drive.rabi_per_unit:
        has_sign = inverted is not None or drive.inverted is not None or not made_for
        _compare(pi, scale, shown, has_sign)
    # A qubit's own DRAG has the line's in it.
    slope = 0.0 if line_drag is None or qubit else typed_line_drag(line_drag), ladder
    if line_drag and not ladder:
        raise InputError("line_drag needs an anharmonicity. Give one, or leave line_drag out.")
    return gate_set(gates, drive.output_for(inverted), scale, inverted, slope)


def _compare(pi: PiPulse, scale: float, anharmonicity: float | None, has_sign: bool) -> None:
    """Question a scale, or a sign that is only the default, which the pi pulse contradicts."""
    found = {
        (sign, drag): pi.solved(anharmonicity, sign, drag)
        for sign in (False, True)
        for drag in (None, 0.0)
    }
    question_scale(scale, [each for each, _ in found.values() if not math.isnan(each)], pi)
    if anharmonicity and not has_sign and abs(found[True, None][1]) < _SHOWS_SIGN:
        raise InputError(
            f"the DRAG of {pi.name} has the sign for a line that inverts. Give inverted=True, or "
            "inverted=False if the tone does rise with the controller's frequency."
        )


def _refuse_other_levels(pulse: Pulse, anharmonicity: float, name: str, *, is_known: bool) -> None:
    """A pulse is judged by what it does, since a slow one does not feel the third level."""
    made_for, rate = pulse.anharmonicity, _STEPS / pulse.duration
    if made_for == anharmonicity:
        return
    block, own = (played(pulse.sample(rate), rate, each) for each in (anharmonicity, made_for))
    error = _error(block, pulse.envelope_unitary)
    sign = f"of {show(anharmonicity, 'Hz')}" if is_known else "by the DRAG of its pi pulse"
    if made_for:
        loss = error - _error(own, pulse.envelope_unitary)
        levels, other = f"an anharmonicity of {show(made_for, 'Hz')}", "the right anharmonicity"
    else:
        loss = error = min(error, _error(block, own))
        levels, other = "two levels", "anharmonicity=0 if the qubit has two levels"
    if loss > _MOST_ERROR:
        raise InputError(
            f"{pulse.name} is made for {levels}, but {name} drives a transmon {sign}, on which "
            f"its error is about {error:.1g}. Leave the gates out and give a detuning, to have "
            f"them designed; or give {other}."
        )


def _error(block: Complexes, meant: Complexes) -> float:
    return float(1 - (np.vdot(block, block).real + abs(np.vdot(meant, block)) ** 2) / 6)
