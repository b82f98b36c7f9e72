"""How often one standard error covers the truth, for each routine and under each kind of noise.

Counts are drawn again and again from the simulator's exact populations. Benchmarking needs new
sequences for each draw, so it is simulated gate by gate, with coherent errors as well as noise. A
drifting qubit is measured on the bench itself.

python benchmarks/error_bars.py [DRAWS [CASE ...]]
"""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from common import scratch_folder
from scipy.spatial.transform import Rotation

import qeed_lab
from qeed_lab.calibration import Estimate, Fit
from qeed_lab.calibration.routine import target_on
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.calibration.verdicts import fit_measurement
from qeed_lab.dynamics import Transmon
from qeed_lab.instruments.configured import settings_restored
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses.loading import pulse_from_data
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import empty_measurement, scheduler_for
from qeed_lab.sequences.cliffords import CLIFFORDS, random_cliffords

OFFSET, GAIN = 50e3, 1.01
READS_1 = 0.01, 0.97
TUNED = {"frequency": 5.1e9 + OFFSET, "rabi_per_volt": 350e6 * GAIN, "drag": 0.54}
# The gate-by-gate simulation has no line, and no droop with the IF.
NO_LINE = {"lo_frequency": 5.1e9, "line_bandwidth": None}
SPIN = {"frequency": 16.00015e9, "rabi_per_volt": 13e6, "t2": 40e-6, "t2_star": 1.96e-6}


class Case(NamedTuple):
    """`truth` is None where nothing planted defines it; the fit to exact data then stands in."""

    routine: str
    key: str
    truth: float | None
    station: str = "sim_transmon"
    believed: Mapping[str, Any] = {}
    options: Mapping[str, Any] = {}
    averaged: bool = False


_PLAIN = [
    Case("readout", "error_0", 0.01 + 0.005 * 0.96),
    Case("spectroscopy", "frequency_offset", OFFSET),
    Case("rabi", "rabi_per_volt", 350e6 * GAIN),
    Case("ramsey", "frequency_offset", OFFSET),
    Case("t1", "t1", 80e-6),
    Case("echo", "t2", 90e-6),
    Case("anharmonicity", "anharmonicity", -260e6 + OFFSET),
    Case("drag", "drag", None),
    Case("fine_amplitude", "gain", None),
    Case("fine_phase", "drag", None),
    Case("drift", "frequency_offset", OFFSET, believed={"drag": 0.54}),
    Case("tomography", "error_x", np.sin(0.02 * np.pi), believed=TUNED),
    Case("plateau", "frequency_offset", OFFSET),
    Case("rb", "error_per_clifford", 1e-3),
    Case("leakage_rb", "leakage_per_clifford", 1e-4),
    Case("interleaved_rb", "error_per_gate", 2e-3),
    Case("plateau_rb", "frequency_offset", OFFSET, believed=NO_LINE),
    Case("zz", "zz", -150e3, "sim_transmon_pair"),
    Case("zz_plateau", "zz", -150e3, "sim_transmon_pair", options={"points": 15}),
    Case("chevron", "gain", 1.03, "sim_transmon_pair"),
    Case("flux_line", "detuning_delay", 0.4e-9, "sim_flux_pair"),
    Case("swap_amplitude", "gain", None, "sim_transmon_pair"),
    Case("swap_phases", "phase_after_first", None, "sim_spin_pair"),
    Case("swap_plateau", "frequency_difference", 1.2e6, "sim_transmon_pair"),
    Case("simultaneous_rb", "q0_error_per_clifford_together", 1e-3, "sim_transmon_pair"),
]
CASES = {case.routine: case for case in _PLAIN} | {
    "t2_star": Case("ramsey", "t2_star", 19.86e-6, options={"span": 40e-6}),
    "few_shots": Case(
        "fine_amplitude",
        "gain",
        None,
        believed=TUNED,
        options={"shots": 60, "points": 12, "repeats": 60},
    ),
    "iq_rabi": Case("rabi", "rabi_per_volt", 350e6 * GAIN, averaged=True),
    "iq_ramsey": Case("ramsey", "frequency_offset", OFFSET, averaged=True),
    "iq_echo": Case("echo", "t2", 90e-6, options={"cycled": True}, averaged=True),
    "spin_rabi": Case("rabi", "rabi_per_volt", 13e6, "sim_spin", SPIN, {"shots": 200}),
    "spin_t2_star": Case("ramsey", "t2_star", 1.96e-6, "sim_spin", SPIN),
    "spin_echo": Case("echo", "t2", 40e-6, "sim_spin", SPIN),
    "spin_gain": Case("fine_amplitude", "gain", 1.0, "sim_spin", SPIN, {"gate": "X90"}),
    "spin_drift": Case("drift", "gain", 1.0, "sim_spin", SPIN),
}
_ROTATIONS = np.array(
    [Rotation.from_euler("zxz", [a, gate.angle, b]).as_matrix() for a, gate, b in CLIFFORDS]
)


