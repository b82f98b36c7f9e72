"""From a name or a file, and the usual options, to a pulse."""

import math
import os
from pathlib import Path
from typing import Any

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.schema import check_format_version
from qeed_lab.files.text import PathLike, is_file
from qeed_lab.files.yaml_text import read_yaml, without
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.library import PLAIN_SHAPES, WITH_PRINTED_FORM, library_pulse, pulse_names
from qeed_lab.pulses.pulse import PULSE_FORMAT_VERSION, Pulse
from qeed_lab.pulses.sampled import Stated, read_sampled_pulse
from qeed_lab.pulses.shapes import Spline, Square, Steps
from qeed_lab.units import DURATION, RABI, computed

PulseLike = Pulse | PathLike

_PULSE_OPTIONS = ("play", "duration", "max_rabi", "drag", "unit", "rows", "printed")


def load_pulse(
    source: PulseLike,
    *,
    gate: Gate | str | None = None,
    duration: float | str | None = None,
    max_rabi: float | str | None = None,
    phase: float | str | None = None,
    drag: float | None = None,
    anharmonicity: float | str | None = None,
    unit: str | None = None,
    rows: str | None = None,
    printed: bool = False,
) -> Pulse:
    """A library pulse or a pulse file (.yaml, a table, or a Bruker shape), adjusted as asked.

    Args:
        source: a `Pulse`, a library name or a file.
        gate: sets the angle of a plain pulse, turns a robust pulse's phase to make this gate, and
            states what sampled data are meant to do.
        duration, max_rabi: in s and in Hz. They rescale the pulse, so give one. A file of
            relative amplitudes takes both, or one and the `gate`.
        phase: in rad. It multiplies the envelope by exp(i phase).
        drag, anharmonicity: a drag of about 0.5 removes a transmon's phase error, and 1 its
            leakage. The anharmonicity is in Hz.
        unit: of bare columns of numbers, such as `MHz` or `rad/ns`, or `MHz,deg` for amplitudes
            and phases.
        rows: what a table's times mark: the `points` of a smooth curve, or the `starts`, `middles`,
            `ends` or `edges` of steps. With `edges`, the last row only marks the end.
        printed: the numbers of the paper's tables as they stand, for a pulse that has some.

    Example:
        pulse = qeed_lab.load_pulse("R1_pi", gate="Y180", duration="70 ns")
    """
    with located("gate"):
        target = None if gate is None else Gate.parse(gate)
    with located("duration"):
        length = None if duration is None else DURATION.parse(duration)
    with located("max_rabi"):
        peak = None if max_rabi is None else RABI.parse(max_rabi)
    pulse = _find(source, Stated(target, length, peak, unit, rows), printed)
    turned = pulse if phase is None else pulse.with_phase(phase)
    if target is not None and turned.gate.distance(target) < 1e-12:
        turned = turned.changed(gate=target)
    elif target is not None:
        turned = _as_gate(pulse, target).with_phase(phase or 0.0)
    if drag is not None or anharmonicity is not None:
        turned = turned.with_drag(turned.drag if drag is None else drag, anharmonicity)
    if drag and turned.drag and isinstance(turned.shape, Square):
        raise InputError("DRAG needs a smooth pulse, and a square one jumps. Leave `drag` out.")
    has_both = length == turned.duration and peak and math.isclose(peak, turned.max_rabi)
    if has_both or (length is None and peak is None):
        return turned
    return turned.rescaled(duration=length, max_rabi=max_rabi)


@computed(False)
def pulse_from_data(data: Any, source: str = "") -> Pulse:
    """The inverse of `Pulse.to_data`."""
    check_format_version(data, PULSE_FORMAT_VERSION, source)
    return Pulse.checked(without(data, "format_version"), source)


def pulse_from_entry(gate: Gate, entry: Any, anharmonicity: Any) -> Pulse:
    """An entry of a station's `gates`: a name or file, a `play` with options, or a whole pulse."""
    if not isinstance(entry, dict):
        return load_pulse(entry, gate=gate)
    if "shape" in entry:
        return load_pulse(pulse_from_data(entry), gate=gate)
    for key in entry.keys() - _PULSE_OPTIONS:
        raise unknown("key", key, _PULSE_OPTIONS)
    options = {key: value for key, value in entry.items() if key != "play"}
    if "drag" in options:
        options["anharmonicity"] = anharmonicity
    return load_pulse(entry.get("play", "cosine"), gate=gate, **options)


def _find(source: Any, stated: Stated, printed: bool) -> Pulse:
    unused = [name for name in ("unit", "rows") if getattr(stated, name) is not None]
    if not isinstance(source, Pulse | str | os.PathLike):
        raise InputError(f"received {quoted(source)}, but a pulse's name or file is needed.")
    if isinstance(source, Pulse):
        pulse = source
    elif source in pulse_names():
        pulse = library_pulse(str(source), stated.gate, printed)
    elif Path(source).suffix.lower() in (".yaml", ".yml"):
        pulse = pulse_from_data(read_yaml(source), str(source))
    elif Path(source).suffix or is_file(source):
        pulse, unused = read_sampled_pulse(source, stated), []
    else:
        raise InputError(f"{unknown('pulse', str(source), pulse_names())} Or give a pulse file.")
    if unused:
        raise InputError(
            f"`{unused[0]}` is for columns of numbers, which {pulse.name} is not. Leave it out."
        )
    if printed and source not in WITH_PRINTED_FORM:
        raise InputError(
            f"`printed` applies only to the library's {', '.join(WITH_PRINTED_FORM)}, given by "
            "name. Leave it out."
        )
    return pulse


def _as_gate(pulse: Pulse, gate: Gate) -> Pulse:
    turn = pulse.gate.phase_to(gate)
    if turn is not None:
        return pulse.with_phase(turn).changed(gate=gate)
    if pulse.shape.kind in PLAIN_SHAPES and not gate.axis[2] and not any(pulse.virtual_z):
        shape = pulse.shape.changed(angle=gate.angle)
        return pulse.changed(shape=shape, gate=gate, phase=gate.azimuth)
    if isinstance(pulse.shape, Spline | Steps) and not pulse.designed_for:
        return pulse.changed(gate=gate)
    raise InputError(
        f"{pulse.name} makes {pulse.gate}, and no phase turns that into {gate}. "
        "Choose a pulse with that angle (see `qeed pulses`)."
    )
