"""The null from the qubit itself, whose Stark shift serves as a power meter.

A tone u that the mixer should not put out beats with a probe of +a in one half of an echo and -a in
the other. The two shifts differ in proportion to Re(u conj(a)). The same with a known step added to
u gives the factor, so neither the qubit's gain nor the law of its shift enters the result.
"""

import cmath
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines.mixers.lines import (
    Fault,
    Line,
    Options,
    Round,
    believed_mixer,
    require_if,
)
from qeed_lab.calibration.routines.mixers.stark_echoes import Probe, cases_for
from qeed_lab.device.ports import Mixer
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.fitting.causes import Rejection, no_signal
from qeed_lab.fitting.curves import Unfittable, fit_or_rejection
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.measured import observed_in, require_every_point
from qeed_lab.fitting.mixers import algebra
from qeed_lab.fitting.mixers.echoes import PHASES, echoes_in, panel_of, shift_of
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import Estimate, Fit, advised, rejected, warned
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import show

_SHARE_OF_SHOTS = 10
# A tone's Rabi frequency stays below this, and below this share of its distance to any transition.
_LOUDEST, _DISPERSIVE, _NEAREST = 50e6, 0.25, 4e6
_LARGEST_LEAKAGE, _LARGEST_IMAGE = 30e-3, 0.12
_IMAGE_STEP, _LEVEL_STEP = 0.06, 0.4
_PROBE_DISTANCES = (25e6, 30e6, 35e6, 40e6, 50e6)
# The errors to aim for: in V, as a share of the tone, and as a share of a step.
_LEAKAGE_ERROR, _IMAGE_ERROR, _STEP_ERROR, _ROUGH = 0.03e-3, 0.0003, 0.015, 8
_CHECKS = ("no pulse", "pulse", "mirrored pulse")
_SIGMAS = 5
_SKEW_LEFT = 0.3
# Of the slopes in two directions: more than a mixer's imbalance explains.
_MOST_UNEQUAL = 1.8
_NEAR_A_LINE = {"1-2 line": (1, 35e6), "two-photon 0-2 line": (1 / 2, 8e6)}


class _Steps(Facts):
    """The known steps that are added to the tones, and for an image the skew's `lever`."""

    step: float
    level_step: float = 0.0
    lever: float = 0.0


class _Design(NamedTuple):
    """`fastest` is the largest shift to expect, and `facts` are for the fit."""

    probes: list[Probe]
    fastest: float
    facts: _Steps


def plan(fault: Fault, target: Target, line: Line, options: Options) -> Plan:
    require_if(line)
    design = _leakage_design if fault == "leakage" else _image_design
    probes, fastest, facts = design(target.qubit, line.room, _ROUGH if options.rough else 1)
    cases = [*cases_for(target, probes, fastest), *_sideband_checks(target)]
    each, units = math.ceil(options.shots / _SHARE_OF_SHOTS), {"length": "s"}
    saved = Round(updates=line.name).to_data() | facts.to_data()
    return plan_of(target, cases, each, references=False, units=units, options=saved)


def _leakage_design(qubit: QubitSettings, room: float, roughness: float) -> _Design:
    level = min(_safe_rabi(qubit, 0) / qubit.rabi_per_volt, room)
    swing, step = 0.8 * level, 0.2 * level
    slope = 4 * abs(_shift_per_volt_squared(qubit, 0)) * swing
    coarse = slope * step * _STEP_ERROR
    fine = min(slope * _LEAKAGE_ERROR * roughness, coarse)
    probes = [
        _steady("I", 0, swing, fine),
        _steady("Q", 0, 1j * swing, fine),
        _steady("I, step in I", step, swing, coarse),
        _steady("Q, step in I", step, 1j * swing, coarse),
        _steady("Q, step in Q", 1j * step, 1j * swing, coarse),
    ]
    return _Design(probes, slope * (_LARGEST_LEAKAGE + step), _Steps(step=step))


def _image_design(qubit: QubitSettings, room: float, roughness: float) -> _Design:
    frequency, probe, mirror = _probe_tone(qubit, room)
    near, far, at_lo = (_shift_per_volt_squared(qubit, f) for f in (frequency, -frequency, 0))
    lever = qubit.if_frequency / frequency * (near + far) / (near - far)
    level = min(_safe_rabi(qubit, 0) / qubit.rabi_per_volt, room) / math.sqrt(2)
    slope, steady_slope = 4 * abs(near + far) * probe * mirror, 4 * abs(at_lo) * level**2
    error, beating = _IMAGE_ERROR * roughness, partial(_beating, frequency, mirror)
    probes = [
        beating("gain", 0, probe, slope * error),
        beating("phase", 0, 1j * probe, slope * error / max(abs(lever), 1)),
        beating("gain, with a step", _IMAGE_STEP, probe, slope * _IMAGE_STEP * 2 * _STEP_ERROR),
        _steady("steady, +I", level, 1j * level, steady_slope * error),
        _steady("steady, -I", -level, 1j * level, steady_slope * error),
        _steady("steady, step", 1j * _LEVEL_STEP * level, 1j * level, steady_slope * 0.005),
    ]
    fastest = max(slope * (_LARGEST_IMAGE + _IMAGE_STEP), steady_slope * _LEVEL_STEP)
    return _Design(probes, fastest, _Steps(step=_IMAGE_STEP, level_step=_LEVEL_STEP, lever=lever))


