"""The stages that every calibration routine has."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.store.precision import known_errors
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.ports import BasebandPortSettings, IqPortSettings, Mixer
from qeed_lab.device.setup import AwgView, QubitSettings, Setup
from qeed_lab.device.wiring import detuning_port
from qeed_lab.errors import InputError, quoted, unknown
from qeed_lab.files.tables import Table
from qeed_lab.fitting.results import Fit
from qeed_lab.instruments.digitiser import Digitiser
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.library import plain_pulse
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.pair_gates import PAIR_GATES, PairGate, pair_gate
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.tables.options import TableOptions
from qeed_lab.units import computed

Options = TypeVar("Options", bound=RoutineOptions)
Subjects = Callable[[Setup, list[str]], list[str]]
"""From the qubits that are being calibrated, the qubits or couplers that a task is for."""


@dataclass(frozen=True)
class Target:
    """The qubit to calibrate: its `name`, and in `qubit` the settings that the station believes.

    `max_volts` is the largest |I + iQ| that is sure to be accepted, and `max_readout_volts` the
    same for its readout tone. `errors` has the standard deviations of measured settings.
    `sources` are those of the routine's `sources` that have not failed in this run.
    `readout_levels` are the lowest and highest that the port of its readout point can reach.
    `flux_volts` are the same for its flux port, counted from the idle level.
    """

    name: str
    qubit: QubitSettings
    setup: AwgView
    max_volts: float
    max_readout_volts: float = 0.0
    has_digitiser: bool = False
    longest_window: float | None = None
    errors: Mapping[str, float] = field(default_factory=dict)
    sources: tuple[str, ...] = ()
    readout_levels: tuple[float, float] = (0.0, 0.0)
    flux_volts: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def on(cls, bench: Bench, qubit: str | None) -> "Target":
        whole = bench.setup
        name = whole.qubit_named(qubit)
        setup, settings = whole.on(whole.awg_of(name)), whole.qubits[name]
        tone = 0.0
        if port := settings.readout_port:
            tone = room_on(bench, whole, port)
        has_digitiser = isinstance(bench.readout, Digitiser)
        room = _room(bench, setup.awg, settings) * _left_by_cancelling(whole, settings)
        window = bench.readout.longest_window if isinstance(bench.readout, Digitiser) else None
        errors, point = known_errors(bench, name), settings.partner and settings.readout_point
        levels = _ends(bench, point.port)[0] if point else (0.0, 0.0)
        (low, high), rest = _ends(bench, settings.flux_port) if settings.flux_port else ((0, 0), 0)
        reach = levels, (low - rest, high - rest)
        return cls(name, settings, setup, room, tone, has_digitiser, window, errors, (), *reach)

    @property
    def sample_rate(self) -> float:
        """Of the qubit's AWG, in samples a second."""
        return self.setup.sample_rate

    @property
    def max_rabi(self) -> float:
        """The Rabi frequency that is sure to be within reach."""
        compression = self.qubit.compression
        volts = min(self.max_volts, (4 * compression) ** -0.5 if compression > 0 else 1e3)
        return self.qubit.rabi_per_volt * volts * (1 - compression * volts**2)

    def gates(self, *names: str) -> Sequence:
        """These gates on this qubit, one after another."""
        return Sequence().then(*(Sequence().gate(name, qubit=self.name) for name in names))

    def wait(self, seconds: float) -> Sequence:
        """A delay on this qubit, of any length."""
        with computed():
            return Sequence().delay(float(seconds), qubit=self.name)

    def cosine(self, gate: str, duration: float | None = None) -> Pulse:
        """The plain pulse, whatever the qubit's gates hold."""
        pulse = plain_pulse("cosine", Gate.parse(gate), duration or self.qubit.gate_duration)
        return pulse.with_drag(self.qubit.drag, self.qubit.anharmonicity).on_grid(self.sample_rate)

    def probe(self, degrees: float, duration: float) -> Pulse:
        """A cosine pulse without DRAG that turns so far, or as far as the drive reaches."""
        half_turn = self.cosine("X180", duration).with_drag(0)
        return half_turn.changed(amplitude=min(degrees / 180, self.max_rabi / half_turn.max_rabi))

    def pulse(self, gate: Gate | str | None = None, given: PulseLike | None = None) -> Pulse:
        """The pulse that was given, or else the one with which the qubit plays `gate` or X180."""
        if given is not None:
            return load_pulse(given).on_grid(self.sample_rate)
        pulse, phase = self.qubit.gate_pulse(Gate.parse(gate or "X180"))
        return pulse.with_phase(phase).on_grid(self.sample_rate)

    def on_grid(self, times: ArrayLike) -> list[float]:
        """The distinct times that can really be played."""
        return sorted({self.setup.played(time) for time in np.ravel(times).tolist()})


def _left_by_cancelling(setup: Setup, qubit: QubitSettings) -> float:
    """The share of a line's range that is free while its neighbours use all of theirs."""
    volts = sum(each.share * setup.qubits[k].max_voltage for k, each in qubit.to_cancel.items())
    return max(1 - volts / qubit.max_voltage, 0.5)


def room_on(bench: Bench, setup: Setup, port: str) -> float:
    """The largest |I + iQ| that an I/Q port is sure to accept."""
    return _room(bench, setup.awg_of(port), setup.wiring.find(port, IqPortSettings)[1])


def _room(bench: Bench, awg: str, line: Mixer) -> float:
    rooms = []
    for number, rest in (
        (line.i_channel, line.mixer_offset_i),
        (line.q_channel, line.mixer_offset_q),
    ):
        channel = bench.all_awgs[awg].channel_settings(number)
        rooms += [channel.amplitude / 2 - abs(rest - channel.offset), line.max_voltage - abs(rest)]
    return 0.99 * (min(line.mixer_gain, 1) * (1 - line.mixer_phase**2)) * min(rooms)


