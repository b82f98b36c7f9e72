"""What other qubits' drives do to a qubit: turns through the wrong line, and Stark phases."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import cut_short
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit, joined
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.runs.measurement import Measurement

# After each of these gates, z shows this component of the Bloch vector.
_AXES = {"I": (0, 0, 1), "X180": (0, 0, -1), "X90": (0, 1, 0), "Y90": (-1, 0, 0)}
# In P1: ZZ at rest spoils the pulses, which thousands of shots would show as a misfit.
_UNMODELLED = 0.01


def fit_crosstalk(measurement: Measurement) -> Fit:
    """`area` is how far a tone would turn the qubit if all of it arrived, and `gate` follows it."""
    return _by_source(measurement, "area", _fit_line)


def fit_stark_phases(measurement: Measurement) -> Fit:
    """An echo with `extra_gates` on the other qubit in its second half, and then a `turn`."""
    return _by_source(
        measurement, "extra_gates", lambda own: _fit_trains(own.allowing(_UNMODELLED))
    )


def _by_source(measurement: Measurement, column: str, fit_one: Callable[[Sweep], Fit]) -> Fit:
    """One fit for the rows of each other qubit, whose name then opens those of its values."""
    if not measurement.complete:
        raise curves.Unfittable(cut_short("some of its points are missing"))
    sweep = sweep_of_measurement(measurement, column)
    sources = sorted(set(sweep.labels["source"].tolist()))
    fits = [fit_one(sweep[sweep.labels["source"] == source]) for source in sources]
    values = {
        f"{source}_{key}": value
        for source, each in zip(sources, fits, strict=True)
        for key, value in each.values.items()
    }
    return replace(joined(fits, [f"from {source}" for source in sources]), values=values)


def _fit_line(sweep: Sweep) -> Fit:
    longest, has_phase = float(sweep.x.max()), "X90" in sweep.labels["gate"]

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        """The tone as a square one of half its length. `slip` is the turn of a slight detuning."""
        driven, slip = values["share"] * rows.x, values["slip"] * rows.x / longest
        angle = np.hypot(driven, slip / 2)
        along, across = np.sinc(angle / math.tau) ** 2 / 2, np.sinc(angle / math.pi)
        turn = np.exp(1j * (slip / 4 - values.get("phase", 0)))
        plane = driven * (along * slip / 2 - 1j * across) * turn
        vectors = np.c_[plane.real, plane.imag, 1 - along * driven**2]
        return (1 - np.sum(vectors * [_AXES[gate] for gate in rows.labels["gate"]], axis=1)) / 2

    free = {"share": Free(0, 0.1 / longest, 0, 1), "slip": Free(0, 0.1, known=(0, 0.3))}
    turns = [{"phase": k * math.pi / 2} for k in range(4)] if has_phase else [{}]
    free |= {"phase": Free(0, 0.1)} if has_phase else {}
    trials = ({"share": k, **turn} for k in np.arange(0.3, longest) / longest for turn in turns)
    solution = curves.fit_shape(shape, sweep, free, trials)
    share = solution.estimate("share")
    if not has_phase:
        # P1 is then even in the share, so its slope at 0 says nothing. Its curvature bounds it.
        rises = sweep.x**2 / 4 * solution.values["amplitude"]
        noise = sweep.data.noise(np.clip(sweep.y, 0.05, 0.95))
        unseen = float(np.linalg.norm((rises - rises.mean()) / noise)) ** -0.5
        share = replace(share, error=min(share.error, unseen))
    values = {"share": share}
    if has_phase:
        phase = math.remainder(solution.values["phase"], math.tau)
        values["phase"] = Estimate(phase, min(solution.error("phase"), math.pi), "rad")
    return curves.verdict(solution, sweep, shape, values, by="gate")


def _fit_trains(sweep: Sweep) -> Fit:
    per_shift, expected = (float(sweep.labels[key][0]) for key in ("phase_per_shift", "expected"))
    longest = float(sweep.x.max())

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        gained = values["per_gate"] * rows.x + values["phase"]
        fading = np.exp(-values["fading"] * (rows.x / longest) ** 2)
        return fading * np.cos(np.radians(rows.labels["turn"]) - gained) / 2

    free = {
        "per_gate": Free(0, 0.1 / longest),
        "phase": Free(0, 0.1),
        "fading": Free(0.1, 0.1, -0.5, 5),
    }
    likely = expected * per_shift + np.arange(-1.4, 1.4, 0.4 / longest)
    solution = curves.fit_shape(shape, sweep, free, ({"per_gate": each} for each in likely))
    per_gate = solution.estimate("per_gate", "rad")
    values = {
        "phase_per_gate": per_gate,
        "shift": solution.derived(lambda values: values["per_gate"] / per_shift, "Hz"),
    }
    return curves.verdict(solution, sweep, shape, values, bounded=["fading"], by="turn")
