"""Quantum Machines: a configuration, and QuAM."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from qeed_lab.errors import InputError, quoted
from qeed_lab.exports.calibration import KEPT, Drive, StackQubit, read
from qeed_lab.exports.gate_set import (
    Gates,
    Operation,
    Output,
    check_memory,
    hand_over_frames,
    vendor_module,
)
from qeed_lab.exports.operations import operations_for
from qeed_lab.exports.qua_config import MEMORY_SAMPLES, drive_of, samples_taken

_OURS = ".qeed"
_LEAST_ANHARMONICITY = 1e6  # less is a placeholder, or is not in Hz
# The default of 1e-4 would be 1% of a weak pulse. This is far under one code.
_COMPRESSION_ERROR = 1e-6


def read_qua(
    config: Mapping[str, Any],
    element: str,
    *,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
) -> StackQubit:
    """The drive's scale, its sign and the line's DRAG, from an element's calibrated `x180`.

    Args:
        config: a QUA configuration's dictionary.
        element: the name of the qubit's drive in it.
        pi_pulse: the name of the operation to read, or its samples, or False to read none.
        anharmonicity, inverted, line_drag, rabi_per_unit: as for `read_pi_pulse`. An amplitude of 1
            is 1 V, except on an MW-FEM.

    For instance:
        print(qeed_lab.read_qua(config, "xy", anharmonicity="-250 MHz").rabi_per_unit)
    """
    drive = drive_of(config, element, _ours_in_qua(config, element), pi_pulse)
    return read(drive, anharmonicity, inverted, line_drag, rabi_per_unit)


def read_quam(
    channel: Any,
    *,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
) -> StackQubit:
    """As `read_qua`, with the anharmonicity of the channel's qubit, or else of its DRAG pulse.

    Args:
        channel: a channel of a QuAM machine, or a qubit that has one as `xy`.
        pi_pulse, anharmonicity, inverted, line_drag, rabi_per_unit: as for `read_qua`.

    For instance:
        print(qeed_lab.read_quam(machine.qubits["q0"]).rabi_per_unit)
    """
    return read(_in_quam(channel, pi_pulse)[-1], anharmonicity, inverted, line_drag, rabi_per_unit)


def add_to_qua(
    config: dict[str, Any],
    element: str,
    gates: "Gates | None" = None,
    *,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
    prefix: str = "",
    frames: dict[str, float] | None = None,
    **design: Any,
) -> list[str]:
    """Add operations such as `x180` and `-y90` to an element, in place, and return their names.

    Args:
        config: a QUA configuration's dictionary.
        element: the name of the qubit's drive in it.
        gates: a pulse, its name or file, a design, a list of those, or a `Qubit`. With none,
            X180 and X90 are designed for the qubit that the element's `x180` shows.
        pi_pulse, anharmonicity, inverted, line_drag, rabi_per_unit: as for `read_qua`. Gates that
            come with a `rabi_per_unit`, or with a qubit's `rabi_per_volt`, are only checked
            against the pi pulse.
        prefix: goes before each name. The lab's own operation of the same name is replaced, and
            kept as `x180_before_qeed` and so on.
        frames: needed for pulses with virtual Z. It gets, by name, the angle in rad for the
            `frame_rotation` that must follow each operation.
        design: the range to design for, such as `detuning`, and other options of `design_pulse`.

    For instance:
        qeed_lab.add_to_qua(config, "xy", anharmonicity="-250 MHz", detuning="2 MHz")
    """
    ours = _ours_in_qua(config, element)
    drive = drive_of(config, element, ours, pi_pulse)
    output = replace(drive.output, longest=MEMORY_SAMPLES)
    operations = operations_for(
        gates,
        replace(drive, output=output),
        anharmonicity=anharmonicity,
        inverted=inverted,
        line_drag=line_drag,
        rabi_per_unit=rabi_per_unit,
        design=design,
    )
    _check_room(config, element, ours, operations, prefix)
    hand_over_frames(operations, frames, prefix)
    # Elements often share one dictionary of operations, and the others must keep theirs.
    own = dict(config["elements"][element].get("operations", {}))
    for name, operation in operations.items():
        label, samples = f"{element}.{prefix}{name}{_OURS}", operation.turned
        marker = _marker(config, element, prefix, name)
        for part, values in (("I", samples.real), ("Q", samples.imag)):
            config.setdefault("waveforms", {})[f"{label}.{part}"] = {
                "type": "arbitrary",
                "samples": values.tolist(),
                "max_allowed_error": _COMPRESSION_ERROR,
            }
        config.setdefault("pulses", {})[label] = {
            "operation": "control",
            "length": round(len(samples) * 1e9 / output.rate),
            "waveforms": {"I": f"{label}.I", "Q": f"{label}.Q"},
            **({"digital_marker": marker} if marker else {}),
        }
        if prefix + name in own and prefix + name not in ours:
            own[prefix + name + KEPT] = own[prefix + name]
        own[prefix + name] = label
    config["elements"][element] = {**config["elements"][element], "operations": own}
    return [prefix + name for name in operations]


def add_to_quam(
    channel: Any,
    gates: "Gates | None" = None,
    *,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
    prefix: str = "",
    frames: dict[str, float] | None = None,
    **design: Any,
) -> list[str]:
    """As `add_to_qua`, for the `operations` of a QuAM machine's `IQChannel` or `MWChannel`.

    Args:
        channel: a channel of a QuAM machine, or a qubit that has one as `xy`.
        gates, prefix, frames, design: as for `add_to_qua`.
        pi_pulse, anharmonicity, inverted, line_drag, rabi_per_unit: as for `read_quam`.

    For instance:
        qeed_lab.add_to_quam(machine.qubits["q0"], detuning="2 MHz")
    """
    channel, config, ours, drive = _in_quam(channel, pi_pulse)
    quam = vendor_module("qeed_lab.exports.quam_pulse", "quam")
    output = replace(drive.output, longest=MEMORY_SAMPLES)
    operations = operations_for(
        gates,
        replace(drive, output=output),
        anharmonicity=anharmonicity,
        inverted=inverted,
        line_drag=line_drag,
        rabi_per_unit=rabi_per_unit,
        design=design,
    )
    _check_room(config, channel.name, ours, operations, prefix)
    hand_over_frames(operations, frames, prefix)
    names, present = [prefix + name for name in operations], channel.operations
    entries = present.to_dict()
    for other, entry in entries.items():
        used = [name for name in names if f"/{name}/" in json.dumps(entry, default=str)]
        if used and other not in names:
            raise InputError(
                f"{channel.name}'s {other} takes a value from {used[0]}, which would be replaced. "
                "Give a prefix, or give that operation a value of its own."
            )
    pulses = {}
    for name in (name for name in names if name in present and name not in ours):
        # A reference stays one, so that it follows the lab's next calibration of that pulse.
        follows = isinstance(entry := entries[name], str) and entry.split("/")[-1] not in names
        pulses[name + KEPT] = entry if follows else quam.resolved_copy(present[name])
    for name, operation in operations.items():
        marker = _marker(config, channel.name, prefix, name)
        pulses[prefix + name] = quam.SampledPulse(
            length=round(len(operation.samples) * 1e9 / output.rate),
            waveform_I=operation.turned.real.tolist(),
            waveform_Q=operation.turned.imag.tolist(),
            max_allowed_error=_COMPRESSION_ERROR,
            digital_marker=marker and [*map(tuple, config["digital_waveforms"][marker]["samples"])],
        )
    for name, pulse in pulses.items():
        present[name] = None  # QuAM lets nothing else overwrite a reference
        present[name] = pulse
    return names


def _ours_in_qua(config: Any, element: str) -> list[str]:
    if not isinstance(element, str):
        raise InputError(
            f"received {quoted(element)}, but one element's name is needed, such as 'xy'. "
            "Make one call for each element."
        )
    entry = config.get("elements", {}).get(element, {}) if isinstance(config, Mapping) else {}
    return [name for name, label in entry.get("operations", {}).items() if label.endswith(_OURS)]


def _in_quam(channel: Any, pi_pulse: Any) -> tuple[Any, dict[str, Any], list[str], Drive]:
    """The channel, its machine's configuration, the operations that are ours, and its drive."""
    sampled_pulse = vendor_module("qeed_lab.exports.quam_pulse", "quam").SampledPulse
    channel = getattr(channel, "xy", channel)
    if not hasattr(channel, "operations") or channel.parent is None:
        raise InputError(
            f"received {quoted(channel)}, but a channel of a QuAM machine is needed, such as "
            "machine.qubits['q0'].xy."
        )
    config, present = channel.get_root().generate_config(), channel.operations
    ours = [name for name in present if isinstance(present[name], sampled_pulse)]
    drive = drive_of(config, channel.name, ours, pi_pulse)
    pulse = present.get(drive.pi_pulse.name) if drive.pi_pulse else None
    return (
        channel,
        config,
        ours,
        replace(drive, anharmonicity=_anharmonicity(channel.parent, pulse)),
    )