def noisy(error: float, axis: list[float]) -> np.ndarray:
    """A map of Bloch vectors with this 1 - F, half of it coherent."""
    angle = np.arccos(1 - 1.5 * error)
    return Rotation.from_rotvec(angle * np.array(axis)).as_matrix() * (1 - 2 * error) / (1 - error)


def as_rotation(gate: qeed_lab.Gate) -> np.ndarray:
    return Rotation.from_rotvec(gate.angle * np.array(gate.axis)).as_matrix()


def benchmarked(measurement: Measurement) -> Callable[[np.random.Generator], np.ndarray]:
    columns, gates, maps = measurement.columns, [None], [np.eye(3)]
    for trial in measurement.options.get("trials", ()):
        pulse = pulse_from_data(trial["pulse"])
        qubit = Transmon(
            anharmonicity=-260e6,
            detuning=OFFSET - trial["drive_offset"],
            gain=GAIN * trial["amplitude"],
        )
        modelled = (1 - pulse.duration / 75e-6) * as_rotation(
            qeed_lab.Gate.from_unitary(qubit.propagator(pulse)[:2, :2])
        )
        planted = noisy(2e-3, [0, 0.6, 0.8]) @ as_rotation(pulse.gate)
        gates.append(pulse.gate)
        maps.append(modelled if measurement.routine == "plateau_rb" else planted)
    lengths, leaky = columns["n_cliffords"], measurement.routine == "leakage_rb"
    curves = columns.get("curve", np.zeros(len(lengths), dtype=int))
    # Between gates of a plateau the reference is only noisy, so that errors simply add.
    error = 0.9996 * np.eye(3) if len(gates) > 1 else noisy(1e-3, [0.6, 0, 0.8])

    def draw(random: np.random.Generator) -> np.ndarray:
        seeds = random.integers(2**53, size=len(lengths))
        table = np.zeros((len(lengths), lengths.max() + 1), dtype=int)
        for row, (length, final, curve) in enumerate(
            zip(lengths, columns["final"], curves, strict=True)
        ):
            own = np.random.default_rng(seeds[row - final * leaky])
            table[row, : length + 1] = random_cliffords(own, length, final, gates[curve])
        state, between = np.tile([[0.0], [0], [1]], (len(lengths), 1, 1)), np.array(maps)[curves]
        for step in range(lengths.max() + 1):
            live = np.flatnonzero(lengths >= step)
            state[live] = (error @ _ROTATIONS)[table[live, step]] @ (
                between[live] @ state[live] if step else state[live]
            )
        return (1 + state[:, 2, 0]) / 2 * (1 - 1e-4 * leaky) ** lengths

    return draw


