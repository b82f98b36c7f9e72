"""The null from a power meter, whose reading is a quadratic form in the correction.

The corrections lie on rings of three sizes. The widest find a null that is far off, and the
narrowest place a near one through noise that grows with the power.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines.mixers.lines import (
    Fault,
    Line,
    Round,
    believed_mixer,
    require_if,
)
from qeed_lab.device.ports import PowerMeterNames
from qeed_lab.fitting.causes import Rejection, no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.measured import require_every_point
from qeed_lab.fitting.mixers import algebra
from qeed_lab.fitting.mixers.bowl import bowl_panel, fit_bowl, k_of_shape, lowest
from qeed_lab.fitting.results import Fit, rejected, warned
from qeed_lab.instruments.power_meter import frequency_for
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_DURATION = 10e-6
_WIDEST_LEVEL, _LOUDEST_TONE, _WIDEST_IMAGE = 40e-3, 0.1, 0.2
_RINGS, _RINGS_FOR_A_SHAPE, _ON_A_RING = (1, 1 / 4, 1 / 16), (1, 0.9, 0.8), 6
_SIGMAS = 5
_LARGEST_SCATTER = 0.25
_FARTHEST = 3
# A meter is connected in place of the sample, so a shot is nothing but the tone.
_BARE_SHOT = {"reset_time": 0, "prepare": [], "measure": []} | dict.fromkeys(
    ("readout_port", "readout_frequency", "readout_amplitude", "readout_duration")
)


def plan(fault: Fault, target: Target, line: Line, meter: PowerMeterNames) -> Plan:
    """A meter that cannot be tuned gives the imbalance from steady levels too."""
    duration = target.setup.on(line.port.awg or target.setup.awg).played(_DURATION)
    lo, by_tones = line.port.lo_frequency, fault == "image" and bool(meter.frequency)
    # Whole cycles, so that the tone goes on from shot to shot without a jump.
    offset = round(line.if_frequency * duration) / duration if by_tones else 0.0
    loud = min(_LOUDEST_TONE, line.room / (1 + _WIDEST_IMAGE))
    widest = _WIDEST_IMAGE if by_tones else min(_WIDEST_LEVEL, line.room)

    def case(correction: complex, kind: str, *tones: tuple[float, complex]) -> Case:
        plays = [
            Sequence().play(
                "square",
                port=line.name,
                duration=duration,
                frequency=lo + frequency,
                amplitude=abs(volts),
                phase=-cmath.phase(volts),
            )
            for frequency, volts in tones
        ]
        steps = Sequence().parallel(*plays, Sequence().measure(target.name))
        return steps, {"real": correction.real, "imaginary": correction.imag, "role": kind}

    turns = np.arange(_ON_A_RING) / _ON_A_RING
    sizes = _RINGS_FOR_A_SHAPE if fault == "image" and not by_tones else _RINGS
    rings = [
        size * np.exp(1j * math.tau * (turns + k / len(sizes) / _ON_A_RING))
        for k, size in enumerate(sizes)
    ]
    # Wide and narrow rings take turns, so that a drift does not look like a curvature.
    corrections = [0j, *(widest * np.transpose(rings).ravel()).tolist()]
    if by_tones:
        require_if(line)
        cases = [case(c, "image", (offset, loud), (-offset, c * loud)) for c in corrections]
        cases.append(case(0j, "tone", (-offset, loud)))
    else:
        cases = [case(c, "level", (0, c)) for c in corrections]
    made = plan_of(
        target,
        cases,
        1,
        measures=False,
        units=dict.fromkeys(("real", "imaginary"), "" if by_tones else "V"),
        options=Round(updates=line.name, meter=meter.parameter).to_data(),
    )
    sequence = made.sequence
    if meter.frequency:
        tuning = [frequency_for(meter.frequency, lo - offset)]
        sequence = sequence.outer_sweep(meter.frequency, tuning, name="meter_frequency")
    bare = dict.fromkeys(target.setup.qubits, _BARE_SHOT)
    return replace(made, sequence=sequence, meter=meter, settings=bare)


def fit(fault: Fault, measurement: Measurement) -> Fit:
    require_every_point(measurement)
    columns, mixer = measurement.columns, believed_mixer(measurement)
    watts, is_tone = measurement.readings[:, 0].real, columns["role"] == "tone"
    power, by_tones = watts[~is_tone], bool(is_tone.any())
    tried = (columns["real"] + 1j * columns["imaginary"])[~is_tone]
    if by_tones and np.median(power) > 2 * abs(watts[is_tone][0]) and not _is_steep(power):
        raise Unfittable(algebra.INVERTED)
    advice = f"Check that {Round.of(measurement).meter} sees this mixer, and reads anew each time"
    if not np.ptp(power):
        raise Unfittable(no_signal("every reading is the same", advice))
    widest = float(np.abs(tried).max())
    bowl = fit_bowl(tried / widest, power)
    (across, along, twist), errors = bowl.terms[3:], np.sqrt(np.diag(bowl.covariance))[3:]
    if not (np.all(bowl.terms[3:5] > _SIGMAS * errors[:2]) and twist**2 < 2 * across * along):
        reason = no_signal("the power has no minimum in both I and Q", advice)
        return Fit(reason=reason, panels=(bowl_panel(tried, power, bowl, 0j, by_tones),))

    def values(terms: np.ndarray) -> dict[str, float]:
        if fault == "leakage":
            return algebra.offset_values(mixer, widest * lowest(terms))
        k = algebra.k_of_null(widest * lowest(terms)) if by_tones else k_of_shape(terms)
        return algebra.imbalance_values(mixer, algebra.imbalance(mixer, k))

    found, null = algebra.estimates(values, bowl.terms, bowl.covariance), lowest(bowl.terms)
    scatter = np.sqrt(np.mean((power - bowl.fitted) ** 2)) / np.ptp(bowl.fitted)
    result = rejected(
        Fit(values=found, panels=(bowl_panel(tried, power, bowl, widest * null, by_tones),)),
        Rejection("the power is not a quadratic form", "Check for a meter that saturates or drifts")
        if scatter > _LARGEST_SCATTER
        else None,
        algebra.out_of_reach(mixer, found),
        Rejection("the null lies far outside the corrections tried")
        if abs(null) > _FARTHEST
        else None,
    )
    untuned = (
        "the meter has no `frequency`, so this is the imbalance at zero IF. It misses a skew "
        "between I and Q, and a wrong `invert_q`"
    )
    return warned(result, untuned if fault == "image" and not by_tones else None)


def _is_steep(power: np.ndarray) -> bool:
    """On the wrong sideband, the corrections hardly change the power."""
    return bool(power.max() > 4 * power.min())
