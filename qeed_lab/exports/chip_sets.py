"""Gate sets for a chip that another stack runs: designed for its drives, and added to it."""

import copy
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.exports.calibration import StackQubit
from qeed_lab.exports.gate_set import Output
from qeed_lab.exports.layers import Layers
from qeed_lab.exports.pi_pulse import played
from qeed_lab.exports.qibolab import add_to_qibolab, drive_output, read_qibolab
from qeed_lab.exports.qua import add_to_qua, add_to_quam, read_qua, read_quam
from qeed_lab.exports.qua_config import drive_of
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet, load_gate_set
from qeed_lab.pulses.shapes import Complexes, Steps
from qeed_lab.units import CARRIER, RABI, computed, show

if TYPE_CHECKING:
    from qeed_lab.design import ChipDesign
    from qeed_lab.design.chip_request import Couplings, Qubits

_PREFIX = "set_"
_OF_READERS = ("pi_pulse", "anharmonicity", "inverted", "line_drag", "rabi_per_unit")
_NOT_OPTIONS = ("rate", "grid", "port", "crosstalk", "max_voltage", "rabi_per_volt")
# Room under the output's limit for the line's DRAG, and under 1e-4 for the lab's calibration.
_HEADROOM, _THRESHOLD = 0.95, 3e-5


def add_gate_sets(
    stack: Any,
    couplings: "Couplings | None" = None,
    *,
    qubits: "Qubits | None" = None,
    sets: "ChipDesign | Mapping[Any, Any] | None" = None,
    **shared: Any,
) -> Layers:
    """Design I, X90 and X180 for coupled qubits from their own pi pulses, and add all or none.

    They must be played through the result. The lab's own gates and frequencies stay as they are.

    Args:
        stack: a QUA configuration's dictionary, a QuAM machine or a Qibolab `Platform`.
        couplings: the signed ZZ by pair of the stack's qubits, as `design_gate_sets` takes it.
        qubits: options by qubit, or a table of them: those of `read_qua` and `design_gate_sets`.
        sets: in place of `couplings`, a `ChipDesign`, or a `GateSet` or its file by qubit.
        shared: options for every qubit that does not have its own.

    For instance:
        layers = qeed_lab.add_gate_sets(config, {("q0", "q1"): "1 MHz"}, anharmonicity="-250 MHz")
        layers.play({"q0": "x90", "q1": "y90"}, {"q1": "x180"})
    """
    from qeed_lab.design.chip_request import options_by_qubit
    from qeed_lab.design.coupling_table import read_couplings

    if (sets is None) == (couplings is None):
        raise InputError(
            "give the couplings, such as {('q0', 'q1'): '1 MHz'}, or designed sets, but not both."
        )
    lab, design = _kind_of(stack)(stack), None
    own = {str(name): each for name, each in options_by_qubit(qubits or {}, shared).items()}
    if couplings is not None:
        zz = couplings if isinstance(couplings, Mapping) else read_couplings(couplings)
        if not zz or not all(isinstance(pair, tuple) and len(pair) == 2 for pair in zz):
            raise InputError(f"each coupling needs two qubits, but received {quoted(couplings)}.")
        zz = {(str(one), str(two)): size for (one, two), size in zz.items()}
        options = dict.fromkeys([name for pair in zz for name in pair], shared) | own
        outputs = _outputs(lab, options)
        design = _designed(lab, options, zz)
        found = design.sets
    else:
        found = _loaded(sets)
        for name in own.keys() - found.keys():
            raise unknown("qubit", name, found)
        options = dict.fromkeys(found, shared) | own
        outputs = _outputs(lab, options)
        for key in {key for each in options.values() for key in each} - {*_OF_READERS}:
            raise InputError(f"{key} is not an option for sets that are given. Leave it out.")
    pulses = {}
    for name, each in found.items():
        with located(name):
            if not each.gates["X180"].anharmonicity and options[name].get("inverted") is None:
                raise InputError(
                    "its set is for two levels, where a pi pulse does not show the sign of Q. Give "
                    "inverted=False if the tone rises with the controller's frequency, or True."
                )
            pulses[name] = _as_played(each, outputs[name])
    before = [(part, dict(part)) for part in lab.changing()]
    try:
        operations, frames = _added(lab, pulses, options)
    except BaseException:  # half of a chip's sets are of no use
        for part, entries in before:
            part.clear()
            part.update(entries)
        raise
    return Layers(
        sets={lab.keys[name]: each for name, each in found.items()},
        design=design,
        channels={lab.keys[name]: outputs[name].name for name in found},
        operations=operations,
        frames=frames,
    )


