"""One sweep of a run, and what its readings come to."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, unknown
from qeed_lab.files.tables import Table, table_of
from qeed_lab.instruments.outcomes import Outcomes, outcomes_in, tallied
from qeed_lab.instruments.readings import Checked
from qeed_lab.plots.panels import Panel
from qeed_lab.runs.pictures import panels_of
from qeed_lab.runs.readout_correction import Corrected, corrected
from qeed_lab.runs.scope import Scope
from qeed_lab.runs.selecting import UNTOLD, kept_by, summed
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.sequence import contents, sequence_from_data
from qeed_lab.sequences.steps import Measure
from qeed_lab.units import whole_number

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

RUN_FORMAT_VERSION = 3
MOST_LISTED_QUBITS = 8
"""Up to this many, `probabilities` also lists the outcomes that never occurred."""
_MOST_PROBABILITIES = 10**7
BY_SHOT = ("all_signals", "all_states", "kept")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measurement:
    """One sweep: its raw data, and all that is needed to repeat it or to fit it again.

    `readings` has a row for each finished point. Counts are shaped (points, states) for one qubit,
    and (points, states, states) for two. For more they are shaped (points, qubits, states), and
    `outcomes` lists the joint outcomes that occurred. Complex signals are shaped (points, qubits).
    `columns` holds what was swept, in SI and as really played, for the same points. `single_shots`
    is shaped (points, shots, qubits), if the readout gave them. `traces` are a digitiser's averaged
    inputs, shaped (points, samples), at `trace_times` after the tone left the AWG. `seconds` is how
    long the shots played, with their waits; it is 0 in a run of the first release. `setup` is the
    station as it played this sweep, and `snapshot` is QCoDeS's record from the start of the run.

    If a shot has several readings, `reading_names` lists the name and the qubit of each, and
    `all_states` and `all_signals` are shaped (points, shots, readings). A state is -1 where no
    discriminator told it. With post-selection, `readings` are of the shots that are `kept`, which
    is shaped (points, shots). The arrays of single shots still hold every shot.
    """

    routine: str
    qubits: tuple[str, ...]
    shots: int
    planned_points: int
    columns: Mapping[str, NDArray[Any]]
    units: Mapping[str, str]
    readings: NDArray[Any]
    outcomes: Outcomes | None = None
    single_shots: NDArray[Any] | None = None
    reading_names: tuple[tuple[str, str], ...] = ()
    all_states: NDArray[Any] | None = None
    all_signals: NDArray[Any] | None = None
    kept: NDArray[Any] | None = None
    traces: NDArray[Any] | None = None
    trace_times: NDArray[Any] | None = None
    started: str
    calibration_version: int = 0
    seed: int = 0
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    fit: Mapping[str, Any] | None = None
    snapshot: Mapping[str, Any] = field(default_factory=dict, repr=False)
    sequence_json: str = field(repr=False)
    setup: Setup = field(repr=False)

    @property
    def complete(self) -> bool:
        """Whether every planned point was measured."""
        return len(self.readings) == self.planned_points

    @property
    def shots_played(self) -> int:
        """Over all its finished points."""
        return len(self.readings) * self.shots

    @property
    def kept_share(self) -> NDArray[np.float64]:
        """For each point, the share of its shots that post-selection kept; 1 if there was none."""
        return np.ones(len(self.readings)) if self.kept is None else self.kept.mean(axis=1)

    def of_reading(self, name: str) -> "Measurement":
        """The same measurement and the same kept shots, with this reading as the result."""
        places, states = self._places(name)
        shots = (
            states if states.min() > UNTOLD else cast(NDArray[Any], self.all_signals)[..., places]
        )
        read = summed(shots, self.kept)._replace(by_shot=readings_of(self).by_shot)
        qubits = tuple(self.reading_names[k][1] for k in places)
        return replace(with_readings(self, read), qubits=qubits)

    def post_selected(self, **keep: int) -> "Measurement":
        """Selected anew: the shots in which these readings gave these states, or all with none."""
        wanted: dict[int, int] = {}
        for name, state in keep.items():
            places, states = self._places(name)
            if states.min() == UNTOLD:
                raise InputError(f"no discriminator told the states of the reading {name!r}.")
            wanted |= dict.fromkeys(places, whole_number(state, 0, 2))
        if self.all_states is None or self.single_shots is None:
            return self
        kept = kept_by(self.all_states, wanted) if wanted else None
        read = summed(self.single_shots, kept)._replace(by_shot=readings_of(self).by_shot)
        return replace(with_readings(self, read), kept=kept)

    def _places(self, name: str) -> tuple[list[int], NDArray[Any]]:
        places = [k for k, (own, _) in enumerate(self.reading_names) if own == name]
        if not places:
            raise unknown("reading", name, dict(self.reading_names))
        if self.all_states is None:
            raise InputError("the measurement was interrupted before its first point.")
        return places, self.all_states[..., places]

    @cached_property
    def _scope(self) -> Scope:
        return Scope.checked(self.options, f"the run's {self.routine}")

    @property
    def subject(self) -> str:
        """The qubit that was calibrated or read first; of a coupler's two, its first."""
        return self._scope.own_qubit or (self._scope.pair or self.qubits)[0]

    @property
    def has_counts(self) -> bool:
        """Whether the readings are counts of states, and not signals."""
        return self.readings.dtype.kind in "iu"

    @property
    def sequence(self) -> Sequence:
        """What was played."""
        return sequence_from_data(json.loads(self.sequence_json), Path("run"))

    @property
    def p1(self) -> dict[str, NDArray[np.float64]]:
        """By qubit, the share not read as 0; NaN for signals that have no reference points."""
        return {qubit: self._p1(axis, qubit) for axis, qubit in enumerate(self.qubits)}

    @property
    def probabilities(self) -> dict[str, NDArray[np.float64]]:
        """By outcome such as `01`, its share of each point's counts. Digits are in the order of
        `qubits`, from the left. As in `p1`, any state but 0 is a 1. Of more than eight qubits, only
        the outcomes that occurred are listed. Averaged signals give none."""
        if not self.has_counts:
            return {}
        read, count = _as_bits(readings_of(self)), len(self.qubits)
        listed = list(np.ndindex(*[2] * count)) if count <= MOST_LISTED_QUBITS else []
        every = np.concatenate([read.states, np.array(listed, np.int8).reshape(-1, count)])
        states, places = np.unique(every, axis=0, return_inverse=True)
        if not listed and len(states) * len(self.readings) > _MOST_PROBABILITIES:
            raise InputError(
                f"{len(states):,} outcomes at {len(self.readings):,} points are too many for one "
                "table. Use `counts_at` for one point, or `of_qubits` for fewer qubits."
            )
        shares = np.zeros((len(states), len(self.readings)))
        shares[places.ravel()[: len(read.counts)], read.points] = read.counts
        return dict(zip(_digits(states), _shares(shares, shots_taken(self)), strict=True))

    def counts_at(self, point: int = 0) -> dict[str, int]:
        """How often each outcome occurred at one point, named as in `probabilities`."""
        point = range(len(self.readings))[point]
        read = _as_bits(readings_of(self._counted()).of_points(point, point + 1))
        return dict(zip(_digits(read.states), read.counts.tolist(), strict=True))

    def corrected(self, *outcomes: str) -> Corrected:
        """The shares without the readout's errors, by the matrices with which it was played.

        It gives these `outcomes`, or else all of up to eight qubits and the commonest 256 of more.
        """
        bits, most = _as_bits(readings_of(self._counted())), 2**MOST_LISTED_QUBITS
        if not outcomes and (count := len(self.qubits)) <= MOST_LISTED_QUBITS:
            outcomes = tuple(f"{k:0{count}b}" for k in range(2**count))
        elif not outcomes:
            whole = tallied(0 * bits.points, bits.states, 1, bits.levels, bits.counts)
            outcomes = tuple(sorted(_digits(whole.states[np.argsort(-whole.counts)[:most]])))
        return corrected(bits, self.setup, self.qubits, outcomes)

    def _counted(self) -> "Measurement":
        if not self.has_counts:
            raise InputError("these are signals, not counts. Run the routine `discriminator`.")
        return self

    @property
    def bit_order(self) -> tuple[str, ...]:
        """`qubits` in the order of the `measure` steps, which is that of a circuit's bits."""
        steps = (each for each in contents(self.sequence)[0] if isinstance(each, Measure))
        named = [self.setup.qubit_named(k) for s in steps if (k := s.measure or s.qubit)]
        return tuple(k for k in dict.fromkeys([*named, *self.qubits]) if k in self.qubits)

    def of_qubits(self, *qubits: str) -> "Measurement":
        """The same measurement, as if only these qubits had been read, in this order."""
        for qubit in qubits:
            if qubit not in self.qubits:
                raise unknown("measured qubit", qubit, self.qubits)
        if not qubits or len(set(qubits)) < len(qubits):
            raise InputError(f"name at least one of {', '.join(self.qubits)}, and each only once.")
        read = readings_of(self).of_qubits([self.qubits.index(qubit) for qubit in qubits])
        return replace(with_readings(self, read), qubits=qubits)

    @property
    def leakage(self) -> dict[str, NDArray[np.float64]]:
        """The part of `p1` that was read as state 2, for each qubit whose readout tells that."""
        levels = self.outcomes.levels if self.outcomes else self.readings.shape[1:]
        levels = levels if self.has_counts else ()
        return {self.qubits[k]: self._share_from(2, k) for k, n in enumerate(levels) if n > 2}

    @property
    def grid(self) -> dict[str, int]:
        """The length of each axis of a sequence's sweep, slowest first. Empty for a routine."""
        sweep = json.loads(self.sequence_json)["sweep"]
        if list(sweep) != list(self.columns):
            return {}
        return {
            name: len(spec) if isinstance(spec, list) else spec.get("points") or len(spec["values"])
            for name, spec in sweep.items()
        }

    def to_xarray(self) -> "xarray.Dataset":
        """`p1` and the readings, with a dimension for each swept axis, as it was really played.

        A routine's reference points have the dimension `reference`. Points that form no grid keep
        the dimension `point`, and those that an interruption left out of one are NaN.
        """
        from qeed_lab.runs.labelled import labelled

        data = labelled(self.columns, self.units, self.grid, self.qubits, _variables_of(self))
        if self.all_states is not None:
            data = data.assign_coords(reading=[" ".join(key).strip() for key in self.reading_names])
        about = ("routine", "shots", "started", "calibration_version")
        return data.assign_attrs({key: getattr(self, key) for key in about})

    def figure(self) -> "Figure":
        """The raw data as a matplotlib figure: lines, a map for two axes, or one point's bars."""
        from qeed_lab.plots.drawing import figure_of

        if not len(self.readings):
            raise InputError("the measurement was interrupted before its first point.")
        if not self.kept_share.any():
            raise InputError("post-selection kept no shot. Draw `post_selected()`, which has all.")
        return figure_of(self.panels)

    @property
    def panels(self) -> tuple[Panel, ...]:
        """The raw data, as `figure` draws them."""
        return panels_of(self)

    def __repr__(self) -> str:
        done = f"{len(self.readings):,}" + ("" if self.complete else f" of {self.planned_points:,}")
        return (
            f"<Measurement {self.routine} of {', '.join(self.qubits)}: {done} points of "
            f"{self.shots:,} shots, against {', '.join(self.columns) or 'nothing'}>"
        )

    def as_table(self, source: str) -> Table:
        """The sweep and the first qubit's readings, as a lab's own table would hold them."""
        columns = {f"{k} ({self.units.get(k, '')})": v for k, v in self.columns.items()}
        if self.has_counts:
            shots = shots_taken(self)
            columns |= {"counts": np.rint(self.p1[self.qubits[0]] * shots), "shots": shots}
        else:
            columns |= {"i": self.readings[:, 0].real, "q": self.readings[:, 0].imag}
        columns["point"] = np.arange(len(self.readings))
        return table_of(source, {k: v[self.kept_share > 0] for k, v in columns.items()})

    def _share_from(self, state: int, axis: int) -> NDArray[np.float64]:
        others = tuple(k + 1 for k in range(len(self.qubits)) if k != axis)
        counts = self.readings[:, axis] if self.outcomes else self.readings.sum(axis=others)
        return _shares(counts[:, state:].sum(axis=1), counts.sum(axis=1))

    def _p1(self, axis: int, qubit: str) -> NDArray[np.float64]:
        if self.has_counts:
            return self._share_from(1, axis)
        zero, one = self.setup.qubits[qubit].signal_0, self.setup.qubits[qubit].signal_1
        if zero is None or one is None or zero == one:
            return np.full(len(self.readings), np.nan)
        return ((self.readings[:, axis] - zero) / (one - zero)).real


