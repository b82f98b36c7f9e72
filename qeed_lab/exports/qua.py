"""Quantum Machines: a configuration, and QuAM."""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, quoted, unknown
from qeed_lab.exports.gate_set import (
    Gates,
    Output,
    check_memory,
    gate_set,
    hand_over_frames,
    vendor_module,
)

# For all of an element's pulses together, as Qibolab's QM_BOUNDS has it.
MEMORY_SAMPLES = 40_000
_LAST_CODE = 1 - 2**-15  # the range stops one code short of its top
# The default of 1e-4 would be 1% of a weak pulse. This is far under one code.
_COMPRESSION_ERROR = 1e-6


def add_to_qua(
    config: dict[str, Any],
    element: str,
    gates: Gates,
    *,
    rabi_per_unit: float | str | None = None,
    inverted: bool | None = None,
    prefix: str = "",
    frames: dict[str, float] | None = None,
) -> list[str]:
    """Add operations such as `x180` and `-y90` to an element, in place, and return their names.

    Args:
        config: a QUA configuration's dictionary.
        element: the name of the qubit's drive in it.
        gates: a pulse, its name or file, a design, a list of those, or a `Qubit`.
        rabi_per_unit: the Rabi frequency for a waveform of 1, which is 1 V except on an MW-FEM. For
            volts, a qubit's `rabi_per_volt` is the default.
        inverted: for a tone that lies at the LO less the element's frequency.
        prefix: goes before each name. An operation of the same name is replaced.
        frames: needed for pulses with virtual Z. It gets, by name, the angle in rad for the
            `frame_rotation` that must follow each operation.

    For instance:
        qeed_lab.add_to_qua(config, "xy", "wide_X180", rabi_per_unit="400 MHz")
    """
    output = _output(config, element, bool(inverted))
    operations = gate_set(gates, output, rabi_per_unit, inverted)
    check_memory(operations.values(), output, _taken(config, element, operations, prefix))
    hand_over_frames(operations, frames, prefix)
    # Elements often share one dictionary of operations, and the others must keep theirs.
    own = dict(config["elements"][element].get("operations", {}))
    for name, operation in operations.items():
        label, samples = f"{element}.{prefix}{name}.qeed", operation.turned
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
        own[prefix + name] = label
    config["elements"][element] = {**config["elements"][element], "operations": own}
    return [prefix + name for name in operations]


