"""Are the error bars of the flux routines honest, and can an alias pass for the truth?

    python benchmarks/flux_arcs.py [TRIALS [ROUTINE ...]]

Each routine's plan for q0 of `sim_flux_chip` gets seeded counts from a closed form on a fine grid
of times, with a new arc, line and crosstalk in each trial. The fit believes the data sheet.
"""

import math
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from chips import known_flux_chip
from scipy.ndimage import gaussian_filter1d

import qeed_lab
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.calibration.verdicts import fit_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.runs import Measurement

STEP, BEFORE, AFTER = 0.05e-9, 10e-9, 36e-9


@dataclass(frozen=True)
class Truth:
    """`jitter` is an offset of the flux that is new for each probe, in flux quanta."""

    period: float
    asymmetry: float
    sweet_spot: float
    rise_time: float
    tails: tuple[tuple[float, float], ...] = ()
    shares: dict[str, float] = field(default_factory=dict)
    jitter: float = 0.0


def template(name: str, **options: object) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        station = known_flux_chip(None, folder)
        result = qeed_lab.calibrate(
            station, name, qubit="q0", update=False, data_dir=folder, **options
        )
        return result.run.measurements[-1]


def as_believed(measurement: Measurement) -> Truth:
    qubit = measurement.setup.qubits["q0"]
    return Truth(qubit.flux_period, qubit.asymmetry, 0.0, qubit.flux_rise_time)


def true_phases(measurement: Measurement, truth: Truth, random: np.random.Generator) -> np.ndarray:
    """Of each point. The neighbour q1 repels the qubit."""
    setup, columns, options = measurement.setup, measurement.columns, measurement.options
    qubit, other, g = setup.qubits["q0"], setup.qubits["q1"], setup.couplers["c01"].coupling

    def frequency(volts: np.ndarray) -> np.ndarray:
        turns = math.pi * (np.append(volts, 0) - truth.sweet_spot) / truth.period
        root = np.sqrt(np.hypot(np.cos(turns), truth.asymmetry * np.sin(turns)))
        bare = (qubit.frequency - qubit.anharmonicity) * root / root[-1] + qubit.anharmonicity
        apart = bare - other.frequency
        dressed = other.frequency + apart / 2 + np.sign(apart) * np.hypot(apart / 2, g)
        return dressed[:-1] - dressed[-1]

    def phase(volts: float, duration: float) -> float:
        times = np.arange(-BEFORE + STEP / 2, duration + AFTER, STEP)
        up, down = (
            (t > 0) * (1.0 + sum(a * np.exp(-np.abs(t) / tau) for a, tau in truth.tails))
            for t in (times, times - duration)
        )
        arrived = gaussian_filter1d(up - down, truth.rise_time / 2.5631 / STEP)
        return math.tau * STEP * float(frequency(volts * arrived).sum())

    phases = np.zeros(len(columns["kind"]))
    for rows in np.flatnonzero(columns["kind"] == "data").reshape(-1, 3):
        volts = columns["volts"][rows[0]]
        jitter = random.normal() * truth.jitter * truth.period
        if "bias" in options:
            felt = volts * truth.shares.get(columns["gate"][rows[0]], 1) + jitter
            first, second = (phase(options["bias"] + v, options["duration"]) for v in (0, felt))
            phases[rows] = second - first
        else:
            phases[rows] = phase(volts + jitter, columns["duration"][rows[0]])
    return phases


def fit_of(measurement: Measurement, phases: np.ndarray, random: np.random.Generator) -> Fit:
    kinds = measurement.columns["kind"]
    p1 = (1 + 0.97 * np.cos(phases + 0.05 + measurement.columns["turn"])) / 2
    p1 = np.where(kinds == "data", p1, kinds == "cal1")
    counts = random.binomial(measurement.shots, 0.02 + 0.94 * p1)
    readings = np.c_[measurement.shots - counts, counts]
    return fit_measurement(ROUTINES[measurement.routine], replace(measurement, readings=readings))


def drawn(measurement: Measurement, random: np.random.Generator) -> tuple[Truth, dict[str, float]]:
    """A truth, and the values that the fit should find."""
    draw, believed = random.uniform, as_believed(measurement)
    believed = replace(believed, jitter=10 ** draw(-6, -4.3))
    if measurement.routine == "sweet_spot":
        spot, period = draw(-0.12, 0.12), believed.period * draw(0.8, 1.25)
        truth = replace(believed, period=period, asymmetry=draw(0, 0.5), sweet_spot=spot)
        return truth, {"sweet_spot": spot}
    if measurement.routine == "flux_arc":
        asymmetry = draw(0.1, 0.55)
        period = believed.period * draw(0.95, 1.05) * math.sqrt((1 - asymmetry**2) / 0.89)
        truth = replace(believed, period=period, asymmetry=asymmetry, sweet_spot=draw(-2e-3, 2e-3))
        return truth, {"sweet_spot": truth.sweet_spot, "period": period, "asymmetry": asymmetry}
    if measurement.routine == "flux_crosstalk":
        shares = {gate: draw(-0.25, 0.25) for gate in ("vZ1", "vZ2")}
        truth = replace(believed, period=believed.period * draw(0.98, 1.02), shares=shares)
        return truth, {f"share_of_{gate}_on_q0": share for gate, share in shares.items()}
    gain, rise = draw(0.97, 1.03), draw(0.5e-9, 3e-9)
    tail = random.choice([-1, 1]) * draw(0.01, 0.05), 10 ** draw(-8, -7)
    truth = replace(believed, period=believed.period / gain, rise_time=rise, tails=(tail,))
    return truth, {"gain": gain, "rise_time": rise, "overshoot": tail[0], "settling_time": tail[1]}


def pulls_of(name: str, trials: int) -> dict[str, np.ndarray]:
    """By value, how many sigma each accepted fit is from the truth."""
    measurement, pulls = template(name, shots=90 if name == "flux_line" else 40), defaultdict(list)
    # The closed form has no tails that the plan does not see, so the line counts as measured.
    measurement = replace(measurement, options={**measurement.options, "line_is_measured": True})
    for seed in range(trials):
        random = np.random.default_rng(seed)
        truth, wanted = drawn(measurement, random)
        fit = fit_of(measurement, true_phases(measurement, truth, random), random)
        for key, value in wanted.items() if fit.ok else ():
            pulls[key].append((fit.values[key].value - value) / fit.values[key].error)
    return {key: np.array(each) for key, each in pulls.items()}


def accepted_by_luck(name: str, trials: int) -> int:
    """How many fits pass though the larger half of the probes have random phases."""
    measurement, random = template(name, shots=40), np.random.default_rng(0)
    phases = true_phases(measurement, as_believed(measurement), random)
    sizes = np.abs(measurement.columns["volts"]) * measurement.columns.get("duration", 1)
    probes = np.maximum(np.cumsum(measurement.columns["turn"] == 0) - 1, 0)
    noises = random.uniform(0, math.tau, (trials, len(phases)))[:, probes]
    return sum(
        fit_of(measurement, phases + each * (sizes > np.median(sizes)), random).ok
        for each in noises
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    for routine in sys.argv[2:] or ("sweet_spot", "flux_crosstalk", "flux_arc", "flux_line"):
        for value, own in pulls_of(routine, count).items():
            print(
                f"{routine}, {value}: {len(own)} of {count} accepted, {np.mean(abs(own) < 1):.0%} "
                f"within one sigma, mean {own.mean():+.2f}, worst {abs(own).max():.1f}"
            )
        print(f"{routine}: {accepted_by_luck(routine, count)} of {count} random sweeps accepted")