def _steady(label: str, centre: complex, swing: complex, resolution: float) -> Probe:
    return Probe(label, {0.0: centre + swing}, {0.0: centre - swing}, resolution)


def _beating(
    frequency: float, mirror: float, label: str, step: float, probe: complex, resolution: float
) -> Probe:
    """The image of a tone at the mirror frequency falls on the probe. Each is z + step conj(z)."""
    first, second = (
        {frequency: volts + step * mirror, -frequency: mirror + step * volts.conjugate()}
        for volts in (probe, -probe)
    )
    return Probe(label, first, second, resolution)


def _sideband_checks(target: Target) -> list[Case]:
    mirrored = -2 * target.qubit.if_frequency
    pulse = partial(Sequence().gate, "X180", qubit=target.name)
    steps = target.gates("I"), pulse(), pulse(drive_offset=mirrored)
    cases: list[Case] = [
        (each, {"length": 0.0, "probe": label}) for each, label in zip(steps, _CHECKS, strict=True)
    ]
    return cases * PHASES


def _shift_per_volt_squared(qubit: QubitSettings, frequency: float) -> float:
    """The Stark shift of a weak tone at this IF. It only sizes the tones and their lengths."""
    detuning, alpha = qubit.if_frequency - frequency, qubit.anharmonicity
    upper = math.copysign(max(abs(detuning + alpha), _NEAREST), detuning + alpha) if alpha else 1
    return qubit.rabi_per_volt**2 / (2 * detuning) * (alpha or 1) / upper


def _safe_rabi(qubit: QubitSettings, frequency: float) -> float:
    """Clear of 0-1, of 1-2, and of 0-2 by two photons."""
    detuning, alpha = qubit.if_frequency - frequency, qubit.anharmonicity
    limits = [_LOUDEST, _DISPERSIVE * abs(detuning)]
    if alpha:
        upper, double = (max(abs(n * detuning + alpha), _NEAREST) for n in (1, 2))
        limits += [
            _DISPERSIVE * upper / math.sqrt(2),
            math.sqrt(_DISPERSIVE * double * abs(detuning)),
        ]
    return min(limits)


def _probe_tone(qubit: QubitSettings, room: float) -> tuple[float, float, float]:
    """The probe's IF and volts, and the mirror tone's volts, that give the largest shift."""
    own, room, choices = qubit.if_frequency, room / (1 + _IMAGE_STEP), []
    for frequency in (own + side * each for each in _PROBE_DISTANCES for side in (1, -1)):
        if frequency / own < 0.5:
            continue
        rabis = _safe_rabi(qubit, frequency), _safe_rabi(qubit, -frequency)
        # The image itself must stay weak too, before it is nulled.
        probe = min(0.8 * rabis[0] / qubit.rabi_per_volt, room / 2)
        mirror = min(rabis[1] / qubit.rabi_per_volt, room - probe, probe / _LARGEST_IMAGE)
        near, far = (_shift_per_volt_squared(qubit, f) for f in (frequency, -frequency))
        merit = (abs(near) - 2 * abs(far)) * probe * mirror * math.sqrt(frequency / own)
        choices.append((merit, frequency, probe, mirror))
    return max(choices)[1:]


def fit(fault: Fault, measurement: Measurement) -> Fit:
    found = fit_or_rejection("", _fit, fault, measurement)
    qubit = measurement.setup.qubits[measurement.subject]
    if found.ok or not qubit.anharmonicity:
        return found
    for name, (share, near) in _NEAR_A_LINE.items():
        if (distance := abs(qubit.if_frequency + share * qubit.anharmonicity)) < near:
            advice = f"The LO lies {show(distance, 'Hz', 2)} from the qubit's {name}, so move it"
            return advised(found, advice)
    return found