@dataclass(frozen=True)
class Pair:
    """The coupler to calibrate, and its two qubits.

    `coupling_volts` are the ends of what its line accepts, and `detuning_volts` is how far the
    other line can move from its rest. Both are 0 for a coupling that lacks a line.
    """

    name: str
    coupler: CouplerSettings
    first: Target
    second: Target
    coupling_volts: tuple[float, float] = (0.0, 0.0)
    detuning_volts: float = 0.0

    @classmethod
    def on(cls, bench: Bench, name: str) -> "Pair":
        coupler = bench.couplers[name].settings
        first, second = (Target.on(bench, qubit) for qubit in coupler.qubits)
        if not coupler.has_gates:
            return cls(name, coupler, first, second)
        ends = _ends(bench, name)[0]
        if not coupler.has_swaps:
            return cls(name, coupler, first, second, ends)
        (low, high), rest = _ends(bench, detuning_port(name))
        return cls(name, coupler, first, second, ends, min(high - rest, rest - low))

    @property
    def names(self) -> list[str]:
        return list(self.coupler.qubits)

    def gate(self, name: str | None) -> PairGate:
        """By default the first of its native gates."""
        self.coupler.check_has_gates()
        gate = pair_gate(name or self.coupler.native_gates[0])
        if gate is None:
            raise unknown("two-qubit gate", name, PAIR_GATES)
        self.coupler.check_gate(gate)
        return gate

    def swap(self, name: str | None = None) -> PairGate:
        """The same, for a routine that brings the two qubits into resonance."""
        if (gate := self.gate(name)).is_diagonal:
            own = "`chevron`, `cz_leakage`" if self.coupler.has_flux_cz else "`exchange`"
            raise InputError(
                f"this routine measures swaps, and {self.name}'s {gate.name} is none. Its routines "
                f"are {own}, `conditional_phase` and `gate_phases`, or `tune_up_pair` for all."
            )
        return gate

    def being_tuned(self, gate: PairGate) -> dict[str, Any]:
        """Settings for a plan that tunes this gate, which then needs no note that nobody has."""
        return {"phases": {gate.name: (0.0, 0.0, 0.0), **self.coupler.phases}}


def _ends(bench: Bench, name: str) -> tuple[tuple[float, float], float]:
    """A baseband port's or a virtual gate's lowest and highest volts, and those at rest."""
    wiring, full_scales = bench.setup.wiring, {}
    for key, port in wiring.ports.items():
        if isinstance(port, BasebandPortSettings):
            channel = bench.all_awgs[port.awg or ""].channel_settings(port.channel)
            half = channel.amplitude / 2
            full_scales[key] = channel.offset - half, channel.offset + half
    return wiring.reach(name, full_scales), wiring.find(name, BasebandPortSettings)[1].idle_voltage


def no_update(fit: Fit, measurement: Measurement, now: Any) -> dict[str, Any]:
    return {}


@dataclass(frozen=True)
class Routine(Generic[Options]):
    """A measurement that `calibrate` can run, save, resume, fit, report and store.

    Args:
        name: what runs, reports and the store call it.
        options: a subclass of `RoutineOptions`.
        plan: `plan(target, options)` says what to play, usually through `plan_of`.
        fit: `fit(measurement)` needs only what was saved. A `reason` in the result rejects it.
        update: `update(fit, measurement, now)` gives the settings to change, for an accepted fit.
            `now` has the present ones. Count from those in `measurement.setup`, so that applying
            it twice does no harm.
        fit_table: `fit_table(table, options)` lets a lab's own routine fit tables too.
        on_pair: the target is a coupler, with its qubits as `first` and `second`.
        ignores_zz: a small shift of the qubit's frequency cannot bias the result, so it may be
            played while coupled neighbours are driven.
        sources: `sources(setup, name, options)` lists the other qubits whose effect it measures.
            The plan finds those that work in `target.sources`.
        subjects: `subjects(setup, qubits)` lists those that it is for, if it is not for each of
            these qubits, or with `on_pair` for each of their couplers.
    """

    name: str
    options: type[Options]
    plan: Callable[[Any, Options], Plan]
    fit: Callable[[Measurement], Fit]
    update: Callable[[Fit, Measurement, Any], dict[str, Any]] = no_update
    fit_table: Callable[[Table, TableOptions], Fit] | None = None
    on_pair: bool = False
    ignores_zz: bool = False
    sources: Callable[[Setup, str, Options], list[str]] | None = None
    subjects: Subjects | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", self.name):
            raise InputError(
                f"{quoted(self.name)} cannot name a routine. Use letters, digits and _."
            )
        if not (isinstance(self.options, type) and issubclass(self.options, RoutineOptions)):
            raise InputError(f"the options of {self.name} must be a subclass of RoutineOptions.")
        # Options were doubted when they were read. What these two work out from them is SI.
        for stage in ("plan", "update"):
            object.__setattr__(self, stage, computed()(getattr(self, stage)))

    def __repr__(self) -> str:
        return f"<Routine {self.name}, with the options {', '.join(self.options.model_fields)}>"


def target_on(bench: Bench, name: str) -> Target | Pair:
    return (Pair if name in bench.couplers else Target).on(bench, name)


def couplers_of(setup: Setup, qubits: list[str]) -> list[str]:
    return [name for name, each in setup.couplers.items() if set(each.qubits) & set(qubits)]


def qubits_of(bench: Bench, name: str) -> tuple[str, ...]:
    """A coupler's two, or a qubit itself."""
    return bench.couplers[name].settings.qubits if name in bench.couplers else (name,)