class _Qua:
    """What `add_gate_sets` needs of a stack. `keys` has its qubits by their names as text."""

    def __init__(self, stack: Any) -> None:
        self.stack, self.config = stack, stack
        self.keys = {name: name for name in stack.get("elements", {})}

    def changing(self) -> list[Any]:
        """The dictionaries that `add` writes to."""
        parts = ("elements", "pulses", "waveforms")
        return [self.stack, *(self.stack[key] for key in parts if key in self.stack)]

    def output(self, name: str) -> tuple[Output, Any]:
        """With what names its connector."""
        output = drive_of(self.config, name, (), False).output
        entry = self.config["elements"][name]
        inputs = entry.get("MWInput") or entry.get("mixInputs") or entry["RF_inputs"]
        return output, tuple(map(str, inputs.get("port") or inputs["I"]))

    def read(self, name: str, **options: Any) -> StackQubit:
        return read_qua(self.stack, name, **options)

    def add(self, name: str, pulses: list[Pulse], **options: Any) -> dict[str, Any]:
        added = add_to_qua(self.stack, name, pulses, prefix=_PREFIX, **options)
        return {each: each for each in added}


class _Quam(_Qua):
    def __init__(self, stack: Any) -> None:
        self.stack, self.config = stack, stack.generate_config()
        parts = {**getattr(stack, "channels", {}), **getattr(stack, "qubits", {})}
        self.channels = {str(key): getattr(each, "xy", each) for key, each in parts.items()}
        self.keys = {str(key): key for key in parts}

    def changing(self) -> list[Any]:
        drives = (each for each in self.channels.values() if hasattr(each, "operations"))
        return [each.operations.data for each in drives]

    def output(self, name: str) -> tuple[Output, Any]:
        if not hasattr(self.channels[name], "operations"):
            raise InputError("it has no drive as `xy`. Leave it out.")
        return super().output(self.channels[name].name)

    def read(self, name: str, **options: Any) -> StackQubit:
        return read_quam(self.channels[name], **options)

    def add(self, name: str, pulses: list[Pulse], **options: Any) -> dict[str, Any]:
        added = add_to_quam(self.channels[name], pulses, prefix=_PREFIX, **options)
        return {each: each for each in added}


class _Qibolab(_Qua):
    def __init__(self, stack: Any) -> None:
        # Its native gates have no I, so the pulses stay in `Layers` and the platform is left alone.
        self.stack = copy.copy(stack)
        self.stack.parameters = stack.parameters.model_copy(deep=True)
        self.keys = {str(key): key for key in stack.qubits}

    def changing(self) -> list[Any]:
        return []

    def output(self, name: str) -> tuple[Output, Any]:
        output = drive_output(self.stack, self.keys[name])[0]
        channel = self.stack.channels[output.name]
        return output, (channel.device, channel.path) if channel.path else name

    def read(self, name: str, **options: Any) -> StackQubit:
        return read_qibolab(self.stack, self.keys[name], **options)

    def add(self, name: str, pulses: list[Pulse], **options: Any) -> dict[str, Any]:
        added = add_to_qibolab(self.stack, self.keys[name], pulses, **options)
        return {gate: sequence[0][1] for gate, sequence in added.items()}


def _kind_of(stack: Any) -> type[_Qua]:
    if isinstance(stack, Mapping):
        return _Qua
    if hasattr(stack, "generate_config"):
        return _Quam
    if hasattr(stack, "natives"):
        return _Qibolab
    raise InputError(
        f"received {quoted(stack)}, but a QUA configuration, a QuAM machine or a Qibolab Platform "
        "is needed."
    )


def _outputs(lab: _Qua, options: Mapping[str, Any]) -> dict[str, Output]:
    outputs, owners = {}, dict[Any, str]()
    for name in options:
        if name not in lab.keys:
            raise unknown("qubit", name, lab.keys)
        with located(name):
            outputs[name], connector = lab.output(name)
        if (other := owners.setdefault(connector, name)) != name:
            raise InputError(
                f"{other} and {name} share an output, so their tones shift each other's frequency. "
                "Only a station's own compiler follows that. Leave one of them out."
            )
    return outputs


def _reading(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in _OF_READERS if key in options}


def _designed(lab: _Qua, options: Mapping[str, Mapping[str, Any]], zz: Any) -> "ChipDesign":
    from qeed_lab.design import design_gate_sets

    asked, grid = {}, 0.0
    for name, own in options.items():
        with located(name):
            for key in own.keys() & _NOT_OPTIONS:
                raise InputError(f"{key} is not an option for another stack's sets. Leave it out.")
            qubit = lab.read(name, **_reading(own))
            if not (peak := own.get("max_rabi") or qubit.max_rabi):
                raise InputError("give max_rabi, the most drive allowed: no pi pulse shows it.")
            with located("max_rabi"):
                peak = min(RABI.parse(peak), _HEADROOM * qubit.output.limit * qubit.rabi_per_unit)
            frequency = CARRIER.parse(own["frequency"]) if own.get("frequency") else qubit.frequency
        asked[name] = {key: own[key] for key in own if key not in _OF_READERS}
        asked[name] |= {"frequency": frequency}
        asked[name] |= {"anharmonicity": qubit.anharmonicity, "max_rabi": peak}
        asked[name]["rate"], grid = qubit.output.rate, max(grid, _tick(qubit.output))
    given = {key for own in asked.values() for key in own if own[key] is not None}
    has_noise = given & {"t1", "t2", "frequency_noise", "amplitude_noise", "noise_spectrum"}
    # What an exchange adds hardly falls with the duration, so it leaves no such room.
    may_exchange = any(own["anharmonicity"] and not own.get("pure_zz") for own in asked.values())
    threshold = None if has_noise or may_exchange or "duration" in given else _THRESHOLD
    design = design_gate_sets(asked, zz, grid=grid, threshold=threshold)
    if not design.ok:
        raise InputError(
            f"no gate sets were found in {show(design.duration, 's')}: {design.reason}."
        )
    return design