def _fit(fault: Fault, measurement: Measurement) -> Fit:
    require_every_point(measurement)
    data, mixer = observed_in(measurement), believed_mixer(measurement)
    facts = _Steps.of(measurement)
    labels, is_echo = measurement.columns["probe"], ~np.isin(measurement.columns["probe"], _CHECKS)
    _refuse_other_sideband(*(data.y[labels == label] for label in _CHECKS))
    labels, lengths = labels[is_echo][::PHASES], measurement.columns["length"][is_echo][::PHASES]
    echoes, noise = echoes_in(data.y[is_echo]), _echo_noise(data[is_echo], lengths)
    shifts = {
        label: shift_of(label, lengths[labels == label], echoes[labels == label], noise)
        for label in dict.fromkeys(labels.tolist())
    }
    sizes, errors = np.array([(each.value, each.error) for each in shifts.values()]).T
    stepped = ("step" in label for label in shifts)
    groups = list(zip(stepped, shifts.values(), strict=True))
    panels = tuple(
        panel_of(title, (shift for has_step, shift in groups if has_step == wanted))
        for title, wanted in (("flat where it is nulled", False), ("with a known step", True))
    )
    own = measurement.setup.qubits[measurement.subject].if_frequency
    pairs = ((2, 0), (4, 1)) if fault == "leakage" else ((2, 0), (5, 3))
    clear = [abs(sizes[a] - sizes[b]) > _SIGMAS * math.hypot(*errors[[a, b]]) for a, b in pairs]
    if not (any if fault == "leakage" else all)(clear):
        reason = no_signal("the tones do not shift the qubit enough", "Use a `power_meter`")
        return Fit(reason=reason, panels=panels)
    if fault == "leakage":
        values = partial(_offsets, mixer, facts.step)
    elif abs(sizes[3] + sizes[4]) > abs(sizes[5]) / 2:
        return Fit(
            reason=Rejection("the LO leaks too much", "Null that first, or run `mixer`"),
            panels=panels,
        )
    else:
        values = partial(_imbalance, mixer, facts.step, facts.level_step, facts.lever, own)
    found = algebra.estimates(values, sizes, np.diag(errors**2))
    result = rejected(Fit(values=found, panels=panels), algebra.out_of_reach(mixer, found))
    return warned(result, _skew_doubt(found["skew"], own) if fault == "image" else None)


def _skew_doubt(skew: Estimate, if_frequency: float) -> str | None:
    """Undoing a skew rests on the ratio of two Stark shifts, which is only estimated."""
    left = _SKEW_LEFT * abs(math.tau * if_frequency * skew.value)
    if abs(skew.value) < _SIGMAS * skew.error or left < math.radians(0.1):
        return None
    return (
        f"Q lags I by {show(skew.value, 's', 2)}, so mixer_phase may be {show(left, 'rad', 2)} "
        "off. Match the two cables, or use an analyser"
    )


def _refuse_other_sideband(idle: np.ndarray, direct: np.ndarray, mirrored: np.ndarray) -> None:
    noise = math.sqrt(2 * np.mean([each.var(ddof=1) for each in (idle, direct, mirrored)]) / PHASES)
    wanted, other = (abs(each.mean() - idle.mean()) for each in (direct, mirrored))
    if other > 2 * wanted + _SIGMAS * noise:
        raise Unfittable(algebra.INVERTED)


def _echo_noise(data: Observed, lengths: np.ndarray) -> float:
    """Of either part of one echo. Averaged signals show theirs where a point is repeated."""
    if data.has_errors:
        variance = np.mean(data.noise(data.y) ** 2)
    else:
        variance = (
            data.y.reshape(-1, PHASES)[lengths == 0].reshape(-1, 2, PHASES).var(1, ddof=1).mean()
        )
    return math.sqrt(variance * 2 / PHASES)


def _offsets(mixer: Mixer, step: float, shifts: np.ndarray) -> dict[str, float]:
    """Until the image is nulled, I and Q are not at right angles, so each moves both shifts."""
    on_i, on_q, i_by_i, q_by_i, q_by_q = shifts
    slopes = np.array([[i_by_i - on_i, q_by_i - on_q], [q_by_i - on_q, q_by_q - on_q]]) / step
    null, strengths = np.linalg.solve(slopes, [-on_i, -on_q]), np.linalg.eigvalsh(slopes)
    if not 1 / _MOST_UNEQUAL < strengths[0] / strengths[1] < _MOST_UNEQUAL:
        # A strong leakage saturates the shift along itself. The slope across it still holds.
        across = np.array([-on_q, on_i])
        null = -np.array([on_i, on_q]) * (across @ across) / (across @ slopes @ across)
    return algebra.offset_values(mixer, complex(*null))


def _imbalance(
    mixer: Mixer, step: float, level_step: float, lever: float, own: float, shifts: np.ndarray
) -> dict[str, float]:
    """A skew between I and Q turns the phase one way for our tones and the other for their mirror.

    The qubit sees only the mirror tone's image, so the phase is carried on through that at zero IF.
    """
    gain, phase, stepped, plus, minus, level_stepped = shifts
    k = algebra.k_of_null(-complex(gain, phase) * step / (stepped - gain))
    # For steady levels, this is Im(k) / |k|^2.
    twist = -(plus - minus) / 2 * level_step / (level_stepped - (plus + minus) / 2)
    steady = abs(k) * cmath.exp(1j * math.asin(np.clip(twist * abs(k), -1, 1)))
    mirrored, at_zero = algebra.imbalance(mixer, k), cmath.phase(algebra.imbalance(mixer, steady))
    turn = lever * (at_zero - cmath.phase(mirrored))
    true = cmath.rect(abs(mirrored), at_zero + turn)
    return algebra.imbalance_values(mixer, true) | {"skew": turn / (math.tau * own)}
