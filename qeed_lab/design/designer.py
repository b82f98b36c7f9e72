"""From a user's question to a checked pulse."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.design.cz import cz_request, design_cz
from qeed_lab.design.flux_cz import design_flux_cz, flux_cz_request
from qeed_lab.design.growth import best_found, grown
from qeed_lab.design.problem import FIRST_HARMONICS, Problem
from qeed_lab.design.protocol import EXTENDED_INFIDELITY, solve_protocol
from qeed_lab.design.ranges import Found, refine
from qeed_lab.design.request import MOST_HARMONICS, Request
from qeed_lab.design.verdict import Design, expected_error, paper_cost, worst_infidelity
from qeed_lab.errors import InputError
from qeed_lab.progress import Progress, as_progress
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.library import plain_at_peak
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.pair_gates import CZ, PAIR_GATES, pair_gate
from qeed_lab.pulses.shapes import Fourier
from qeed_lab.units import show

_ROUNDS = 4
_SAMPLES_PER_CYCLE = (3, 5, 8, 16, 32, 64)
_PAPER_COST = 1e-8
_LONGER, _LONGEST_OVER_SHORTEST, _DURATION_PRECISION = 1.3, 30, 1.01
# A plain pulse needs no model and is easier to calibrate, so it wins a near tie.
_PLAIN_ADVANTAGE = 1.05


def design_pulse(
    gate: Gate | str,
    *,
    duration: float | str | None = None,
    max_rabi: float | str | None = None,
    detuning: float | str | None = None,
    amplitude_error: float | str | None = None,
    anharmonicity: float | str | None = None,
    start: PulseLike | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> Design:
    """A smooth pulse for `gate`. The same request always gives the same pulse.

    With `detuning` or `amplitude_error`, it has the lowest worst 1 - F over +- that range; with no
    `duration`, it is the shortest that stays under `threshold` (1e-4). With `frequency_noise`,
    `amplitude_noise`, `noise_spectrum`, `t1` or `t2`, it has the lowest expected error. With none
    of these it follows the paper's `protocol`: first-order, second-order, extended or all-axes.

    Args:
        gate: also iSWAP, sqrt_iSWAP or sqrt_SWAP, against the qubits' frequency difference. An
            iSWAP with an `anharmonicity` is shaped for real transmons. It needs their
            `frequency_difference` at rest, and takes `anharmonicity_2` and `max_shift`.
            CZ is shaped for two spins. It needs their `frequency_difference` and `max_rabi`, and
            takes the `residual` exchange, the `barrier_shift` and `decoupled`. With a fixed
            `coupling` it is a flux pulse for two transmons. That needs the `frequency_difference`,
            the `rate`, and the upper one's `frequency`, `anharmonicity` and `flux_period`. It takes
            that one's `asymmetry`, `sweet_spot` and `flux_rise_time`, and `anharmonicity_2`.
        duration: in s.
        max_rabi: the highest Rabi frequency allowed, in Hz. For a two-qubit gate it is 2 g or J.
        detuning: in Hz, the range to withstand on each side.
        amplitude_error: the same for the drive's amplitude, as a fraction.
        anharmonicity: f12 - f01 in Hz, for a transmon.
        start: an earlier design to begin from, which is quicker after a small change.
        progress: True for a bar, or a function of (doing, done, total).
        options: also the signed `zz` of a neighbour, `form`, `harmonics`, `bandwidth`,
            `non_negative`, `virtual_z` (by default only where a range is missed without it), and
            `rate` with `line_response` and `if_frequency`. A `t2` is taken for 1/f noise unless
            `t2_exponent` is 1, and is not used beside a `noise_spectrum`.

    Example:
        design = qeed_lab.design_pulse("X90", duration="50 ns", max_rabi="42 MHz", detuning="1 MHz")
        print(design.ok, design.worst_infidelity, design.pulse.summary)
    """
    limits = {"duration": duration, "max_rabi": max_rabi, "anharmonicity": anharmonicity}
    ranges = {"detuning": detuning, "amplitude_error": amplitude_error}
    if pair_gate(gate) is CZ:
        given = {**limits, **ranges, **options, "start": start}
        if any(given.get(key) is not None for key in ("coupling", "anharmonicity")):
            return design_flux_cz(flux_cz_request(given))
        return design_cz(cz_request(given))
    if pair_gate(gate) is PAIR_GATES["iSWAP"] and anharmonicity is not None:
        from qeed_lab.design.iswap import design_iswap
        from qeed_lab.design.iswap_request import iswap_problem

        asked = iswap_problem({**limits, **ranges, **options, "start": start})
        return design_iswap(asked, as_progress(progress))
    request = Request.asked({"gate": gate, **limits, **ranges, **options})
    if start is not None and not request.takes_start:
        raise InputError(
            "start applies to a range at a given duration, or to the paper's protocol in the "
            "single-axis or x-y form. Leave it out."
        )
    earlier = None if start is None else load_pulse(start)
    report = as_progress(progress)
    if request.follows_paper:
        report("designing", 0, 1)
        design = _by_the_paper(request, earlier)
        report("designing", 1, 1)
        return design
    if request.has_noise:
        return _lowest_expected(request, report)
    if request.duration is None:
        return _with_least_rate(_shortest(request, report), request)
    design = _over_the_range(Problem(request, request.duration), earlier, report)
    return _with_least_rate(design, request)


def _with_least_rate(design: Design, request: Request) -> Design:
    """Held samples weaken high harmonics, so a pulse that has some states the rate it needs."""
    pulse = design.pulse
    harmonics = pulse.shape.x.harmonics if isinstance(pulse.shape, Fourier) else 0
    if request.rate or not design.ok or harmonics <= FIRST_HARMONICS:
        return design
    for per_cycle in _SAMPLES_PER_CYCLE:
        rate = math.ceil(per_cycle * (harmonics + 0.5)) / pulse.duration
        sampled = Problem(request.changed(rate=rate), pulse.duration)
        if worst_infidelity(sampled, pulse) < request.threshold:
            break
    facts = {**pulse.designed_for, "least_rate_Hz": rate}
    return replace(design, pulse=pulse.changed(designed_for=facts))


def _by_the_paper(request: Request, earlier: Pulse | None) -> Design:
    protocol = request.protocol or "first-order"
    # Without a duration, any shape will do, and is then stretched to the peak.
    scale_free = request if request.duration else request.changed(duration=50e-9, max_rabi=None)
    problem = Problem(scale_free, scale_free.duration or 0)
    coefficients, residual = solve_protocol(
        problem, _coefficients(problem, earlier) if earlier else None
    )
    pulse = problem.pulse(coefficients, robustness=protocol.replace("-", " "))
    if not request.duration and pulse.max_rabi:
        pulse = pulse.rescaled(max_rabi=(request.max_rabi or 0) * (1 - 1e-9))
    if request.anharmonicity:
        loss = worst_infidelity(problem, pulse)
        cost, allowed = loss + math.sqrt(6 * residual), request.threshold
    else:
        (loss, cost), allowed = paper_cost(pulse, protocol), _PAPER_COST
    design = Design(pulse=pulse, worst_infidelity=loss, cost=cost)
    met = loss < EXTENDED_INFIDELITY if protocol == "extended" else cost < allowed
    if met and pulse.max_rabi <= (request.max_rabi or math.inf):
        return design
    missed = f"the best cost is {cost:.2g}, at a peak of {show(pulse.max_rabi, 'Hz')}"
    return replace(design, reason=f"{missed}. {_what_to_relax(problem)}")


def _over_the_range(problem: Problem, start: Pulse | None, progress: Progress) -> Design:
    threshold, best = problem.request.threshold, None
    if start is not None:
        best = _checked(refine(_nearest(problem, start), enough=0.9 * threshold))
    if not (best and best.ok):
        progress("designing", 0, _ROUNDS + 1)
        best = _better(best, _checked(best_found(problem, 0)))
    for seed in range(1, _ROUNDS):
        # More rounds help a near miss, but not a hopeless one.
        if best.ok or (seed > 1 and best.worst_infidelity > 30 * threshold):
            break
        progress("designing", seed, _ROUNDS + 1)
        best = _better(best, _checked(best_found(problem, seed)))
    if not best.ok and problem.may_add_virtual_z:
        progress("designing", _ROUNDS, _ROUNDS + 1)
        framed = _checked(best_found(problem.with_series(free_z=True), 0))
        best = framed if framed.ok else best
    progress("designing", _ROUNDS + 1, _ROUNDS + 1)
    return best


def _better(best: Design | None, other: Design) -> Design:
    return best if best and best.worst_infidelity <= other.worst_infidelity else other


def _checked(found: Found) -> Design:
    problem, request = found.problem, found.problem.request
    # Harmonics that were asked for are all in the result, even if fewer were enough.
    pulse = (
        found.with_series(harmonics=problem.most_harmonics) if request.harmonics else found
    ).pulse
    worst = worst_infidelity(problem, pulse)
    reach = [f"+-{show(request.detuning, 'Hz')}"] if request.detuning else []
    reach += [f"a ZZ of {show(request.zz, 'Hz')}"] if request.zz else []
    reach += (
        [f"+-{100 * request.amplitude_error:g}% of amplitude"] if request.amplitude_error else []
    )
    across = " and ".join(reach) or "no error"
    facts = {
        "robustness": f"1 - F up to {worst:.2g} across {across}",
        "detuning_Hz": request.detuning or 0.0,
        "zz_Hz": request.zz,
        "amplitude_error": request.amplitude_error,
        "sample_rate_Hz": request.rate,
        "worst_infidelity": worst,
    }
    pulse = pulse.changed(designed_for={k: v for k, v in facts.items() if v is not None})
    if worst < request.threshold:
        return Design(pulse=pulse, worst_infidelity=worst)
    missed = f"the best 1 - F across {across} is {worst:.3g}, not under {request.threshold:g}"
    return Design(
        pulse=pulse, worst_infidelity=worst, reason=f"{missed}. {_what_to_relax(problem)}"
    )


def _shortest(request: Request, progress: Progress) -> Design:
    """Lengthen until the target is met, and then bisect from the pulse that met it."""
    too_short = duration = Problem.shortest(request)
    longest, best, tried = duration * _LONGEST_OVER_SHORTEST, None, 0
    while duration < longest and not (best and best.ok):
        too_short, duration = duration, duration * _LONGER
        problem = Problem(request, duration)
        progress("searching for the shortest pulse", tried := tried + 1, 20)
        best = _better(best, design := _checked(best_found(problem, 0)))
        longest = min(longest, Problem.longest(request) / _LONGER)
    best = best or design
    too_short /= _LONGER  # a better pulse may exist than the single search there found
    step = 1 / request.rate if request.rate else 0.0
    while best.ok and best.pulse.duration > max(
        too_short * _DURATION_PRECISION, too_short + 1.5 * step
    ):
        problem = Problem(request, math.sqrt(too_short * best.pulse.duration))
        progress("searching for the shortest pulse", tried := min(tried + 1, 19), 20)
        design = _checked(grown(refine(_nearest(problem, best.pulse))))
        design = design if design.ok else _checked(best_found(problem, 2))
        if design.ok and design.pulse.duration < best.pulse.duration:
            best = design
        else:
            too_short = math.sqrt(too_short * best.pulse.duration)
    progress("searching for the shortest pulse", 20, 20)
    return best


def _lowest_expected(request: Request, progress: Progress) -> Design:
    plain = plain_at_peak(request.gate, request.max_rabi or 0, request.anharmonicity)
    if plain and request.rate:
        plain = plain.rescaled(duration=math.ceil(plain.duration * request.rate) / request.rate)
    rival = expected_error(Problem(request, plain.duration), plain) if plain else math.inf
    longest = min(Problem.longest(request), Problem.shortest(request) * 12)
    durations = (
        [request.duration] if request.duration else _ladder(Problem.shortest(request), longest)
    )
    best, least = plain, rival / _PLAIN_ADVANTAGE
    for index, duration in enumerate(durations):
        floor = request.decay_error(duration)
        if best and (floor > least or least < 1e-7):
            break
        progress("searching for the lowest error", index, len(durations))
        problem = Problem(request, duration)
        pulse = best_found(problem, 0, floor).pulse
        if (error := expected_error(problem, pulse)) < least:
            best, least = pulse, error
    progress("searching for the lowest error", len(durations), len(durations))
    chosen, least = best or pulse, rival if best is plain else least
    facts = {"robustness": f"an expected error of {least:.2g}", "expected_error": least}
    facts |= request.model_dump(
        include={"frequency_noise", "amplitude_noise", "t1", "t2", "t2_exponent"}, exclude_none=True
    )
    problem = Problem(request, chosen.duration)
    missed = f"the best expected error is {least:.2g}. {_what_to_relax(problem)}"
    return Design(
        pulse=chosen.changed(designed_for=facts),
        worst_infidelity=worst_infidelity(problem, chosen),
        expected_error=least,
        plain_expected_error=rival if plain else None,
        reason=missed if least > 0.05 else "",
    )


def _ladder(shortest: float, longest: float) -> list[float]:
    count = max(int(math.log(longest / shortest) / math.log(1.25)), 1)
    return [shortest * 1.25**rung for rung in range(1, count + 1)]


def _nearest(problem: Problem, pulse: Pulse) -> Found:
    """A start from any pulse. One of ours keeps its harmonics, and its virtual Z if it may."""
    own = pulse.shape.x.harmonics if isinstance(pulse.shape, Fourier) else problem.most_harmonics
    keeps_z = problem.may_add_virtual_z and any(pulse.virtual_z)
    problem = problem.with_series(
        harmonics=min(max(own, FIRST_HARMONICS), problem.most_harmonics),
        free_z=problem.ansatz.free_z or keeps_z,
    )
    coefficients = _coefficients(problem, pulse)
    if problem.ansatz.free_z:
        coefficients[-1] = sum(pulse.virtual_z)
    return Found(problem, coefficients)


def _coefficients(problem: Problem, pulse: Pulse) -> Any:
    """The nearest member of the ansatz to any pulse, whatever its shape and phase."""
    u = np.linspace(0, 1, 257)
    turn = pulse.gate.phase_to(problem.request.gate) or 0.0
    factor = pulse.amplitude * np.exp(
        1j * (pulse.phase + pulse.z_after + turn - problem.request.gate.azimuth)
    )
    bare = replace(problem.ansatz, drag=0.0)
    return bare.nearest(u, factor * pulse.shape.with_slope(u)[0][None])[0]


def _what_to_relax(problem: Problem) -> str:
    request = problem.request
    ways = {
        "a longer duration": request.duration,
        "a higher max_rabi": problem.peak,
        "a narrower range": request.has_range,
        "a higher threshold": request.has_range,
        "more bandwidth": request.bandwidth,
        f"more than {problem.most_harmonics} harmonics": not request.bandwidth
        and problem.most_harmonics < MOST_HARMONICS,
    }
    return "Try " + ", or ".join(way for way, applies in ways.items() if applies)