def _loaded(given: Any) -> dict[str, GateSet]:
    """Sets hold only beside all those that were designed with them."""
    given = getattr(given, "sets", given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"sets needs a gate set or its file by qubit, but is {quoted(given)}.")
    sets = {
        str(name): each if isinstance(each, GateSet) else load_gate_set(each)
        for name, each in given.items()
    }
    if len({(each.design, round(each.duration, 15)) for each in sets.values()}) > 1:
        raise InputError("these sets were not designed together. Give those of one design.")
    facts = {name: each.gates["X180"].designed_for for name, each in sets.items()}
    made_for = {name: own.get("qubit", name) for name, own in facts.items()}
    for name, own in facts.items():
        if made_for[name] != name and made_for[name] in sets:
            raise InputError(f"the set of {name} is {made_for[name]}'s. Give each qubit its own.")
        for match in filter(None, (re.fullmatch("zz_to_(.+)_Hz", key) for key in own)):
            if match[1] not in made_for.values():
                raise InputError(
                    f"the set of {name} was designed to play beside {match[1]}'s. Give that too."
                )
    return sets


def _tick(output: Output) -> float:
    return output.step / output.rate


def _as_played(own: GateSet, output: Output) -> list[Pulse]:
    """At the stack's frequency: `centre` goes into the samples, and its phase into virtual Z."""
    count = round(own.duration / _tick(output)) * output.step
    if abs(count - own.duration * output.rate) > 1e-4 or count < output.shortest:
        raise InputError(
            f"its set lasts {show(own.duration, 's', 6)}, and {output.name} has a grid of "
            f"{show(_tick(output), 's')} from {show(output.shortest / output.rate, 's')} on. "
            "Design the sets for a duration on it."
        )
    edges, turn = np.linspace(0, 1, count + 1), math.tau * own.centre * own.duration
    ramp = math.tau * own.duration * np.exp(-1j * turn * (edges[1:] + edges[:-1]) / 2)
    with computed():
        wait = own.gates["X180"].changed(gate=SET_GATES["I"], amplitude=0, z_before=0, z_after=0)
        pulses = [*({"I": wait} | own.gates).values()]
        return [
            pulse.changed(
                shape=Steps.between(edges, drive * ramp),
                z_after=pulse.z_after + turn,
                phase=0,
                amplitude=1,
                drag=0,
            )
            for pulse, drive in zip(pulses, _held(pulses, output.rate), strict=True)
        ]


def _held(pulses: list[Pulse], rate: float) -> list[Complexes]:
    """Samples that are right when each is held for its interval.

    Taking means and holding them both dull a pulse's harmonics, which costs a set 2e-4 at 1 GS/s.
    A set that was designed for that rate allows for it already, so the better of the two is taken.
    """

    def error(drives: list[Complexes]) -> Any:
        return -sum(
            abs(np.vdot(pulse.envelope_unitary, played(drive, rate, pulse.anharmonicity)))
            for pulse, drive in zip(pulses, drives, strict=True)
        )

    means = [pulse.sample(rate) for pulse in pulses]
    sharpened = [each - np.diff(np.pad(each, 1, "edge"), 2) / 12 for each in means]
    return min(means, sharpened, key=error)


def _added(
    lab: _Qua, pulses: Mapping[str, list[Pulse]], options: Mapping[str, Mapping[str, Any]]
) -> tuple[dict[Any, dict[str, Any]], dict[Any, dict[str, float]]]:
    """The operations and their frames, by qubit and gate."""
    operations, frames = {}, {}
    for name, own in pulses.items():
        turns: dict[str, float] = {}
        with located(name):
            added = lab.add(name, own, frames=turns, **_reading(options[name]))
        operations[lab.keys[name]] = {_gate(key): each for key, each in added.items()}
        frames[lab.keys[name]] = {_gate(key): each for key, each in turns.items()}
    return operations, frames


def _gate(operation: str) -> str:
    """A layer's name for QUA's `set_-y180` or Qibolab's `-RY`."""
    name = operation.removeprefix(_PREFIX).lower().replace("r", "")
    return "I" if name == "x0" else name + "180" * name.endswith(("x", "y"))
