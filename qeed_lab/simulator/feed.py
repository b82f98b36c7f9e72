"""From the connectors to the controls of some qubits: mixers, crosstalk, lines and heat."""

import hashlib
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.signal import lfilter

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.errors import InputError
from qeed_lab.simulator.drive_line import DriveLine
from qeed_lab.simulator.flux_lines import TrueArcLine, TrueFluxLines
from qeed_lab.simulator.plungers import Loading, gate_of, gated
from qeed_lab.simulator.scene import Line, Scene
from qeed_lab.simulator.signals import Signal
from qeed_lab.simulator.stages import Runs, Stage, stages_of
from qeed_lab.simulator.truth import TrueQubit

# The most that an LO may turn against a qubit's frame within one step, in cycles.
_LARGEST_TURN = 0.06
# In volts: an LO that leaks less is taken as nulled.
_NULLED = 1e-3
# In s: after such a wait, a qubit that has not been driven is taken to be fresh.
_SHORTEST_RESET = 5e-6

Sources = dict[float, list[tuple[complex, TrueQubit]]]


def sources_of(qubit: str, truths: Mapping[str, TrueQubit]) -> Sources:
    """By LO, with its own first: each mixer that reaches this qubit, and by what factor."""
    own = truths[qubit]
    sources: Sources = {own.lo_frequency: [(1, own)]}
    for name, entry in own.crosstalk.items():
        sources.setdefault(truths[name].lo_frequency, []).append((entry.factor, truths[name]))
    return sources


