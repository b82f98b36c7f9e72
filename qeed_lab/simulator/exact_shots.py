"""What a played sequence truly does to the qubits, with no error of preparation or readout."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qeed_lab.compiler.schedule import Play
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.compiler.shifts_in_layers import ShiftsInLayers
from qeed_lab.compiler.spectator_phases import SpectatorPhases
from qeed_lab.compiler.stark_phases import StarkPhases
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.shot_steps import ShotSteps
from qeed_lab.dynamics.coupled import Coupled
from qeed_lab.errors import InputError
from qeed_lab.instruments.station import Bench
from qeed_lab.sequences import Sequence
from qeed_lab.simulator.bench import SimulatedBench
from qeed_lab.simulator.cluster_model import model_of, whole_job
from qeed_lab.simulator.cluster_physics import final_states
from qeed_lab.simulator.stages import Stage
from qeed_lab.simulator.truth import TrueQubit

if TYPE_CHECKING:
    from qcodes.station import Station

# Each turns state 0 into a corner of a tetrahedron. The mean over those is that over all states.
_CORNERS = np.array(
    [np.eye(2)]
    + [
        np.array([[1, -each.conjugate()], [each, 1]]) / math.sqrt(3)
        for each in math.sqrt(2) * np.exp(1j * math.tau * np.arange(3) / 3)
    ]
)
_MOST_AMPLITUDES = 2**22
_BEFORE_FLUX = 4e-9
_QUIET = {"frequency_noise": 0.0, "noise_at_1hz": 0.0, "t1": None, "t2": None}


class GateErrors(NamedTuple):
    """Leakage counts as an error in all of them."""

    process: float
    """1 - F of the whole process: the chance that anything goes wrong."""
    average: float
    """The infidelity of the whole, averaged over all its states."""
    by_qubit: dict[str, float]
    """The same for each qubit alone, which is what simultaneous RB estimates."""
    leakage: float
    turns: dict[str, np.ndarray]
    """By qubit, the mean rotation vector in rad that comes before the ideal gate."""


class TrueShot:
    """One point of a sequence, from its start until it is read. Get it from `true_shots`.

    States and gates are those of `qubits`, with the first as the slowest index, in the frames that
    the compiler keeps. Other qubits start in state 0, and may end anywhere. Each figure is a mean
    over `histories` of the noise, which is a power of 2.
    """

    def __init__(
        self,
        qubits: tuple[str, ...],
        model: Coupled,
        truths: dict[str, TrueQubit],
        swings: list[float],
        controls: np.ndarray,
        phases: np.ndarray,
        seed: int,
    ) -> None:
        self.qubits, self.duration = qubits, controls.shape[1] * model.step
        self._model, self._truths, self._controls, self._seed = model, truths, controls, seed
        self._swings = swings
        self._before, self._after = np.exp(1j * phases @ model.ladders.quanta)[..., None]
        own = [list(truths).index(name) for name in qubits]
        order = own + [k for k in range(len(truths)) if k not in own]
        # Where each amplitude lies in the model: an axis for each qubit, and one for all others.
        places = np.arange(model.ladders.size).reshape(model.ladders.levels).transpose(order)
        self._places = places.reshape(*places.shape[: len(own)], -1)
        self._lowest = self._places[(slice(2),) * len(own)].reshape(2 ** len(own), -1)

    def state_error(self, ideal: np.ndarray, histories: int = 256) -> float:
        """1 - F of the state that it makes of all qubits in state 0, against the `ideal` vector."""
        starts = np.outer(np.eye(len(self._lowest))[0], np.ones(histories))
        overlaps = np.tensordot(np.conj(ideal), self._final(starts)[self._lowest], 1)
        return float(1 - (np.abs(overlaps) ** 2).sum())

    def gate_errors(self, ideal: np.ndarray, histories: int = 256) -> GateErrors:
        """Against the `ideal` unitary. Without noise, 4^N histories of N qubits make it exact."""
        count, size = len(self.qubits), len(self._lowest)
        numbers = np.resize(np.random.default_rng(self._seed).permutation(4**count), histories)
        corners = _CORNERS[np.array(np.unravel_index(numbers, (4,) * count))]
        starts = reduce(
            lambda a, b: (a[:, None] * b).reshape(-1, histories), corners[..., 0].swapaxes(1, 2)
        )
        final = self._final(starts)
        kept = float((np.abs(final[self._lowest]) ** 2).sum())
        # With the ideal gate and the preparation undone, each qubit should be back in state 0.
        back = np.tensordot(np.conj(ideal).T, final[self._lowest], 1)
        for k, own in enumerate(corners):
            back = np.einsum("hji,ajbh->aibh", own.conj(), back.reshape(2**k, 2, -1, histories))
        chances = (np.abs(back.reshape(size, -1)) ** 2).sum(axis=1)
        bits = np.indices((2,) * count).reshape(count, -1)
        fidelity = float(chances @ (-0.5) ** bits.sum(axis=0))
        by_qubit, turns = {}, {}
        for k, (name, own) in enumerate(zip(self.qubits, corners, strict=True)):
            leaked = (np.abs(final[np.moveaxis(self._places, k, 0)[2:]]) ** 2).sum()
            by_qubit[name] = float(chances @ bits[k] + leaked)
            stayed, flipped = back.reshape(2**k, 2, -1, histories).swapaxes(0, 1)
            moved = 1j * (flipped * stayed.conj()).sum(axis=(0, 1))
            tilt = np.einsum("h,hi,hj->ij", moved, own[..., 1], own[..., 0].conj())
            tilt += tilt.conj().T
            turns[name] = 3 * np.real([tilt[1, 0], -1j * tilt[1, 0], tilt[0, 0]])
        average = 1 - (size * fidelity + kept) / (size + 1)
        return GateErrors(1 - fidelity, average, by_qubit, 1 - kept, turns)

    def _final(self, starts: np.ndarray) -> np.ndarray:
        size, histories = self._model.ladders.size, starts.shape[1]
        if histories < 2 or histories.bit_count() > 1 or size * histories > _MOST_AMPLITUDES:
            raise InputError(
                f"histories must be a power of 2, from 2 to {_MOST_AMPLITUDES // size:,} for "
                f"{', '.join(self._truths)}. Ask for fewer, or drive fewer qubits."
            )
        states = np.zeros((size, histories), complex)
        states[self._lowest[:, 0]] = starts
        truths = list(self._truths.values())
        played = self._swings, self._controls, self._before * states, self._seed
        return self._after * final_states(self._model, truths, *played)


def true_shots(
    station: "Station", sequence: Sequence, qubits: Iterable[str] = (), *, noise: bool = True
) -> list[TrueShot]:
    """Each point of the `sequence` that was uploaded and started, for some `qubits` or for all.

    The physics is the bench's own, from the bytes that its AWGs play. The compiler says only when
    a shot begins and ends, and where it takes each qubit's x axis to be. Where spins are
    read by parity, a shot runs from the end of `prepare` to the start of `measure`.

    Args:
        station: an open station with a simulated bench.
        sequence: the one that is playing.
        qubits: their names, in the order of the states' indices.
        noise: if false, all noise and decay are left out, which leaves the coherent error.

    Example:
        flip = qeed_lab.Sequence().gate("X180").measure()
        with qeed_lab.open_station("sim_transmon") as station:
            qeed_lab.upload(flip, station, start=True)
            print(qeed_lab.simulator.true_shots(station, flip)[0].state_error(np.array([0, 1])))
    """
    sims = [each for each in station.components.values() if isinstance(each, SimulatedBench)]
    if len(sims) != 1:
        raise InputError("only a simulated bench knows the truth. Use a station that has one.")
    sim, setup = sims[0], Bench.of(station).setup
    named = tuple(dict.fromkeys(qubits)) or tuple(setup.qubits)
    scene, truths, couplers = sim._scene(named, is_timed=True), sim._now(), sim._couplings()
    if not noise:
        truths = {name: each.model_copy(update=_QUIET) for name, each in truths.items()}
    job, played = whole_job(couplers, truths, named), Scheduler(sequence, setup)
    # A pulse after the end is never played. Its phase shows where the qubit's frame has got to.
    for name in job.members:
        sample = 1 / setup.timings[setup.awg_of(name)].sample_rate
        sequence = sequence.play("square", qubit=name, duration=sample, amplitude=0)
    setup = replace(setup, qubits={name: _read_at_once(q) for name, q in setup.qubits.items()})
    scheduler = Scheduler(sequence, setup)
    shifts = StarkPhases(setup), ShiftsInLayers(setup), SpectatorPhases(setup)
    levels = {name: truths[name].levels for name in job.members}
    # By qubit: its carrier as a frequency from 0 Hz, which is how the bench's frames are given.
    carriers = {n: truths[n].lo_frequency + setup.carriers[n].frequency for n in job.members}
    shots, tick = [], 1 / setup.timebase.rate
    windows = list(scene.triggers.steady or scene.triggers.first)
    for index in range(scheduler.points):
        shot, triggers = scheduler.schedule(index), played.schedule(index).triggers
        if len(windows) < max(len(triggers), 1):
            raise InputError("the AWG plays fewer points than this sequence has. Upload it first.")
        end = tick * min(each.start for each in shot.windows if not each.in_prepare)
        begin = tick * shot.prepared if sim._sensors or shot.windows[0].in_prepare else 0.0
        if end <= begin:
            raise InputError(f"point {index + 1} is read at once. Give it a gate or a delay.")
        zero, windows = scene.ends[windows[0]] - tick * triggers[0][0], windows[len(triggers) :]
        # A flux pulse at the very start needs the level that it steps from.
        early = min(_BEFORE_FLUX * scene.tuning.moves(job.members), zero + begin)
        part = scene.cut([(zero + begin - early, zero + end)])
        model, feed = model_of(part, job, truths, couplers, levels, np.zeros(1, int))
        count = round((end - begin) * feed.rate)
        begin = end - count / feed.rate  # another AWG may end the shot between two samples
        controls = _last(feed.stages[0], count)
        times = begin + (np.arange(count) + 0.5) / feed.rate
        plays = {name: [p for p in shot.pulses if p.qubit == name] for name in job.members}
        meant = np.array([_envelope(own[:-1], times, tick) for own in plays.values()])
        phases, followed = [], [each.gained_in(shot) for each in shifts]
        for k, name in enumerate(job.members):
            apart = np.array([*carriers.values()]) - feed.frames[name]
            # Cables and clocks turn all of a qubit's pulses alike, which nothing can observe.
            tones = meant * np.exp(-1j * math.tau * np.outer(apart, times))
            gains = np.linalg.lstsq(tones.T, controls[k])[0]
            axis = np.angle(gains[k]) if meant[k].any() else 0.0
            # Heat goes on turning the frame from the end until that last pulse.
            last = plays[name][-1]
            since = sum(np.diff(of(name, [end / tick, last.start]))[0] for of in followed)
            first, final = math.tau * apart[k] * np.array([begin, end]) - axis
            phases.append((-first, final - last.phase - since))
        own = {name: truths[name] for name in job.members}
        swings = [noise * each for each in feed.swings]
        shots.append(TrueShot(named, model, own, swings, controls, np.array(phases).T, index))
    return shots


def _read_at_once(qubit: QubitSettings) -> QubitSettings:
    """Without the steps and gates by which its state is got from a parity."""
    if not qubit.partner:
        return qubit
    alone = dict.fromkeys(("partner", "readout_level", "readout_window"))
    steps = {"prepare": qubit.as_played(qubit.prepare), "measure": ShotSteps()}
    return qubit.model_copy(update=alone | steps)


def _last(stages: list[Stage], count: int) -> np.ndarray:
    """The controls of the last `count` samples. The first level also holds before its stage."""
    parts = []
    for level, held, samples in [Stage(stages[0].level, count, stages[0].samples[:, :0]), *stages]:
        parts += [np.repeat(level[:, None], min(held, count), axis=1), samples]
    return np.concatenate(parts, axis=1)[:, -count:]


def _envelope(plays: list[Play], times: np.ndarray, tick: float) -> np.ndarray:
    total = np.zeros(len(times), complex)
    for play in plays:
        during = slice(*times.searchsorted(tick * (play.start + np.array([0, play.length]))))
        since = times[during] - tick * play.start
        turned = np.exp(1j * (play.phase - math.tau * play.drive_offset * since))
        total[during] += play.amplitude * turned * play.bent(play.pulse.envelope(since))
    return total
