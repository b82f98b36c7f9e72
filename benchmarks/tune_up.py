"""The tune-up on 20 seeded benches that start up to 20 MHz and 30% off, with no DRAG."""

import math
from typing import Any

import numpy as np
from common import scratch_folder
from scipy.special import roots_hermitenorm

import qeed_lab
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.dynamics.ladder import level_energies
from qeed_lab.dynamics.lindblad import Decay, play
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator.drive_line import DriveLine
from qeed_lab.simulator.stages import Stage

STATES = (
    np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]])
    / np.sqrt([1, 1, 2, 2, 2, 2])[:, None]
)
NOISE, CHANCES = roots_hermitenorm(15)
AZIMUTHS = np.linspace(0, math.tau, 20_000)


def badly_known(station: Any, seed: int) -> None:
    offset, excess = np.random.default_rng(seed).uniform(-1, 1, 2) * [20e6, 0.3]
    station.sim.seed(seed)
    station.sim.q0.frequency(station.q0.frequency() + offset)
    station.sim.q0.rabi_per_volt(station.q0.rabi_per_volt() * (1 + excess))
    station.q0.drag(0)


def true_errors(station: Any) -> np.ndarray:
    """1 - F of X180 and X90 over the decoherence limit, from the uploaded samples and the truth.

    It is the mean over the slow noise. The line's phase only says where x is, so the best one is
    taken: the same for both gates.
    """
    believed, setup, curves = station.q0.settings, Bench.of(station).setup, []
    for gate in map(qeed_lab.Gate.parse, ("X180", "X90")):
        qeed_lab.upload(qeed_lab.Sequence().gate(gate).measure(), station, start=True)
        playback, truth = station.sim.emulator.playback(), station.sim.truth("q0")
        levels = truth.levels
        rate, line = (
            playback.sample_rate,
            DriveLine(truth, playback.sample_rate, truth.lo_frequency),
        )
        volts, begins = _pulse_in(playback, truth, setup)
        length = round(believed.gate_pulse(gate)[0].duration * rate)
        rest = np.repeat(volts[:, -1:], line.settling, axis=1)
        played = np.hstack([volts[:, begins : begins + length], rest])
        drive = line.felt(Stage(truth.mixed(*volts[:, -1]), 0, truth.mixed(*played))).samples
        detuning = np.repeat(
            truth.frequency - truth.lo_frequency + truth.frequency_noise * NOISE, 6
        )
        rho = np.zeros((levels, levels, len(detuning)), dtype=complex)
        rho[:2, :2] = np.tile(STATES.T[:, None] * STATES.T.conj(), len(NOISE))
        energies = level_energies(detuning, truth.anharmonicity or 0, levels)
        rho = play(rho, [drive] * len(detuning), 1 / rate, energies, Decay())
        # The gate ends in the frame of the drive, and the line's tail in that of the qubit.
        phase = math.tau * (believed.if_frequency * length + detuning * line.settling) / rate
        frame = np.exp(-1j * np.outer([0, 1], phase))
        rho = (frame.conj()[:, None] * rho[:2, :2] * frame).reshape(2, 2, -1, 6)
        mean = np.einsum("ijns,n->ijs", rho, CHANCES / CHANCES.sum())
        turns = np.exp(1j * np.outer(AZIMUTHS, [0, 1]))
        ideal = (turns[:, :, None] * gate.unitary * turns.conj()[:, None]) @ STATES.T
        curves.append(1 - np.einsum("ais,ijs,ajs->a", ideal.conj(), mean, ideal).real / 6)
    return np.array(curves)[:, np.argmin(np.sum(curves, axis=0))]


def true_totals(station: Any) -> np.ndarray:
    """With decoherence."""
    truth, gates = station.sim.truth("q0"), map(qeed_lab.Gate.parse, ("X180", "X90"))
    durations = np.array([station.q0.settings.gate_pulse(gate)[0].duration for gate in gates])
    relaxation = 1 / (truth.t1 or np.inf)
    dephasing = 1 / truth.t2 if truth.t2 else relaxation / 2
    return true_errors(station) + durations * (relaxation + 2 * dephasing) / 6


def _pulse_in(playback: Any, truth: Any, setup: Any) -> tuple[np.ndarray, int]:
    """The volts on I and Q of a shot with one gate, and the sample at which that begins."""
    channels = truth.i_channel, truth.q_channel
    short = [each for each in playback.loop if each.length * each.repeats < 100_000]
    volts = np.hstack([np.tile([s.traces[n].volts for n in channels], s.repeats) for s in short])
    schedule = Scheduler(qeed_lab.Sequence().gate("X90").measure(), setup).shares(0)["awg"]
    return volts, schedule.pulses[0].start


def main() -> None:
    excesses, shots, seconds = [], [], []
    for seed in range(20):
        with scratch_folder(), qeed_lab.open_station("sim_transmon") as station:
            badly_known(station, seed)
            result = qeed_lab.calibrate(station)
            excesses.append(true_errors(station).max() if result.ok else math.inf)
        shots.append(result.shots)
        seconds.append(result.instrument_time)
        print(
            f"bench {seed}: {excesses[-1]:.1e} over the limit, {result.shots:,} shots", flush=True
        )
    print(
        f"at most {max(excesses):.1e} over the limit; {min(shots):,} to {max(shots):,} shots, "
        f"which play for up to {max(seconds):.0f} s"
    )


if __name__ == "__main__":
    main()