def add_to_quam(
    channel: Any,
    gates: Gates,
    *,
    rabi_per_unit: float | str | None = None,
    inverted: bool | None = None,
    prefix: str = "",
    frames: dict[str, float] | None = None,
) -> list[str]:
    """As `add_to_qua`, for the `operations` of a QuAM machine's `IQChannel` or `MWChannel`.

    Args:
        channel: a channel of a QuAM machine.
        gates, rabi_per_unit, inverted, prefix, frames: as for `add_to_qua`.

    For instance:
        qeed_lab.add_to_quam(machine.qubits["q0"].xy, "wide_X180", rabi_per_unit="400 MHz")
    """
    sampled_pulse = vendor_module("qeed_lab.exports.quam_pulse", "quam").SampledPulse
    if not hasattr(channel, "operations") or channel.parent is None:
        raise InputError(
            f"received {quoted(channel)}, but a channel of a QuAM machine is needed, such as "
            "machine.qubits['q0'].xy."
        )
    config = channel.get_root().generate_config()
    output = _output(config, channel.name, bool(inverted))
    operations = gate_set(gates, output, rabi_per_unit, inverted)
    check_memory(operations.values(), output, _taken(config, channel.name, operations, prefix))
    hand_over_frames(operations, frames, prefix)
    names, present = [prefix + name for name in operations], channel.operations
    for other, entry in present.to_dict().items():
        used = [name for name in names if f"/{name}/" in json.dumps(entry, default=str)]
        if used and other not in names:
            raise InputError(
                f"{channel.name}'s {other} takes a value from {used[0]}, which would be replaced. "
                "Give a prefix, or give that operation a value of its own."
            )
    pulses = {}
    for name, operation in operations.items():
        marker = _marker(config, channel.name, prefix, name)
        pulses[prefix + name] = sampled_pulse(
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


def _taken(config: Mapping[str, Any], element: str, new: Iterable[str], prefix: str) -> int:
    """The samples of the element's pulses that will stay. A constant waveform takes none."""
    own, replaced = config["elements"][element].get("operations", {}), {prefix + k for k in new}
    stored, total = config.get("waveforms", {}), 0
    for pulse in {own[name] for name in own.keys() - replaced}:
        parts = config.get("pulses", {}).get(pulse, {}).get("waveforms", {}).values()
        total += max((len(stored.get(each, {}).get("samples", ())) for each in parts), default=0)
    return total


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


def _output(config: Mapping[str, Any], name: str, inverted: bool) -> Output:
    if not isinstance(config, Mapping):
        raise InputError(f"received {quoted(config)}, but a configuration's dictionary is needed.")
    if name not in config.get("elements", {}):
        raise unknown("element", name, config.get("elements", {}))
    element = config["elements"][name]
    try:
        ports = [_port(config, *reference) for reference in _references(config, name)]
        lo = _lo(config, element, ports[0])
    except KeyError as error:
        raise InputError(f"{name} needs {error}, which the configuration does not have.") from None
    if "MWInput" in element:
        limit = _LAST_CODE
    else:
        rows = _correction(config, element)
        limit = min(_room(port) / np.hypot(*row) for port, row in zip(ports, rows, strict=True))
    per_ns = round(ports[0].get("sampling_rate", 1e9) / 1e9)
    return Output(
        name=name,
        rate=per_ns * 1e9,
        step=4 * per_ns,
        shortest=16 * per_ns,
        longest=MEMORY_SAMPLES,
        limit=limit,
        in_volts="MWInput" not in element,
        frequency=lo and lo + element.get("intermediate_frequency", 0) * (-1 if inverted else 1),
    )


def _lo(config: Mapping[str, Any], element: Mapping[str, Any], port: Any) -> float | None:
    if "mixInputs" in element:
        return element["mixInputs"].get("lo_frequency")
    if "RF_inputs" in element:
        octave, number = element["RF_inputs"]["port"]
        return _numbered(config["octaves"][octave]["RF_outputs"], number).get("LO_frequency")
    if upconverters := port.get("upconverters"):
        return _numbered(upconverters, element["MWInput"].get("upconverter", 1))["frequency"]
    return port.get("upconverter_frequency")


def _references(config: Mapping[str, Any], name: str) -> list[Any]:
    element = config["elements"][name]
    if "MWInput" in element:
        return [element["MWInput"]["port"]]
    if "mixInputs" in element:
        return [element["mixInputs"][part] for part in "IQ"]
    if "RF_inputs" not in element:
        raise InputError(f"{name} has no I and Q. It needs mixInputs, RF_inputs or MWInput.")
    octave_name, number = element["RF_inputs"]["port"]
    octave = config["octaves"][octave_name]
    if wired := octave.get("connectivity"):
        wired = [wired] if isinstance(wired, str) else wired
        return [(*wired, 2 * number - 1), (*wired, 2 * number)]
    return [_numbered(octave["RF_outputs"], number)[f"{part}_connection"] for part in "IQ"]


def _port(config: Mapping[str, Any], controller: str, *numbers: int) -> Mapping[str, Any]:
    module = config["controllers"][controller]
    if "fems" in module:
        module = _numbered(module["fems"], numbers[0] if len(numbers) > 1 else 1)
    return _numbered(module["analog_outputs"], numbers[-1])


def _numbered(entries: Mapping[Any, Any], number: int) -> Any:
    """A configuration that was read from JSON has its numbers as text."""
    for key, entry in entries.items():
        if str(key) == str(number):
            return entry
    raise KeyError(f"the port or module {number}")


def _room(port: Mapping[str, Any]) -> float:
    """The volts between a port's offset and the nearer end of its range."""
    reach = (2.5 if port.get("output_mode") == "amplified" else 0.5) * _LAST_CODE
    ends = port.get("min_voltage_limit"), port.get("max_voltage_limit")
    offset = port.get("offset", 0.0)
    return min([reach - abs(offset), *(abs(end - offset) for end in ends if end is not None)])


def _correction(config: Mapping[str, Any], element: Mapping[str, Any]) -> Any:
    """The mixer's matrix, which acts after the waveform, and so uses up some of the range."""
    inputs = element.get("mixInputs", {})
    for entry in config.get("mixers", {}).get(inputs.get("mixer"), ()):
        tuned = entry.get("intermediate_frequency"), entry.get("lo_frequency")
        if tuned == (element.get("intermediate_frequency"), inputs.get("lo_frequency")):
            return np.reshape(entry["correction"], (2, 2))
    return np.eye(2)
