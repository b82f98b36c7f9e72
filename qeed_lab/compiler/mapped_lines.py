"""From volts at the sample, on virtual gates and ports, to volts at the outputs of the AWGs."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from qeed_lab.compiler.baseband import Change, changes_on, in_samples, overlapping
from qeed_lab.compiler.bias_tee import InStep, discharge_length, stair_time, through_bias_tee
from qeed_lab.compiler.blocks import SHORTEST_HOLD
from qeed_lab.compiler.schedule import Envelope, Level, Schedule
from qeed_lab.device.line_maps import LineMap
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

_ROUNDING = 1 + 1e-12
_MOST_NAMED = 3
_LONGEST_JOINED = 2**16


class _Move(NamedTuple):
    """At `start` a source steps by `step` to `level`, counted from idle, and `wave` is added."""

    source: int
    start: int
    step: float
    level: float
    wave: Reals

    @property
    def length(self) -> int:
        return len(self.wave)


_Group = tuple[int, int, list[_Move]]


def notes_on_resampling(setup: Setup) -> Iterator[str]:
    """For each map that has an AWG whose samples do not begin where those of its clock do."""
    time = setup.timebase
    for name, lines in setup.wiring.maps.items():
        clock = lines.clock
        for awg in dict.fromkeys(port.awg or "" for port in lines.ports.values()):
            size = time.per_sample[awg]
            if time.per_sample[clock] % size or (time.leads[awg] - time.leads[clock]) % size:
                yield (
                    f"the gates of {name} are timed in the samples of {clock}. Those of {awg} do "
                    "not coincide with them, so each plays the mean over its own length"
                )


class MappedLines:
    """The outputs of one map's ports through one shot."""

    def __init__(self, whole: Schedule, lines: LineMap, setup: Setup) -> None:
        self._whole, self._lines, self._time = whole, lines, setup.timebase
        self._timings = setup.timings
        self._idle = lines.sources
        self._awgs = {name: port.awg or "" for name, port in lines.ports.items()}
        self._outputs = {
            name: cast(BasebandPortSettings, setup.wiring.outputs[name]) for name in lines.ports
        }
        self._events: dict[str, list[Level | Envelope]] = {name: [] for name in self._idle}
        for event in whole.events:
            if isinstance(event, Level | Envelope) and event.port in self._events:
                self._events[event.port].append(event)

    def played(self) -> Iterator[tuple[str, list[Level | Envelope], int]]:
        """For each port that moves: its AWG, and in that AWG's samples its events and their end."""
        changes = self._changes()
        tees = {k: port for k, port in self._outputs.items() if port.bias_tee and changes[k]}
        rates = {name: self._timings[self._awgs[name]].sample_rate for name in tees}
        # The tees are discharged together, so the gates move along one line meanwhile.
        discharge = max(
            (discharge_length(changes[k], tees[k]) / rates[k] for k in tees), default=0.0
        )
        stair = min(map(stair_time, tees.values()), default=0.0)
        for name, own in changes.items():
            awg = self._awgs[name]
            if name in tees:
                rate, end = rates[name], self._time.sample_at(awg, self._whole.length)
                held = int(stair * rate) if stair * rate > self._shortest_hold(awg) + 1 else 0
                in_step = InStep(round(discharge * rate), held, self._check)
                yield awg, *through_bias_tee(own, tees[name], end, rate, in_step)
            elif own:
                yield awg, [e for change in own for e in self._as_events(change)], own[-1].end

    def _as_events(self, change: Change) -> Iterator[Level | Envelope]:
        self._check(change)
        yield Level(change.port, change.start, 0, change.level)
        if len(samples := change.samples):
            yield Envelope(change.port, change.start, len(samples), samples - change.level)

    def _changes(self) -> dict[str, list[Change]]:
        lines, changes = self._lines, dict[str, list[Change]]()
        of_gates = [move for gate in lines.gates for move in self._moves(gate, lines.clock)]
        for awg in dict.fromkeys(self._awgs.values()):
            ports = [name for name in lines.ports if self._awgs[name] == awg]
            moves = [self._resampled(move, awg) for move in of_gates]
            moves += [move for name in ports for move in self._moves(name, awg)]
            changes |= self._summed(moves, awg)
        return changes

    def _moves(self, source: str, awg: str) -> Iterator[_Move]:
        if not self._events[source]:
            return
        events = [in_samples(each, self._time, awg) for each in self._events[source]]
        if source in self._lines.gates and min(e.start for e in events) < (first := self._first):
            events = [each._replace(start=max(each.start, first)) for each in events]
        index, idle, before = list(self._idle).index(source), self._idle[source], 0.0
        for change in changes_on(source, events, idle):
            level = change.level - idle
            yield _Move(index, change.start, level - before, level, change.samples - change.level)
            before = level

    @property
    def _first(self) -> int:
        """The clock's first sample that begins once every AWG of the map is playing."""
        time, clock = self._time, self._lines.clock
        tick = max(time.first_event(awg) - time.leads[awg] for awg in self._awgs.values())
        return time.sample_at(clock, time.next_edge(clock, tick))

    def _resampled(self, move: _Move, awg: str) -> _Move:
        """Each sample of `awg` is the mean of what the clock's AWG plays meanwhile."""
        time, clock = self._time, self._lines.clock
        own, size = time.per_sample[clock], time.per_sample[awg]
        start, late = divmod(move.start * own - time.leads[clock] + time.leads[awg], size)
        if own == size and not late:
            return move._replace(start=start)
        edges = np.r_[0, late / size + np.arange(move.length + 1) * (own / size)]
        areas = np.r_[0, np.cumsum(np.r_[-move.step, move.wave] * np.diff(edges))]
        count = -(-(late + move.length * own) // size)
        wave = np.diff(np.interp(np.arange(count + 1), edges, areas))
        return move._replace(start=start, wave=wave)

    def _summed(self, moves: list[_Move], awg: str) -> dict[str, list[Change]]:
        rows = {name: row for row, name in enumerate(self._lines.ports) if self._awgs[name] == awg}
        weights = self._lines.weights[list(rows.values())]
        rests = np.array([self._outputs[name].idle_voltage for name in rows])
        levels, changes = np.zeros(len(self._idle)), {name: list[Change]() for name in rows}
        for start, end, group in _joined(overlapping(moves), self._shortest_hold(awg)):
            sources = sorted({move.source for move in group})
            before, steps = rests + weights @ levels, np.zeros((len(sources), end - start + 1))
            for move in group:
                steps[sources.index(move.source), move.start - start] += move.step
                levels[move.source] = move.level
            added = np.cumsum(steps[:, :-1], axis=1)
            for move in group:
                added[sources.index(move.source), move.start - start :][: move.length] += move.wave
            own, after = weights[:, sources], (rests + weights @ levels).tolist()
            samples, names = before[:, None] + own @ added, list(rows)
            for row in np.flatnonzero(own.any(axis=1)).tolist():
                changes[names[row]].append(Change(names[row], start, samples[row], after[row]))
        return changes

    def _shortest_hold(self, awg: str) -> int:
        """Below this, a level is stored as samples anyway, and is quicker to work out so."""
        return 0 if self._timings[awg].shortest else SHORTEST_HOLD

    def _check(self, change: Change) -> None:
        port, samples = self._outputs[change.port], change.samples
        limit = port.max_voltage * _ROUNDING
        if abs(change.level) <= limit and (not len(samples) or np.abs(samples).max() <= limit):
            return
        volts, awg = np.append(samples, change.level), self._awgs[change.port]
        worst = int(np.abs(volts).argmax())
        tick = (change.start + worst) * self._time.per_sample[awg] - self._time.leads[awg]
        line = self._lines.ports[change.port]
        behind = [f"{line.attenuation:g} dB of attenuation"] * bool(line.attenuation)
        behind += ["its bias tee"] * bool(line.bias_tee)
        raise InputError(
            f"{self._cause(change.port, tick, float(volts[worst]))} would take {change.port} to "
            f"{show(float(volts[worst]), 'V', 5)} at its AWG"
            + (f", to make up for {' and '.join(behind)}" if behind else "")
            + f". That is over its max_voltage of {show(port.max_voltage, 'V')}. Use lower "
            + ("or shorter levels." if line.bias_tee else "levels.")
        )

    def _cause(self, port: str, tick: int, volts: float) -> str:
        """The steps that push the port furthest towards `volts` at that tick."""
        weights = self._lines.weights[list(self._lines.ports).index(port)]
        slack, pushes = self._time.per_sample[self._lines.clock] // 2, []
        for (source, idle), weight in zip(self._idle.items(), weights, strict=True):
            begun = [each for each in self._events[source] if each.start <= tick + slack]
            begun.sort(key=lambda each: each.start)
            for level in [each for each in begun if isinstance(each, Level)][-1:]:
                text = f"the level of {show(level.volts, 'V')} on {source}{_at(level)}"
                pushes.append((weight * (level.volts - idle) * volts, text))
            for each in begun:
                if isinstance(each, Envelope) and each.start + each.length + slack > tick:
                    peak = float(each.volts[np.abs(each.volts).argmax()])
                    text = f"the pulse of {show(peak, 'V')} on {source}{_at(each)}"
                    pushes.append((weight * peak * volts, text))
        named = [text for push, text in sorted(pushes, reverse=True)[:_MOST_NAMED] if push > 0]
        when = show(max(tick, 0) / self._time.rate, "s", 6)
        if tick >= self._whole.length or not named:
            is_tee = self._outputs[port].bias_tee
            named = ["discharging its bias tee" if is_tee else "the idle level"]
        return f"at {when}, {' with '.join(named)}"


def _joined(groups: Iterable[_Group], gap: int) -> list[_Group]:
    """Groups that are less than `gap` apart, as one."""
    joined: list[_Group] = []
    for start, end, moves in groups:
        if joined and start - joined[-1][1] < gap and end - joined[-1][0] < _LONGEST_JOINED:
            start, _, earlier = joined.pop()
            moves = earlier + moves
        joined.append((start, end, moves))
    return joined


def _at(event: Level | Envelope) -> str:
    return f" ({event.place})" if event.place else ""
