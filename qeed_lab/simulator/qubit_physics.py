"""The populations of a lone qubit at each readout trigger."""

import math

import numpy as np

from qeed_lab.dynamics.ladder import level_energies, parts_per_sample
from qeed_lab.dynamics.lindblad import Decay, hold, play
from qeed_lab.simulator.slow_noise import ever_finer
from qeed_lab.simulator.stages import Stage
from qeed_lab.simulator.truth import TrueQubit


def excitation(qubit: TrueQubit, stages: list[Stage], rate: float, spread: float) -> float:
    """The largest amplitude that the drive can move, to first order.

    The qubit may lie anywhere within `spread` of its frequency.
    """
    offset, total = qubit.frequency - qubit.lo_frequency, 0.0
    gap = max(abs(offset) - spread, 1e-9)
    for level, held, samples in stages:
        total += abs(level[0]) * min(math.pi * (held + samples.shape[1]) / rate, 0.5 / gap)
        if total > 1 or not (drive := (samples[0] - level[0]) * (math.pi / rate)).any():
            continue
        piece = int(np.clip(rate / (8 * spread + 1), 1, len(drive)))
        drive = np.r_[drive, np.zeros(piece + -len(drive) % piece)].reshape(-1, piece)
        for axis, step in enumerate((piece, 1)):
            turn = np.exp(1j * math.tau * offset / rate * step * np.arange(drive.shape[axis]))
            drive *= np.expand_dims(turn, 1 - axis)
        moved = np.cumsum(drive).reshape(drive.shape)
        # Beside its frequency: the spectrum of means over pieces, which drop what is far away.
        count = 2 * len(moved)
        beside = np.fft.fft(np.diff(moved.mean(axis=1), prepend=0), count)
        beside = beside[np.abs(np.fft.fftfreq(count, piece / rate)) <= spread]
        total += max(np.abs(moved).max(), np.abs(beside).max())
    return total


def populations(
    qubit: TrueQubit, lanes: list[list[Stage]], rate: float, starts: np.ndarray
) -> np.ndarray:
    """(lanes, levels) from such `starts`, averaged over the slow frequency noise.

    The drive is the first row of the stages.
    """
    staged = [[Stage(s.level[0], s.held, s.samples[0]) for s in stages] for stages in lanes]
    found = np.zeros((len(staged), qubit.levels))
    unsettled = {
        number: ever_finer(qubit.frequency_noise, stages, rate, qubit.levels)
        for number, stages in enumerate(staged)
    }
    while unsettled:
        nodes = {number: next(each) for number, each in unsettled.items()}
        numbers = [number for number, each in nodes.items() for _ in each.shifts]
        shifts = np.concatenate([each.shifts for each in nodes.values()])
        rho = _final_states(qubit, [staged[k] for k in numbers], shifts, rate, starts[numbers])
        for number, each in nodes.items():
            own, rho = np.split(rho, [len(each.shifts)], axis=-1)
            found[number] = np.diagonal(own).real.T @ each.weights
            if each.suffice(own):
                del unsettled[number]
    found = np.maximum(found, 0)
    return found / found.sum(axis=1, keepdims=True)


def _final_states(
    qubit: TrueQubit, lanes: list[list[Stage]], shifts: np.ndarray, rate: float, starts: np.ndarray
) -> np.ndarray:
    detuning = qubit.frequency - qubit.lo_frequency + shifts
    energies = np.asarray(level_energies(detuning, qubit.anharmonicity or 0.0, qubit.levels))
    rho = np.eye(qubit.levels, dtype=complex)[..., None] * starts.T
    depths = np.array([len(stages) for stages in lanes])
    for depth in range(depths.max()):
        going = np.flatnonzero(depths > depth)
        stages = [lanes[lane][depth] for lane in going]
        rho[..., going] = _advance(rho[..., going], stages, energies[:, going], qubit, rate)
    return rho


def _advance(
    rho: np.ndarray, stages: list[Stage], energies: np.ndarray, qubit: TrueQubit, rate: float
) -> np.ndarray:
    decay = Decay.of(qubit.t1, qubit.t2, qubit.thermal_population)
    times = np.array([stage.held for stage in stages]) / rate
    if times.any():
        rho = hold(rho, np.array([stage.level for stage in stages]), times, energies, decay)
    distinct = {id(stage.samples): stage.samples for stage in stages}
    loudest = max(np.abs(samples).max(initial=0) for samples in distinct.values())
    parts = parts_per_sample(math.pi * loudest / rate, math.tau * energies / rate)
    if parts > 1:
        distinct = {key: np.repeat(samples, parts) for key, samples in distinct.items()}
    drives = [distinct[id(stage.samples)] for stage in stages]
    return play(rho, drives, 1 / (rate * parts), energies, decay)
