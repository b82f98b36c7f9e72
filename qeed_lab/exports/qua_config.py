"""What a QUA configuration says of an element: its output, and the lab's own pi pulse."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, quoted, unknown
from qeed_lab.exports.calibration import KEPT, Drive
from qeed_lab.exports.gate_set import Output
from qeed_lab.exports.pi_pulse import PiPulse

# For all of an element's pulses together, as Qibolab's QM_BOUNDS has it.
MEMORY_SAMPLES = 40_000
_LAST_CODE = 1 - 2**-15  # the range stops one code short of its top
# The usual names of a pi pulse, from the surest. Those for the 1-2 transition must not match.
_PI_NAMES = (
    "x180",
    "(x_?pi|pi|x|rx)(_?pulse)?",
    "(x180|pi)_(drag_?)?(gauss(ian)?|cos(ine)?|square|drag)",
)


def drive_of(
    config: Mapping[str, Any], element: str, ours: Collection[str], pi_pulse: Any
) -> Drive:
    """`ours` names the operations that an earlier export made, which are no calibration."""
    output, entry = _output(config, element, False), config["elements"][element]
    own = entry.get("operations", {})
    if pi_pulse is None or isinstance(pi_pulse, str):
        name = _pi_name(own, ours, pi_pulse, element)
        pulse = _pi_pulse(config, name, own[name]) if name else None
    else:
        pulse = None if pi_pulse is False else PiPulse.checked(pi_pulse, output.rate)
    free = output.longest - samples_taken(config, element, own.keys() - set(ours))
    return Drive(
        output=replace(output, longest=max(free, 0)),
        pi_pulse=pulse,
        image_frequency=_output(config, element, True).frequency,
        # An MW-FEM has no mixer, and an Octave's is calibrated for the tone at LO + IF.
        inverted=None if "mixInputs" in entry else False,
    )


def samples_taken(config: Mapping[str, Any], element: str, operations: Iterable[str]) -> int:
    """The samples of these operations' pulses. A constant waveform takes none."""
    own = config["elements"][element].get("operations", {})
    stored, total = config.get("waveforms", {}), 0
    for pulse in {own[name] for name in operations}:
        parts = config.get("pulses", {}).get(pulse, {}).get("waveforms", {}).values()
        total += max((len(stored.get(each, {}).get("samples", ())) for each in parts), default=0)
    return total


def _pi_name(
    own: Mapping[str, str], ours: Collection[str], asked: str | None, element: str
) -> str | None:
    labs = {name: name + KEPT * (name in ours) for name in own}
    labs = {name: stored for name, stored in labs.items() if stored in own}
    if asked is not None:
        if asked not in labs:
            raise unknown(f"operation of {element}", asked, labs)
        return labs[asked]
    for pattern in _PI_NAMES:
        found = {own[at]: at for name, at in labs.items() if re.fullmatch(pattern, name, re.I)}
        if len(found) > 1:
            raise InputError(
                f"{element} has several pi pulses: {', '.join(found.values())}. Give the name of "
                "the calibrated one as pi_pulse, or pi_pulse=False for none."
            )
        if found:
            return next(iter(found.values()))
    return None


def _pi_pulse(config: Mapping[str, Any], name: str, label: str) -> PiPulse | None:
    """None for an operation whose waveforms are not there, as in a configuration half made."""
    try:
        pulse = config["pulses"][label]
        waveforms = [config["waveforms"][pulse["waveforms"][part]] for part in "IQ"]
        rows = [each["samples"] if "samples" in each else [each["sample"]] for each in waveforms]
        length = pulse["length"]
    except KeyError:
        return None
    # A constant waveform has one value, and an arbitrary one may have a rate of its own.
    count = max(*map(len, rows), 1) if any("samples" in each for each in waveforms) else int(length)
    rows = [list(row) * count if len(row) == 1 else row for row in rows]
    if not length > 0:
        raise InputError(f"{name} has a length of {quoted(length)}. Give it one in ns.")
    return PiPulse.checked(rows, count * 1e9 / length, name)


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
