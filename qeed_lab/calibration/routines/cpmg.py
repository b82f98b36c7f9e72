"""Ramsey and CPMG decays side by side, which give the spectrum of a qubit's frequency noise."""

import math
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import RoutineOptions, Shots
from qeed_lab.calibration.planning import Case, in_turns, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import whole
from qeed_lab.fitting.noise_spectra import fit_noise_spectrum, spectrum_of
from qeed_lab.fitting.results import Fit
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# In units of T2*.
_RAMSEY_TIMES = (0.3, 0.55, 0.7, 0.85, 1.0, 1.3)
# -ln of the coherence that each train should leave. Further on, the decay would depend on whether
# the noise is Gaussian, and would tell little more.
_DECAYS = np.array([0.25, 0.35, 0.45, 0.55, 0.65])
# Of the time that its flips take: the shortest train, which shows what they cost themselves.
_DENSE = 1.5


class Options(RoutineOptions):
    shots: Shots = 300
    flips: Annotated[int, whole(3, 1000)] = 27
    """The most in one train. The others have a third as many, and so on."""

    def check_for(self, target: Target) -> None:
        if not target.qubit.t2:
            raise InputError(
                f"cpmg chooses its delays by {target.name}'s `t2`, which is not known. Run "
                "`noise_spectrum`, which measures that first."
            )


def plan(target: Target, options: Options) -> Plan:
    """With plain pulses. An odd count of flips also refocuses the two quarter turns."""
    qubit, name = target.qubit, target.name
    t2, flip = qubit.t2 or 0.0, target.cosine("X180").duration
    cases: list[Case] = []

    def add(steps: Sequence, time: float, flips: int, quarter: int | None) -> None:
        if quarter is not None:
            steps = (
                target.gates("X90").then(steps).gate("X90", qubit=name, phase=quarter * math.pi / 2)
            )
        row = {"delay": time, "flips": flips, "tipped": int(quarter is not None)}
        cases.append((steps, row | {"quadrature": quarter or 0}))

    for k, time in enumerate(target.on_grid((qubit.t2_star or t2) * np.r_[0, _RAMSEY_TIMES])):
        for quarter in (2 * k, 2 * k + 1) if k else (0, 2):
            add(target.wait(time), time, 0, quarter % 4)
    longest, rungs = t2, range(int(math.log(options.flips, 3) + 1e-9), -1, -1)
    for count in sorted({(round(options.flips / 3**k) - 1) | 1 for k in rungs}):
        expected, dense = _expected_times(qubit, count), _DENSE * count * flip
        if dense > expected[-1] and count > 1:
            break
        times = [dense, *expected[expected > dense]]
        for k, time in enumerate(target.on_grid(times), len(cases)):
            add(Sequence().cpmg(count, time, qubit=name), time, count, 2 * (k % 2))
        longest = max(times)
    add(Sequence(), 0.0, 0, None)
    for time in target.on_grid(min(qubit.t1 or math.inf, 3 * longest) * np.array([0, 0.7, 1, 1.3])):
        add(target.gates("X180").then(target.wait(time)), time, 1, None)
    plain = {key: each for key, each in qubit.gates.items() if each.shape.kind == "cosine"}
    return plan_of(
        target,
        in_turns(cases),
        options.shots,
        references_first=True,
        settings={"gates": plain} if len(plain) < len(qubit.gates) else None,
        units={"delay": "s"},
    )


def _expected_times(qubit: QubitSettings, flips: int) -> np.ndarray:
    """Flips divide the Gaussian part of the echo's decay by their number, and leave the rest."""
    t2, noise = qubit.t2 or 0.0, qubit.changed(noise_spectrum=None).noise
    linear = min((0.5 / (qubit.t1 or math.inf) + noise.dephasing_rate) * t2, 1)
    return 2 * t2 * _DECAYS / (linear + np.sqrt(linear**2 + 4 * _DECAYS * (1 - linear) / flips))


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """The drift is kept, since one measurement cannot show it."""
    old, new = now.noise_spectrum, spectrum_of(fit)
    if old and "drift" in old.errors:
        new = new.changed(drift=old.drift, errors=new.errors | {"drift": old.errors["drift"]})
    found = {"t1": fit.values["t1"]} if "t1" in fit.values and not now.t1 else {}
    return {"noise_spectrum": new, **found}


ROUTINE = Routine("cpmg", Options, plan, fit_noise_spectrum, update)