def _anharmonicity(qubit: Any, pulse: Any) -> float | None:
    """The qubit's own comes first, since a DRAG pulse needs only alpha / anharmonicity right."""
    f_01, f_12, own = (getattr(qubit, key, None) for key in ("f_01", "f_12", "anharmonicity"))
    if isinstance(f_01, Real) and isinstance(f_12, Real):
        apart = float(f_12) - float(f_01)
        if min(float(f_01), float(f_12), abs(apart)) > _LEAST_ANHARMONICITY:
            return apart
    # Many machines state a transmon's as f01 - f12. For another qubit that reads in two ways.
    is_transmon = any("Transmon" in kind.__name__ for kind in type(qubit).__mro__)
    for value in own, getattr(pulse, "anharmonicity", None):
        if isinstance(value, Real) and abs(size := float(value)) > _LEAST_ANHARMONICITY:
            return -abs(size) if size < 0 or is_transmon else None
    return None


def _check_room(
    config: Mapping[str, Any],
    element: str,
    ours: list[str],
    new: Mapping[str, Operation],
    prefix: str,
) -> None:
    """Ours of the same names give way. The lab's own stay, under other names."""
    own = config["elements"][element].get("operations", {})
    staying = own.keys() - {prefix + name for name in new if prefix + name in ours}
    output = Output(name=element, rate=1e9, longest=MEMORY_SAMPLES)
    check_memory(new.values(), output, samples_taken(config, element, staying))


def _marker(config: Mapping[str, Any], element: str, prefix: str, name: str) -> str | None:
    """That of the lab's own gate: a switch, or a triggered Octave, opens only for a marker."""
    entry = config["elements"][element]
    own = entry.get("operations", {})
    pulse = next((own[key] for key in (prefix + name, name, "x180", *own) if key in own), None)
    marker = config.get("pulses", {}).get(pulse, {}).get("digital_marker")
    steps = config.get("digital_waveforms", {}).get(marker, {}).get("samples", ())
    if any(length for _, length in steps):  # a length of 0 lasts to the pulse's end
        doubt = f"take the marker {marker!r}, whose times were made for another pulse"
    elif entry.get("digitalInputs") and not marker:
        doubt = "have no digital_marker, so its digitalInputs stay low"
    else:
        return marker
    warnings.warn(f"the gates on {element} {doubt}. Check that any switch is open.", stacklevel=3)
    return marker
