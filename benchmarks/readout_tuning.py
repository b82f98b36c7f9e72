"""The readout routines on seeded variants of sim_lab, against the truth and the best possible.

The qubit and its drive's mixer are set to their true values. Give the number of benches.
"""

import sys
import time
from contextlib import closing
from typing import Any

import numpy as np
from common import scratch_folder
from scipy.special import ndtr

import qeed_lab
from qeed_lab.calibration import Fit, RoutineOptions
from qeed_lab.calibration.procedures.cold_start import until_inside
from qeed_lab.calibration.routines.resonators import ROUTINES
from qeed_lab.calibration.session import Session
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.run_file import RunWriter

TRUTHS = {
    ("resonator", "frequency"): "resonator_frequency",
    ("resonator", "linewidth"): "resonator_linewidth",
    ("resonator_power", "critical_amplitude"): "critical_amplitude",
    ("dispersive_shift", "dispersive_shift"): "dispersive_shift",
    ("dispersive_shift", "frequency"): "resonator_frequency",
    ("dispersive_shift", "linewidth"): "resonator_linewidth",
    ("discriminator", "thermal_population"): "thermal_population",
}


def know_the_qubit(lab: Any) -> None:
    true = lab.sim.q0
    lab.q0.configure(
        frequency=true.frequency(),
        rabi_per_volt=true.rabi_per_volt(),
        anharmonicity=true.anharmonicity(),
        drag=0.5,
    )
    lab.drive.configure(
        mixer_gain=true.mixer_gain(),
        mixer_phase=true.mixer_phase(),
        mixer_offset_i=-true.leakage_i(),
        mixer_offset_q=-true.leakage_q(),
    )


def tuned(lab: Any, thrift: int = 1) -> dict[str, Fit]:
    """Each routine in turn, up to the first that is rejected, with its shots over `thrift`."""
    with closing(RunWriter("qeed-data", "readout")) as writer:
        session = Session(Bench.of(lab), writer, None)
        for routine in ROUTINES:
            options = RoutineOptions(shots=routine.options().shots // thrift)
            if not until_inside(Tuner(session, "q0", options), routine).ok:
                break
    return {step.fit.routine: step.fit for step in session.steps}


def reached_fidelity(lab: Any, shots: int) -> float:
    """From new shots."""
    both = qeed_lab.Sequence(shots=shots).sweep(a=[0, 1]).gate("X180", amplitude="$a").measure()
    zero, one = qeed_lab.run(both, lab).p1["q0"]
    return float(1 + one - zero) / 2


def best_fidelity(lab: Any) -> float:
    """Over frequency, length and threshold, with matched weights and the tone just critical."""
    true, line, best = lab.sim.q0, lab.sim.feedline, 0.0
    width, shift = true.resonator_linewidth(), true.dispersive_shift()
    for detuning in shift * np.linspace(0, 2, 9):
        rates = np.pi * (width + 2j * np.array([[detuning], [detuning - 2 * shift]]))
        for duration in np.geomspace(0.2e-6, 8e-6, 24):
            times, step = (np.arange(80) + 0.5) * duration / 80, duration / 80
            fields = -np.pi * width * np.expm1(-rates * times) / rates
            volts = min(
                true.critical_amplitude() / np.abs(fields).max(), lab.feedline.max_voltage()
            )
            apart = line.gain() * true.resonator_depth() * volts * (fields[1] - fields[0])
            since = times - times[:, None]
            decayed = np.where(since < 0, apart, apart[:, None] * np.exp(-rates[0] * abs(since)))
            norm = np.linalg.norm(apart) * line.noise() * np.sqrt(1e-6 / step)
            places = (np.vstack([decayed, apart]) @ apart.conj()).real / norm
            chances = -np.diff(np.exp(-np.arange(81) * step / true.t1()), append=0)
            thresholds = places[-1] * np.linspace(0.2, 0.6, 21)
            seen = ndtr(places - thresholds[:, None]) @ chances - ndtr(-thresholds)
            best = max(best, 0.5 + (0.5 - true.thermal_population()) * seen.max())
    return best


def plant(lab: Any, seed: int) -> None:
    random, true = np.random.default_rng(seed), lab.sim.q0
    lab.sim.seed(seed)
    true.resonator_frequency(7.2e9 + random.uniform(-15e6, 15e6))
    true.resonator_linewidth(random.uniform(1e6, 4e6))
    true.dispersive_shift(random.choice([-1, -1, 1]) * random.uniform(0.5e6, 2e6))
    true.critical_amplitude(random.uniform(0.03, 0.09))
    true.thermal_population(random.uniform(0, 0.05))
    true.t1(random.uniform(30e-6, 80e-6))
    lab.sim.feedline.time_of_flight(random.uniform(100e-9, 600e-9))


def main(benches: int) -> None:
    pulls: dict[tuple[str, str], list[float]] = {}
    for seed in range(benches):
        with scratch_folder(), qeed_lab.open_station("sim_lab") as lab:
            plant(lab, seed)
            know_the_qubit(lab)
            began = time.process_time()
            fits = tuned(lab)
            took = time.process_time() - began
            truths = {key: lab.sim.q0.parameters[name]() for key, name in TRUTHS.items()}
            truths["time_of_flight", "time_of_flight"] = lab.sim.feedline.time_of_flight()
            for (routine, name), truth in truths.items():
                if (
                    routine in fits
                    and fits[routine].ok
                    and (found := fits[routine].values.get(name))
                ):
                    pulls.setdefault((routine, name), []).append(
                        (found.value - truth) / found.error
                    )
            notes = [
                f"{k}: {note}" for k, f in fits.items() for note in (f.reason, *f.warnings) if note
            ]
            reached = reached_fidelity(lab, 20_000) if lab.q0.discriminator() else np.nan
            print(
                f"{seed}: {reached:.4f} of {best_fidelity(lab):.4f} in {took:.0f} s",
                *notes,
                sep="; ",
                flush=True,
            )
    for (routine, name), each in pulls.items():
        off = f"{np.mean(each):+.1f} +- {np.std(each):.1f} errors, at most {np.abs(each).max():.1f}"
        print(f"{routine} {name}: off by {off}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
