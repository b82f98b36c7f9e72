"""The sequence: built in Python or read from YAML, with the same powers."""

import os
from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.schema import check_format_version
from qeed_lab.files.text import PathLike, is_file, read_text, resolve_bundled, write_text
from qeed_lab.files.yaml_text import MAX_NESTING, place_of, read_yaml, yaml_text
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.loading import PulseLike, pulse_from_data
from qeed_lab.sequences.outer import OuterAxis
from qeed_lab.sequences.step_reader import StepReader
from qeed_lab.sequences.step_writer import steps_data, value_data
from qeed_lab.sequences.steps import (
    MAX_STEPS,
    Steps,
    on_qubit,
)
from qeed_lab.sequences.sweeps import Axis, check_sizes, own_copy, read_axes
from qeed_lab.units import Kind, computed, whole_number

SEQUENCE_FORMAT_VERSION = 3
MAX_SHOTS = 1_000_000_000
_DT = Kind("a sample time", "s", "0.5 ns", 1e-13, 1, signed=False, zero=False, largest_bare=1e-3)
_KEYS = ("format_version", "name", "shots", "sweep", "pulses", "steps")

Quantity = float | str
Name = str | None


class Sequence:
    """Steps to play, and the sweep over them. Each method returns a longer sequence.

    A quantity is an SI number, text with a unit, or `"$name"` for a swept variable.

    Args:
        shots: for each point.
        name: of the run's folder.

    Example:
        ramsey = qeed_lab.Sequence().sweep(wait=[0, "1 us"]).gate("X90").delay("$wait")
        ramsey = ramsey.gate("X90").measure()
    """

    def __init__(self, *, shots: int = 1000, name: str = "sequence") -> None:
        with located("shots"):
            self._shots = whole_number(shots, 1, MAX_SHOTS)
        self._name = str(name)
        self._steps: Steps = ()
        self._sweep: Mapping[str, Any] = {}
        self._reader = StepReader()

    @classmethod
    def from_qasm(
        cls, source: PathLike, *, shots: int = 1000, dt: Quantity | None = None
    ) -> "Sequence":
        """A circuit in OpenQASM 2 or 3, from its text or from its file.

        Qubit k of the circuit is the station's k-th, by name. The gates are played as a
        `circuit` step, with no routing. `dt` is the time that one count of a delay stands for,
        where the circuit gives no unit of time.

        Example:
            qeed_lab.Sequence.from_qasm("OPENQASM 3; qubit[2] q; h q[0]; cx q[0], q[1];")
        """
        from qeed_lab.sequences.qasm.circuit import circuit_steps

        if not isinstance(source, str | os.PathLike):
            raise InputError(f"received {quoted(source)}, but a circuit's text or file is needed.")
        with located("dt"):
            dt = None if dt is None else _DT.parse_typed(dt)
        if isinstance(source, str) and ";" in source and not is_file(source):
            return cls(shots=shots, name="circuit")._with(circuit_steps(source, "circuit", dt), {})
        steps = circuit_steps(read_text(source), str(source), dt)
        return cls(shots=shots, name=Path(source).stem)._with(steps, {})

    @property
    def name(self) -> str:
        """As a run's folder is called."""
        return self._name

    @property
    def shots(self) -> int:
        """For each point."""
        return self._shots

    def sweep(self, **variables: Iterable[Any] | dict[str, Any]) -> "Sequence":
        """Give each variable values, or `dict(start=, stop=, points=)`. Several make a grid.

        A dict that also has a QCoDeS `parameter` makes an outer sweep, as `outer_sweep` does.
        """
        plain = {name: own_copy(spec) for name, spec in variables.items()}
        return self._with(self._steps, {**self._sweep, **plain})

    def outer_sweep(
        self,
        parameter: Any,
        values: Iterable[Any],
        *,
        name: str | None = None,
        settle: Quantity = 0,
    ) -> "Sequence":
        """Play the whole sequence at each value of a QCoDeS parameter, or of its dotted name.

        Numbers are in the parameter's own unit. `settle` is a wait after each setting. A run puts
        the parameter back afterwards.
        """
        own = getattr(parameter, "full_name", str(parameter)).replace(".", "_")
        return self.sweep(
            **{name or own: {"parameter": parameter, "values": values, "settle": settle}}
        )

    def gate(
        self,
        gate: Gate | str,
        *,
        qubit: Name = None,
        qubits: Iterable[str] | None = None,
        phase: Quantity | None = None,
        amplitude: Quantity | None = None,
        drive_offset: Quantity | None = None,
    ) -> "Sequence":
        """The qubit's calibrated gate, such as `X90`; or `iSWAP`, `CZ` and the like on `qubits`."""
        drive = {"phase": phase, "amplitude": amplitude, "drive_offset": drive_offset}
        return self._add("gate", gate, qubit=qubit, qubits=qubits, **drive)

    def play(
        self,
        pulse: PulseLike,
        *,
        qubit: Name = None,
        qubits: Iterable[str] | None = None,
        gate: Gate | str | None = None,
        duration: Quantity | None = None,
        max_rabi: Quantity | None = None,
        drag: Quantity | None = None,
        phase: Quantity | None = None,
        amplitude: Quantity | None = None,
        drive_offset: Quantity | None = None,
        port: str | None = None,
        frequency: Quantity | None = None,
    ) -> "Sequence":
        """A pulse, a library name or a pulse file. DRAG uses the qubit's anharmonicity.

        With `qubits`, the pulse is their coupling, as 2 g or J. With `port`, it is an envelope
        whose peak is `amplitude` in volts, and on an I/Q port a tone at `frequency`.
        """
        shape = {"gate": gate, "duration": duration, "max_rabi": max_rabi, "drag": drag}
        drive = {"phase": phase, "amplitude": amplitude, "drive_offset": drive_offset}
        where = {"qubit": qubit, "qubits": qubits, "port": port, "frequency": frequency}
        return self._add("play", pulse, **where, **shape, **drive)

    def level(self, volts: Quantity, *, port: str, ramp: Quantity | None = None) -> "Sequence":
        """Move a baseband port to a level, where it stays until the shot ends."""
        return self._add("level", volts, port=port, ramp=ramp)

    def marker(self, duration: Quantity, *, port: str) -> "Sequence":
        """Keep a marker port high for this long."""
        return self._add("marker", duration, port=port)

    def delay(self, time: Quantity, *, qubit: Name = None) -> "Sequence":
        """Wait for `time` in s, on one qubit or on all."""
        return self._add("delay", time, qubit=qubit)

    def rz(self, angle: Quantity, *, qubit: Name = None) -> "Sequence":
        """exp(-i angle sigma_z / 2), done as a change of frame: it takes no time."""
        return self._add("rz", angle, qubit=qubit)

    def repeat(self, count: int | str, steps: "Sequence") -> "Sequence":
        """Play `steps` this many times."""
        return self._add("repeat", count, steps=_bare_steps(steps))

    def choose(self, index: int | str, cases: Iterable["Sequence"]) -> "Sequence":
        """Play only the case that `index` picks, counting from 0: for points that differ freely."""
        return self._add("choose", index, cases=[_bare_steps(case) for case in cases])

    def cliffords(
        self,
        indices: Iterable[int],
        *,
        qubit: Name = None,
        interleave: "Sequence | None" = None,
    ) -> "Sequence":
        """Cliffords by number, from calibrated gates and virtual Z, with `interleave` between."""
        between = None if interleave is None else _bare_steps(interleave)
        return self._add(
            "cliffords", np.asarray(list(indices)).tolist(), qubit=qubit, interleave=between
        )

    def cpmg(
        self, flips: int | str, time: Quantity, *, qubit: Name = None, phase: Quantity | None = None
    ) -> "Sequence":
        """Wait for `time` in all, with this many of the qubit's own Y180 evenly spaced in it."""
        return self._add("cpmg", flips, time=time, qubit=qubit, phase=phase)

    def xy8(
        self, count: int | str, time: Quantity, *, qubit: Name = None, phase: Quantity | None = None
    ) -> "Sequence":
        """As `cpmg`, with `count` blocks of eight flips about X and Y, which keep any state."""
        return self._add("xy8", count, time=time, qubit=qubit, phase=phase)

    def barrier(self, *qubits: str) -> "Sequence":
        """Make these qubits, or all, wait for each other."""
        return self._add("barrier", qubits or None)

    def parallel(self, *branches: "Sequence") -> "Sequence":
        """Start the branches together, each on its own qubits, and go on when all have ended."""
        return self._add("parallel", [_bare_steps(branch) for branch in branches])

    def circuit(self, steps: "Sequence") -> "Sequence":
        """As OpenQASM is played: single-qubit gates are merged, and waiting qubits protected."""
        return self._add("circuit", _bare_steps(steps))

    def then(self, *others: "Sequence") -> "Sequence":
        """The steps of other sequences, in turn."""
        more = tuple(step for other in others for step in _bare_steps(other))
        return self._with(self._steps + more, self._sweep)

    def measure(
        self,
        qubit: Name = None,
        *,
        frequency: Quantity | None = None,
        amplitude: Quantity | None = None,
        duration: Quantity | None = None,
        parity_with: Name = None,
        name: Name = None,
        keep: int | str | None = None,
    ) -> "Sequence":
        """Read one qubit or all: by their tones and `measure` steps, or by the readout's marker.

        `frequency`, `amplitude` and `duration` stand in for those of the readout tone. A further
        reading needs a `name`, and with `keep` only the shots in which it gave that state count.
        `parity_with` names the qubit's partner, to read their bare parity.
        """
        tone = {"frequency": frequency, "amplitude": amplitude, "duration": duration}
        return self._add("measure", qubit, **tone, parity_with=parity_with, name=name, keep=keep)

    def acquire(
        self, duration: Quantity, *, qubit: Name = None, name: Name = None, keep: int | None = None
    ) -> "Sequence":
        """Trigger the readout and wait out its window, without the qubit's `measure` steps."""
        return self._add("acquire", duration, qubit=qubit, name=name, keep=keep)

    def on(self, qubit: str) -> "Sequence":
        """The same, with the gates and pulses that name no qubit played on this one."""
        if not isinstance(qubit, str) or not qubit:
            raise InputError(f"received {quoted(qubit)}, but a qubit's name is needed.")
        return self._with(on_qubit(self._steps, qubit, {}), self._sweep)

    def save(self, path: PathLike) -> Path:
        """Write a YAML file that stands alone: it holds the pulses too."""
        return write_text(path, yaml_text(sequence_data(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and sequence_data(self) == sequence_data(other)

    def __repr__(self) -> str:
        return f"<Sequence {self._name!r}: {len(self._steps)} steps, sweep {list(self._sweep)}>"

    def _add(self, kind: str, value: Any, **options: Any) -> "Sequence":
        given = {key: option for key, option in options.items() if option is not None}
        return self._with((*self._steps, StepReader().step({kind: value, **given})), self._sweep)

    def _with(self, steps: Steps, sweep: Mapping[str, Any]) -> "Sequence":
        longer = copy(self)
        longer.__dict__.pop("_axes", None)
        longer._steps, longer._sweep = steps, sweep
        return longer

    @cached_property
    def _axes(self) -> tuple[tuple[Axis, ...], tuple[OuterAxis, ...]]:
        axes, outer = read_axes(self._sweep, self._steps, self._reader)
        check_sizes(self._steps, axes, self._name)
        return axes, outer


def load_sequence(source: PathLike, *, shots: int | None = None) -> Sequence:
    """Read a sequence file, a `.qasm` circuit, or a bundled sequence by name, such as `ramsey`.

    Args:
        source: the file or the name.
        shots: for each point, in place of the file's own.

    Example:
        print(qeed_lab.load_sequence("ramsey"))
    """
    path = resolve_bundled(source, "sequences")
    if path.suffix.lower() == ".qasm":
        sequence = Sequence.from_qasm(path)
    else:
        # Each level of steps takes up to three of YAML, and a step up to ten values.
        data = read_yaml(path, max_depth=3 * MAX_NESTING + 4, max_values=10 * MAX_STEPS)
        sequence = sequence_from_data(data, path)
    return sequence if shots is None else with_shots(sequence, shots)


def with_shots(sequence: Sequence, shots: int) -> Sequence:
    """The same steps and sweep, with other shots for each point."""
    changed = copy(sequence)
    changed._shots = Sequence(shots=shots).shots
    return changed


def contents(sequence: Sequence) -> tuple[Steps, tuple[Axis, ...]]:
    """The steps and the sweep, checked against each other and against the limits."""
    return sequence._steps, sequence._axes[0]


def outer_axes(sequence: Sequence) -> tuple[OuterAxis, ...]:
    return sequence._axes[1]


@computed(False)
def sequence_from_data(data: Any, path: Path) -> Sequence:
    check_format_version(data, SEQUENCE_FORMAT_VERSION, str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: holds {quoted(data)}, but a sequence needs a `steps:` list.")
    for key, value in data.items():
        with located(place_of(data, key, str(path))):
            if key not in _KEYS:
                raise unknown("key", key, _KEYS)
            if key in ("sweep", "pulses") and not isinstance(value, dict | None):
                raise InputError(f"`{key}` holds {quoted(value)}, but needs `name: ...` lines.")
            if key == "name" and isinstance(value, dict | list):
                raise InputError(f"`name` holds {quoted(value)}, but needs text.")
    with located(place_of(data, "shots")):
        title = path.stem if data.get("name") is None else data["name"]
        sequence = Sequence(shots=data.get("shots", 1000), name=title)
    named, is_saved = data.get("pulses") or {}, data.keys() >= set(_KEYS)
    pulses = {name: pulse_from_data(named[name], place_of(named, name)) for name in named}
    sequence._reader = StepReader(path.parent, pulses, typed=not is_saved)
    steps = sequence._reader.block(data.get("steps"), place_of(data, "steps", f"{path}: steps"))
    sequence = sequence._with(steps, data.get("sweep") or {})
    contents(sequence)
    return sequence


def sequence_data(sequence: Sequence) -> dict[str, Any]:
    """The inverse of `sequence_from_data`."""
    names: dict[Pulse, str] = {}

    def named(pulse: Pulse) -> str:
        return names.setdefault(pulse, f"{len(names) + 1}_{pulse.name}")

    (steps, axes), outer = contents(sequence), outer_axes(sequence)
    sweep: dict[str, Any] = {axis.name: axis.to_data() for axis in outer}
    for axis in axes:
        if isinstance(axis.content, Kind):
            sweep[axis.name] = axis.content.written_all(axis.values)
        else:
            sweep[axis.name] = [value_data(value, axis.content, named) for value in axis.values]
    listed = steps_data(steps, named)
    return {
        "format_version": SEQUENCE_FORMAT_VERSION,
        "name": sequence.name,
        "shots": sequence.shots,
        "sweep": sweep,
        "steps": listed,
        "pulses": {name: pulse.to_data() for pulse, name in names.items()},
    }


def _bare_steps(sequence: Sequence) -> Steps:
    if not isinstance(sequence, Sequence) or sequence._sweep:
        raise InputError("inner steps are a Sequence with no sweep. Sweep the outermost one.")
    return sequence._steps
