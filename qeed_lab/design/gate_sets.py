"""From a question about a chip to checked gate sets, and the choice of their duration."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from qeed_lab.design.chip_request import Chip, Couplings, Qubits, options_by_qubit
from qeed_lab.design.layer_model import LayerErrors, errors_on
from qeed_lab.design.layout import SWEEPS, Layout, Template
from qeed_lab.design.problem import Problem
from qeed_lab.design.set_errors import ONE_QUBIT, TWO_QUBITS
from qeed_lab.design.verdict import Design
from qeed_lab.progress import Progress, as_progress
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.pulses.library import plain_pulse
from qeed_lab.units import show

_RUNGS, _LONGER, _DURATION_PRECISION = 12, 1.25, 1.02
# Errors may rise until there is time for every curve to close, which takes about this many rungs.
_RUNGS_TO_CLOSE, _RUNGS_A_COLOUR = 4, 2
_ROUNDS, _NEAR_MISS = 4, 30
# A step must leave less than this share of the error.
_PAYS = 0.95
_AS_PROMISED, _NEGLIGIBLE = 1.3, 1e-5
_FAILED_LAYER = 0.05
# Beyond this many cycles of ZZ in a gate, its third order is what remains.
_MOST_ZZ_CYCLES = 0.5
# In units of the shortest cosine X180.
_PLAIN_DURATIONS = (1.0, 1.4, 2.0)


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class ChipDesign(Mapping[str, dict[str, Design]]):
    """A gate set for each qubit, with checked errors. `chip["q0"]["X90"]` is a `Design`."""

    sets: dict[str, GateSet]
    """By qubit."""
    colours: dict[str, int]
    """Qubits of one colour have similar gates, and neighbours have different colours."""
    errors: LayerErrors
    """Of these sets on this chip."""
    target: float = 0.0
    """What every gate and pair of gates had to stay under. With noise there is none."""
    reason: str = ""
    """If the target was missed, what to relax."""
    without_t1: tuple[str, ...] = ()
    """The qubits whose relaxation is not in `errors`."""
    notes: tuple[str, ...] = ()
    """What the design and its errors assume about the couplings."""

    @property
    def ok(self) -> bool:
        """Whether the target was met."""
        return not self.reason

    @property
    def duration(self) -> float:
        """Of every gate."""
        return next(iter(self.sets.values())).duration

    def __getitem__(self, qubit: str) -> dict[str, Design]:
        errors = self.errors.gates[qubit]
        return {
            gate: Design(pulse=pulse, worst_infidelity=errors[gate], reason=self.reason)
            for gate, pulse in self.sets[qubit].gates.items()
        }

    def __iter__(self) -> Iterator[str]:
        return iter(self.sets)

    def __len__(self) -> int:
        return len(self.sets)

    def __repr__(self) -> str:
        qubits = f"{len(self)} qubits" if len(self) > 1 else next(iter(self))
        missed = f", target missed: {self.reason}" if self.reason else ""
        notes = "".join(f"\n{note}" for note in self.notes)
        return (
            f"<ChipDesign of {qubits} in {show(self.duration, 's')}, worst 1 - F = "
            f"{self.errors.worst:.2g}, of a layer {self.errors.layer:.2g}{missed}>{notes}"
        )

    def to_data(self) -> dict[str, Any]:
        """Plain data for JSON, in SI."""
        return {
            "ok": self.ok,
            "reason": self.reason or None,
            "duration_s": self.duration,
            "layer_error": self.errors.layer,
            "without_t1": list(self.without_t1),
            "notes": list(self.notes),
            "worst_infidelity": self.errors.worst,
            "qubits": {
                name: {
                    "colour": self.colours[name],
                    "centre_Hz": each.centre,
                    "max_rabi_Hz": max(pulse.max_rabi for pulse in each.gates.values()),
                    "error_in_a_layer": self.errors.qubits[name],
                }
                for name, each in self.sets.items()
            },
            "couplings": [
                {"qubits": list(pair), "worst_infidelity": max(errors.values())}
                for pair, errors in self.errors.pairs.items()
            ],
        }


def design_gate_sets(
    qubits: Qubits,
    couplings: Couplings | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    **shared: Any,
) -> ChipDesign:
    """I, X90 and X180 of one duration for each qubit, which hold whatever its neighbours play.

    With ranges, or with neither ranges nor noise, every pair of gates across every coupling must
    stay under `threshold`, and with no `duration` the sets are the shortest that do. With noise,
    they have the lowest expected error of a layer, where that of repeated gates counts more.

    Args:
        qubits: options by qubit, or a table with a column `name` and one for each option. They are
            those of `design_pulse`, and `frequency`, `port`, `rabi_per_volt`, the port's
            `max_voltage`, and `crosstalk`: the share of each other qubit's line that reaches it.
        couplings: the signed ZZ in Hz, by pair of qubits; or a table of `first`, `second`, `zz`.
            Between transmons that have a `frequency`, it is taken to come from an exchange, unless
            they have `pure_zz`. State its g as in `{"zz": "-855 kHz", "coupling": "10 MHz"}`.
        executor: any `concurrent.futures` executor, such as Dask's `client.get_executor()`.
        progress: True for a bar, or a function of (doing, done, total).
        shared: options for every qubit that does not have its own. The duration is a multiple of
            `grid`, and has whole samples at every `rate`.

    Example:
        qubits = {"q0": {"max_rabi": "45 MHz"}, "q1": {"max_rabi": "42 MHz"}}
        chip = qeed_lab.design.design_gate_sets(qubits, {("q0", "q1"): "1 MHz"}, duration="60 ns")
        print(chip.ok, chip.errors.worst, chip.sets["q0"].summary)
    """
    chip, report = Chip.asked(options_by_qubit(qubits, shared), couplings), as_progress(progress)
    design = _best(chip, executor, report)
    if any(chip.exchanges.values()) and not (chip.target and design.ok):
        return _beside_plain_gates(design, chip)
    return design


def _beside_plain_gates(design: ChipDesign, chip: Chip) -> ChipDesign:
    """An exchange may cost the sets more than their cancelling of ZZ gains."""
    shortest, found = max(1 / (each.max_rabi or 0) for each in chip.usable), []
    for duration in (k * shortest for k in _PLAIN_DURATIONS):
        duration = chip.grid * math.ceil(duration / chip.grid - 1e-6) if chip.grid else duration
        cosines = {k: plain_pulse("cosine", SET_GATES[k], duration) for k in ("X90", "X180")}
        sets = {}
        for name, own in chip.requests.items():
            drag = 0.5 * bool(own.anharmonicity)
            gates = {key: each.with_drag(drag, own.anharmonicity) for key, each in cosines.items()}
            sets[name] = GateSet(gates=gates, centre=chip.centre(name))
        found.append(replace(design, sets=sets, errors=errors_on(chip, sets)))
    if _score(plain := min(found, key=_score)) >= _score(design):
        return design
    verdict = (
        f"plain gates do better, with 1 - F = {_score(plain):.2g} for cosines of "
        f"{show(plain.duration, 's')} against {_score(design):.2g}"
    )
    return replace(design, reason=f"{verdict}, and {design.reason}" if design.reason else verdict)


def _best(chip: Chip, executor: Executor | None, report: Progress) -> ChipDesign:
    if chip.shared.duration:
        return _at_its_duration(Layout(chip, chip.shared.duration), executor, report)
    template = _shortest(chip, report) if chip.target else _lowest_expected(chip, report)
    best = _finished(template, executor, report)
    # A template stands for qubits that differ from it, so the chip may need a little longer.
    for attempt in range(_ROUNDS):
        duration = template.layout.duration
        longer = max(duration * (1 + 0.04 * 2**attempt), duration + chip.grid)
        if not _falls_short(best, template) or longer > _longest(chip):
            break
        template = Layout(chip, longer).template(earlier=template)
        best = min(best, _finished(template, executor, report), key=_score)
    return best


def _falls_short(design: ChipDesign, template: Template) -> bool:
    """Whether the chip misses what its template promised."""
    if design.target:
        return template.cost < design.target <= design.errors.worst
    errors = design.errors
    total = sum(errors.qubits.values()) / ONE_QUBIT - sum(errors.couplings.values()) / TWO_QUBITS
    return total > _AS_PROMISED * template.cost + _NEGLIGIBLE


def _at_its_duration(layout: Layout, executor: Executor | None, report: Progress) -> ChipDesign:
    """More rounds help a near miss, but not a hopeless one."""
    designs, target = [], layout.chip.target
    for seed in range(_ROUNDS):
        report("searching for gate sets", seed, _ROUNDS)
        designs.append(_finished(layout.template(seed), executor, report))
        if not target <= min(map(_score, designs)) < _NEAR_MISS * target:
            break
    report("searching for gate sets", _ROUNDS, _ROUNDS)
    return min(designs, key=_score)


def _ladder(chip: Chip, report: Progress) -> Iterator[Layout]:
    """Ever longer durations, from one that just allows a half turn."""
    duration = max(_LONGER * max(map(Problem.shortest, chip.usable)), chip.grid)
    for rung in range(_RUNGS):
        report("searching for the best duration", rung, _RUNGS)
        yield Layout(chip, duration)
        if (duration := max(duration * _LONGER, duration + chip.grid)) > _longest(chip):
            return


def _shortest(chip: Chip, report: Progress) -> Template:
    """Lengthen until the target is met, and then bisect from the gates that met it."""
    tried: list[Template] = []
    for layout in _ladder(chip, report):
        tried.append(layout.template(0, chip.target, tried[-1] if tried else None))
        if tried[-1].cost < chip.target:
            break
    best = min(tried, key=_cost)
    too_short = best.layout.duration / _LONGER
    while best.cost < chip.target and best.layout.duration > max(
        too_short * _DURATION_PRECISION, too_short + 1.5 * chip.grid
    ):
        layout = Layout(chip, math.sqrt(too_short * best.layout.duration))
        if (template := layout.template(1, chip.target, best)).cost < chip.target:
            best = template
        else:
            too_short = layout.duration
    report("searching for the best duration", _RUNGS, _RUNGS)
    return best


def _lowest_expected(chip: Chip, report: Progress) -> Template:
    """Lengthen while that may pay, and then try half a rung on each side of the best."""
    ladder = _ladder(chip, report)
    best = latest = next(ladder).template()
    for rung, layout in enumerate(ladder, 1):
        is_past = (
            latest is not best and rung > _RUNGS_TO_CLOSE + _RUNGS_A_COLOUR * layout.colour_count
        )
        if is_past or layout.floor > _PAYS * best.cost or best.cost < _NEGLIGIBLE:
            break
        latest = layout.template(0, best.cost - layout.floor, latest)
        best = latest if latest.cost < _PAYS * best.cost else best
    middle = best.layout.duration
    for duration in middle / math.sqrt(_LONGER), middle * math.sqrt(_LONGER):
        is_allowed = max(map(Problem.shortest, chip.usable)) < duration < _longest(chip)
        if is_allowed and (layout := Layout(chip, duration)).floor < best.cost:
            best = min(best, layout.template(1, best.cost - layout.floor, best), key=_cost)
    report("searching for the best duration", _RUNGS, _RUNGS)
    return best


def _finished(template: Template, executor: Executor | None, report: Progress) -> ChipDesign:
    """Sweep over the qubits until the target is met, or until that no longer pays."""
    layout, chip = template.layout, template.layout.chip
    designs: list[ChipDesign] = []
    report("refining gate sets", 0, SWEEPS)
    for sets in layout.sweeps(template, executor):
        errors = errors_on(chip, sets)
        reason = _what_is_missed(chip, errors)
        designs.append(
            ChipDesign(
                sets=sets,
                colours=layout.colours,
                errors=errors,
                target=chip.target,
                reason=reason,
                without_t1=tuple(name for name, each in chip.requests.items() if not each.t1),
                notes=chip.assumptions,
            )
        )
        has_stalled = designs[1:] and _score(designs[-1]) > _PAYS * _score(designs[-2])
        if has_stalled or errors.worst < chip.target:
            break
        report("refining gate sets", len(designs), SWEEPS)
    report("refining gate sets", SWEEPS, SWEEPS)
    return min(designs, key=_score)


def _what_is_missed(chip: Chip, errors: LayerErrors) -> str:
    requests = chip.requests.values()
    cycles = (chip.shared.duration or 0) * max([1.0, *map(abs, chip.couplings.values())])
    ways = {
        "a shorter duration": cycles > _MOST_ZZ_CYCLES,
        "a longer duration": 0 < cycles <= _MOST_ZZ_CYCLES,
        "a higher max_rabi or max_voltage": any(q.max_voltage for q in requests),
        "a higher max_rabi": not any(q.max_voltage for q in requests),
        "a narrower range": any(q.detuning or q.amplitude_error for q in requests),
        "more bandwidth": any(q.bandwidth for q in requests),
        "more harmonics": any(q.harmonics is not None for q in requests),
        "a higher threshold": chip.target,
    }
    advice = "Try " + ", or ".join(way for way, applies in ways.items() if applies)
    if not chip.target:
        name = max(errors.qubits, key=errors.qubits.__getitem__)
        missed = f"the best expected error of {name} is {errors.qubits[name]:.2g}. {advice}"
        return missed if errors.qubits[name] > _FAILED_LAYER else ""
    cases = {f"{g} on {q}": error for q, own in errors.gates.items() for g, error in own.items()}
    for (one, two), own in errors.pairs.items():
        cases |= {f"{g} on {one} with {h} on {two}": error for (g, h), error in own.items()}
    worst = max(cases, key=cases.__getitem__)
    missed = f"1 - F of {worst} is {cases[worst]:.3g}, not under {chip.target:g}. {advice}"
    return missed if cases[worst] >= chip.target else ""


def _cost(template: Template) -> float:
    return template.cost


def _score(design: ChipDesign) -> float:
    return design.errors.worst if design.target else design.errors.layer


def _longest(chip: Chip) -> float:
    return min(Problem.longest(each) for each in chip.usable)