def _prepared(case: Case) -> tuple[Measurement, Callable[[np.random.Generator], np.ndarray]]:
    """A measurement without readings, and the chance of each joint reading at each point."""
    options, routine = dict(case.options), ROUTINES[case.routine]
    with scratch_folder(), qeed_lab.open_station(case.station) as station:
        if case.station == "sim_transmon":
            station.sim.q0.frequency(5.1e9 + OFFSET)
            station.sim.q0.rabi_per_volt(350e6 * GAIN)
        station.q0.configure(**case.believed)
        bench = Bench.of(station)
        target = target_on(bench, "coupler" if routine.on_pair else "q0")
        if case.routine == "tomography":
            options["pulse"] = target.cosine("X180").changed(amplitude=1.02)
        plan = replace(routine.plan(target, routine.options.checked(options)), routine=case.routine)
        scheduler = scheduler_for(plan, bench)
        columns = {key: np.array(values) for key, values in plan.columns.items()}
        template = replace(empty_measurement(plan, bench, scheduler), columns=columns, seconds=1)
        if "n_cliffords" in columns:
            ground, count = benchmarked(template), len(template.qubits)
            return template, lambda random: _joint([ground(random) for _ in range(count)])
        with settings_restored(bench.tunable.values()):
            for name, settings in plan.settings.items():
                bench.tunable[name].configure(**settings)
            qeed_lab.upload(plan.sequence, station, start=True)
        exact = station.sim.populations(*template.qubits)
    exact = exact.reshape(-1, scheduler.points, *exact.shape[1:]).mean(axis=0)
    for _ in template.qubits:  # each axis is read, and moves to the end
        ones = np.array(READS_1)[np.minimum(np.arange(exact.shape[1]), 1)]
        exact = np.einsum("pl...,lr->p...r", exact, np.c_[1 - ones, ones])
    return template, lambda _: exact


def _joint(grounds: list[np.ndarray]) -> np.ndarray:
    ones = [READS_1[1] - (READS_1[1] - READS_1[0]) * ground for ground in grounds]
    first, *rest = (np.c_[1 - each, each] for each in ones)
    return first[:, :, None] * rest[0][:, None] if rest else first


def misses(name: str, draws: int, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each fit's distance from the truth, and its error. A rejected fit is infinitely far."""
    case = CASES[name]._replace(options={**CASES[name].options, **options})
    (template, chances), random = _prepared(case), np.random.default_rng(0)

    def fitted(counts: np.ndarray) -> Fit:
        readings = counts
        if case.averaged:
            noise = random.normal(size=(len(counts), 2)) @ [1, 1j] / 4 / math.sqrt(template.shots)
            readings = (counts[:, 1] / template.shots + noise)[:, None] * (1.6e-3 + 1.2e-3j)
        return fit_measurement(ROUTINES[case.routine], replace(template, readings=readings))

    truth, found = case.truth, []
    if truth is None:
        truth = fitted(np.rint(chances(random) * 10**5).astype(int)).values[case.key].value
    for _ in range(draws):
        own = np.clip(chances(random), 0, 1)
        flat = own.reshape(len(own), -1)
        counts = random.multinomial(template.shots, flat / flat.sum(axis=1, keepdims=True))
        fit = fitted(counts.reshape(own.shape))
        each = fit.values[case.key] if fit.ok else Estimate(math.inf, 1)
        found.append((each.value - truth, each.error))
    return tuple(np.array(found).T)


def drifting_misses(draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Of `ramsey` over several batches, from the mean that the frequency had meanwhile."""
    found, seen = [], []
    with scratch_folder(), qeed_lab.open_station("sim_transmon") as station:
        station.sim.q0.frequency_drift("1 MHz")  # 10 kHz in a run, against an error of 0.6 kHz
        station.sim.q0.frequency_flicker("2 kHz")
        passing = station.sim._clock.passing

        def watched(seconds: float, shots: int, truths: Any) -> Any:
            moments = passing(seconds, shots, truths)
            groups = moments.groups(["q0"])
            seen.extend(
                (seconds * share, own["q0"].frequency) for share, own in groups if shots > 1
            )
            return moments

        station.sim._clock.passing = watched
        for _ in range(draws):
            believed, seen[:] = station.q0.frequency(), []
            each = qeed_lab.calibrate(station, "ramsey").fits[0].values["frequency_offset"]
            weights, frequencies = np.array(seen).T
            found.append(
                (believed + each.value - np.average(frequencies, weights=weights), each.error)
            )
    return tuple(np.array(found).T)


def spread(distances: np.ndarray, errors: np.ndarray) -> float:
    """The root mean square of the misses in units of their errors: 1 if those are right."""
    return float(np.sqrt(np.mean((distances / errors) ** 2)))


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 400
    for name in sys.argv[2:] or [*CASES, "drifting"]:
        distances, errors = drifting_misses(draws) if name == "drifting" else misses(name, draws)
        print(
            f"{name}: one sigma of {np.median(errors):.2g} covers "
            f"{np.mean(abs(distances) < errors):.1%}; misses of {spread(distances, errors):.2f} "
            f"sigma, and {np.mean(distances / errors):+.2f} on average",
            flush=True,
        )