class Feed:
    """The controls that `dynamics.coupled` takes, as the `stages` of each distinct window.

    `frames` has the members' names, each with the LO in whose frame it is followed. Those in
    `driven` get their drives, and each of `hops` its lines. `copies` has, for each of the
    `windows`, the number of its stages, and `waits` the time since the last trigger before them.
    If it `is_tuned`, they are those that `dynamics.tuned` takes.
    """

    def __init__(
        self,
        scene: Scene,
        truths: Mapping[str, TrueQubit],
        frames: Mapping[str, float],
        driven: Sequence[str],
        hops: Sequence[CouplerLines],
        windows: np.ndarray,
        *,
        is_tuned: bool = False,
    ) -> None:
        self.frames, self._names, self._truths, self._hops = frames, list(frames), truths, hops
        self._sources = {name: sources_of(name, truths) for name in driven}
        mixers = [m for own in self._sources.values() for each in own.values() for _, m in each]
        wired = [line for mixer in mixers for line in mixer.lines]
        wired += [line for hop in hops for line in lines_of(hop) if line]
        self._shifts = {name: scene.shifts[name] for name in driven if name in scene.shifts}
        wired += [line for own in self._shifts.values() for line in own]
        self.swings = [scene.noise(lines_of(hop)[0]) / (hop.e_fold or math.inf) for hop in hops]
        """Of each hop's J from shot to shot, as a share of it, and 1 for each row of flux noise."""
        self.swings += [1.0] * len(frames) * is_tuned
        arcs = {n: arc for n, arc in scene.tuning.arcs.items() if is_tuned and n in frames}
        self._arc_lines = [scene.gates[arc.qubit.flux_gate or ""].line for arc in arcs.values()]
        wired += self._arc_lines
        wired.sort(key=lambda line: -scene.rate(line[0]))
        self._rate = rate = scene.rate(wired[0][0])
        self._gates = {n: gate_of(p, scene) for n in driven if (p := truths[n].plunger)}
        lines: list[Line | Signal] = [*dict.fromkeys(wired), *self._gates.values()]
        self._row = {line: k for k, line in enumerate(lines)}
        # A row for each member and LO: the member's line, and how far that LO is from its frame.
        self._drives = [
            (name, DriveLine(truths[name], rate, lo), lo - frames[name])
            for name, own in self._sources.items()
            for lo in own
            if lo == truths[name].lo_frequency or abs(truths[name].frequency - lo) < rate
        ]
        self._flux = [TrueFluxLines(hop, rate) for hop in hops]
        self._arcs = {n: TrueArcLine(arcs[n], scene.tuning.resting[n], rate) for n in arcs}
        beats = np.array([apart for *_, apart in self._drives])
        self._parts = max(math.ceil(np.abs(beats).max() / rate / _LARGEST_TURN), 1)
        self.rate = rate * self._parts
        self.stages: list[list[Stage]] = []
        self.loadings: dict[str, list[Loading]] = {name: [] for name in self._gates}
        resets = not any(truths[name].plunger or truths[name].carries_over for name in driven)
        numbers, copies, waits = dict[bytes, int](), [], []
        for window, runs in zip(windows, scene.runs(lines, windows, resets=resets), strict=True):
            runs, end = self._mixed(runs), scene.ends[window]
            # On several AWGs, each pass of the loop brings the same windows again.
            key = hashlib.sha256(np.round([runs.follows_readout, *(beats * end % 1)], 6).tobytes())
            key.update(runs.values.tobytes() + runs.counts.tobytes())
            copies.append(numbers.setdefault(key.digest(), len(self.stages)))
            if copies[-1] == len(self.stages):
                self.stages.append(self._staged(runs, end))
                whole = sum(stage.length for stage in self.stages[-1])
                waits.append(max(runs.counts.sum() / rate - whole / self.rate, 0))
        self.copies = np.array(copies)
        self.waits = np.array(waits)[self.copies]

    def _mixed(self, runs: Runs) -> Runs:
        """Rows of volts for each of `_drives`, two for each hop, `_shifts` and arcs."""
        volts, rows = runs.values, []
        for name, sources in self._sources.items():
            own = np.array(
                [
                    sum(
                        f * m.mixed(*(volts[self._row[n]] for n in m.lines)) for f, m in sources[lo]
                    )
                    for lo in (line.lo for each, line, _ in self._drives if each == name)
                ]
            )
            if plunger := self._truths[name].plunger:
                gate = volts[self._row[self._gates[name]]]
                own, loading = gated(plunger, own, gate, runs.counts / self._rate)
                self.loadings[name].append(loading)
            rows += list(own)
        for line in (line for hop in self._hops for line in lines_of(hop)):
            rows.append(volts[self._row[line]] if line else np.zeros(len(runs.counts)))
        for slopes in self._shifts.values():
            rows.append(sum(slope * volts[self._row[line]] for line, slope in slopes.items()))
        rows += [volts[self._row[line]] for line in self._arc_lines]
        runs = runs._replace(values=np.array(rows))
        return self._since_reset(runs) if self._arcs and runs.follows_readout else runs

    def _since_reset(self, runs: Runs) -> Runs:
        """Without what is left of the last shot's flux, before a long wait and the first drive."""
        drives = runs.values[: len(self._drives)]
        undriven = np.r_[(drives != drives[:, :1]).any(axis=0), True].argmax()
        if not undriven or runs.counts[(wait := runs.counts[:undriven].argmax())] < (
            _SHORTEST_RESET * self._rate
        ):
            return runs
        counts = np.r_[runs.counts[: wait + 1].sum(), runs.counts[wait + 1 :]]
        return Runs(runs.values[:, wait:], counts)

    def _staged(self, runs: Runs, end: float) -> list[Stage]:
        """`end` is the window's time since all LOs were in phase."""
        wires = (*self._flux, *self._arcs.values())
        lead, stages = max((each.lead for each in wires), default=0), []
        settling = [own[1].settling for own in self._drives] + [each.settling for each in wires]
        for level, held, volts in stages_of(runs, max(settling) + lead):
            if early := min(lead, held) if held else lead:
                volts = np.c_[np.repeat(level[:, None], early, axis=1), volts]
            stages.append(Stage(level, max(held - early, 0), volts))
        now, felt = end - sum(stage.length for stage in stages) / self._rate, []
        for stage in stages:
            felt.append(self._felt(stage, now + stage.held / self._rate))
            now += stage.length / self._rate
        for name in self._sources:
            if self._truths[name].heat_shift:
                self._heat(name, felt)
        return felt

    def _felt(self, volts: Stage, begins: float) -> Stage:
        count, parts, step = len(self._names), self._parts, 1 / self.rate
        level = np.zeros(2 * count + len(self.swings), complex)
        samples = np.zeros((len(level), volts.samples.shape[1] * parts), complex)
        for row, (name, line, apart) in enumerate(self._drives):
            own = line.felt(Stage(volts.level[row], volts.held, volts.samples[row]))
            changing = np.repeat(own.samples, parts) if parts > 1 else own.samples
            if apart:
                truth = self._truths[name]
                is_own = line.lo == truth.lo_frequency
                if is_own and volts.held and abs(own.level) > _NULLED * truth.rabi_per_volt:
                    raise InputError(
                        f"the simulator needs the LO of {name} to be nulled at rest, since it "
                        "swaps with a qubit on another LO. Remove its leakage."
                    )
                # Holding the turned drive for a step would weaken it, which a mixer does not.
                offset = truth.frequency - line.lo
                droop = np.sinc((offset + apart) * step) / np.sinc(offset * step)
                times = begins + (np.arange(len(changing)) + 0.5) * step
                changing = (changing - own.level) * np.exp(-1j * math.tau * apart * times) / droop
            else:
                level[self._names.index(name)] += own.level
            samples[self._names.index(name)] += changing
        for k, (hop, flux) in enumerate(zip(self._hops, self._flux, strict=True)):
            lines = slice(len(self._drives) + 2 * k, len(self._drives) + 2 * k + 2)
            own = flux.felt(Stage(volts.level[lines].real, volts.held, volts.samples[lines].real))
            rows = [2 * count + k, count + self._names.index(hop.qubits[1])]
            level[rows] += own.level
            samples[rows] += np.repeat(own.samples, parts, axis=1)
        for row, name in enumerate(self._shifts, len(self._drives) + 2 * len(self._hops)):
            level[count + self._names.index(name)] += volts.level[row]
            samples[count + self._names.index(name)] += np.repeat(volts.samples[row], parts)
        for row, (name, arc) in enumerate(self._arcs.items(), -len(self._arcs)):
            own = arc.felt(Stage(volts.level[row].real, volts.held, volts.samples[row].real))
            rows = [count + self._names.index(name), self._names.index(name) - count]
            level[rows] += own.level
            for place, each in zip(rows, own.samples, strict=True):
                samples[place] += _spread(each, parts)
        return Stage(level, volts.held * parts, samples)

    def _heat(self, name: str, stages: list[Stage]) -> None:
        """Add the shift that follows the drive's power. A hold gets the mean of its own."""
        truth, row = self._truths[name], self._names.index(name)
        per_power = truth.heat_shift / (truth.rabi_per_volt or math.inf) ** 2
        lag, now = truth.heat_time * self.rate, 0.0
        kept = math.exp(-1 / lag)
        for level, held, samples in stages:
            steady = per_power * abs(level[row]) ** 2
            if held:
                gone = -math.expm1(-held / lag)
                level[len(self._names) + row] += steady + (now - steady) * gone * lag / held
                now += (steady - now) * gone
            if samples.shape[1]:
                aims = per_power * np.abs(samples[row]) ** 2
                shifts = lfilter([1 - kept], [1, -kept], aims, zi=[kept * now])[0]
                samples[len(self._names) + row] += (np.r_[now, shifts[:-1]] + shifts) / 2
                now = shifts[-1]


def _spread(samples: np.ndarray, parts: int) -> np.ndarray:
    """Means and first moments, with each sample cut into parts along a straight line."""
    if parts == 1:
        return samples
    weights = 12 * ((np.arange(parts) + 0.5) / parts - 0.5) + 1j / parts
    return (samples.real[:, None] + samples.imag[:, None] * weights).ravel()


def lines_of(coupler: CouplerLines) -> list[Line | None]:
    """The line that sets the coupling, and the one that detunes, where it has them."""
    return [(coupler.awg, n) if n else None for n in (coupler.channel, coupler.detuning_channel)]