def distinct_notes(measurements: Iterable[Measurement]) -> list[str]:
    return list(dict.fromkeys(note for each in measurements for note in each.notes))


def shots_taken(measurement: Measurement) -> NDArray[np.int64]:
    """For each point of a measurement that has counts."""
    counts = measurement.readings[:, 0] if measurement.outcomes else measurement.readings
    return counts.sum(axis=tuple(range(1, counts.ndim)))


def readings_of(measurement: Measurement) -> Checked:
    volts, times = measurement.traces, measurement.trace_times
    traces = None if volts is None or times is None else (volts, times)
    by_shot = {k: own for k in BY_SHOT if (own := getattr(measurement, k)) is not None}
    summary, outcomes = measurement.readings, measurement.outcomes
    return Checked(summary, measurement.single_shots, traces, outcomes, by_shot)


def _variables_of(measurement: Measurement) -> dict[str, Any]:
    """Each with its dimensions after the first, which is that of the points."""
    variables: dict[str, Any] = {
        "p1": (("qubit",), np.stack(list(measurement.p1.values()), axis=1))
    }
    if measurement.outcomes:
        variables["qubit_counts"] = ("qubit", "state"), measurement.readings
    elif measurement.has_counts:
        variables["counts"] = (
            tuple(f"state_{qubit}" for qubit in measurement.qubits),
            measurement.readings,
        )
    else:
        variables["signal"] = ("qubit",), measurement.readings
    if leakage := measurement.leakage:
        untold = np.full(len(measurement.readings), np.nan)
        by_qubit = [leakage.get(qubit, untold) for qubit in measurement.qubits]
        variables["leakage"] = ("qubit",), np.stack(by_qubit, axis=1)
    if measurement.single_shots is not None:
        variables["single_shots"] = ("shot", "qubit"), measurement.single_shots
    for name, values in readings_of(measurement).by_shot.items():
        variables[name] = ("shot", "reading")[: values.ndim - 1], values
    if measurement.kept is not None:
        variables["kept_share"] = (), measurement.kept_share
    if measurement.traces is not None:
        variables["trace"] = ("sample",), measurement.traces
        variables["trace_time"] = ("sample",), measurement.trace_times
    return variables


