"""What the plans of all routines share."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from qeed_lab.calibration.routine import Options, Pair, Routine, Target, no_update
from qeed_lab.errors import InputError
from qeed_lab.runs.played_setup import overridden
from qeed_lab.runs.player import Plan as Plan
from qeed_lab.runs.scope import Scope
from qeed_lab.sequences import Sequence

T = TypeVar("T")

_REFERENCES = (("cal0", "I"), ("cal1", "X180")) * 2
# State 0 follows each state once, and within one batch, which shows a reset that is too short.
_LEADING = ("cal1", "X180"), ("cal0", "I"), ("cal0", "I"), ("cal1", "X180")
_GOLDEN = (5**0.5 - 1) / 2

Case = tuple[Sequence, Mapping[str, Any]]


def in_turns(values: list[T]) -> list[T]:
    """Reordered so that any stretch spans the sweep, and a drift cannot pass for a slope."""
    return [values[k] for k in sorted(range(len(values)), key=lambda k: k * _GOLDEN % 1)]


def trying(
    routine: Routine[Options], settings: Mapping[str, Mapping[str, Any]]
) -> Routine[Options]:
    """A qubit's routine with these settings in place of the station's. It stores nothing."""

    def plan(target: Target, options: Options) -> Plan:
        setup = overridden(target.setup, settings).on(target.setup.awg)
        own = routine.plan(replace(target, setup=setup, qubit=setup.qubits[target.name]), options)
        return replace(own, settings=settings)

    return replace(routine, plan=plan, update=no_update)


def plan_of(
    target: Target | Pair,
    cases: Iterable[Case],
    shots: int,
    *,
    references: bool = True,
    references_first: bool = False,
    measures: bool = True,
    also_read: Iterable[str] = (),
    by_parity: bool = False,
    settings: Mapping[str, Any] | None = None,
    **rest: Any,
) -> Plan:
    """One point for each case, with its row of columns, and then points for states 0 and 1.

    A case is a `Sequence` without `measure`, and what was swept in it, such as `{"delay": 1e-6}`.

    Args:
        target: as the routine's `plan` received it.
        cases: pairs of steps and their row.
        shots: for each point.
        references: False leaves out the points for states 0 and 1.
        references_first: True puts them before the cases, where they show a brief reset best.
        measures: False if each case ends in a `measure` of its own, and then has no references.
        also_read: further qubits to read in each shot, beside the target's own.
        by_parity: a spin with a partner is read by the pair's bare parity, whatever the partner
            was played. For a plan that leaves it in state 0, and whose fit allows for a loss.
        settings: stand in for the target's own during this measurement.
        rest: `units` by column, and `options`: plain data that the fit will find in
            `Measurement.options`. `readings` asks a digitiser for `signals`, `shots` or `traces`.

    For instance:
        cases = [(target.gates("X180").then(target.wait(t)), {"delay": t}) for t in delays]
        plan_of(target, cases, options.shots, units={"delay": "s"})
    """
    listed = list(cases)
    if not listed:
        raise InputError("a plan needs one case or more.")
    own = [target.name] if isinstance(target, Target) else target.names
    others = [name for name in also_read if name not in own]
    scope = Scope(own_qubit=own[0] if others else None)
    if isinstance(target, Pair):
        scope = scope.changed(coupler=target.name, pair=own)
    elif references and measures:
        first = listed[0][1]
        listed = [(steps, {**row, "kind": "data"}) for steps, row in listed]
        at, added = (0, _LEADING) if references_first else (len(listed), _REFERENCES)
        listed[at:at] = [(target.gates(gate), {**first, "kind": kind}) for kind, gate in added]
    played = [steps for steps, _ in listed]
    if by_parity and (partner := isinstance(target, Target) and target.qubit.partner):
        played, measures = [each.measure(own[0], parity_with=partner) for each in played], False
    return Plan.of_cases(
        Sequence(shots=shots),
        played,
        [*own, *others] if measures else [],
        {name: [row[name] for _, row in listed] for name in listed[0][1]},
        settings={target.name: settings} if settings else {},
        options={**rest.pop("options", {}), **scope.to_data()},
        **rest,
    )