def with_readings(measurement: Measurement, read: Checked) -> Measurement:
    traces, times = read.traces or (None, None)
    by_shot: dict[str, Any] = {name: read.by_shot.get(name) for name in BY_SHOT}
    return replace(
        measurement,
        readings=read.summary,
        outcomes=read.outcomes,
        single_shots=read.single_shots,
        traces=traces,
        trace_times=times,
        **by_shot,
    )


def points_from(measurement: Measurement, first: int) -> Measurement:
    """Without the points before `first`."""
    columns = {name: values[first:] for name, values in measurement.columns.items()}
    read = readings_of(measurement).of_points(first)
    return replace(with_readings(measurement, read), columns=columns)


def _as_bits(read: Checked) -> Outcomes:
    own = read.outcomes or outcomes_in(read.summary)
    return tallied(own.points, own.states > 0, len(read.summary), [2] * len(own.levels), own.counts)


def _shares(counts: NDArray[Any], shots: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(counts / np.where(shots, shots, np.nan))


def _digits(states: NDArray[Any]) -> list[str]:
    return [row.tobytes().decode() for row in states + ord("0")]


def scope_of(measurement: Measurement) -> Scope:
    return measurement._scope


def believed_qubit(measurement: Measurement) -> QubitSettings:
    """What the station believed of the calibrated qubit when it was measured."""
    return measurement.setup.qubits[measurement.subject]


def believed_coupler(measurement: Measurement) -> CouplerSettings:
    return measurement.setup.couplers[measurement._scope.coupler]
