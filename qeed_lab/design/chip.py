"""Gates for a whole chip. Qubits that stand alone each start from the most similar one."""

from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any, overload

import numpy as np

from qeed_lab.design.chip_request import (
    CHIP_OPTIONS,
    Couplings,
    Qubits,
    options_by_qubit,
    quantities_of,
)
from qeed_lab.design.designer import design_pulse
from qeed_lab.design.gate_sets import ChipDesign, design_gate_sets
from qeed_lab.design.request import Request
from qeed_lab.design.verdict import Design
from qeed_lab.errors import InputError, located
from qeed_lab.progress import Progress, as_progress
from qeed_lab.pulses import Gate
from qeed_lab.pulses.gate_sets import SET_GATES


@overload
def design_chip(
    qubits: Qubits, gates: Iterable[str] = ..., *, couplings: Couplings, **options: Any
) -> ChipDesign: ...
@overload
def design_chip(
    qubits: Qubits, gates: Iterable[str] = ..., **options: Any
) -> Mapping[str, dict[str, Design]]: ...
def design_chip(
    qubits: Qubits,
    gates: Iterable[str] = ("X90", "X180"),
    *,
    couplings: Couplings | None = None,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    **shared: Any,
) -> Mapping[str, dict[str, Design]]:
    """Designs by qubit and gate. They do not depend on the executor, or on the order of finishing.

    With `couplings`, or with qubits that have a `port`, `crosstalk`, `frequency` or `max_voltage`,
    the result is that of `design_gate_sets`.

    Args:
        qubits: options of `design_pulse` by qubit; or a table with a column `name` and one for each
            option, such as `anharmonicity (MHz)`.
        gates: the names of those to design for each qubit. A gate set always has I, X90 and X180.
        couplings: the signed ZZ in Hz, by pair of qubits; or a table of `first`, `second`, `zz`.
        executor: any `concurrent.futures` executor, such as Dask's `client.get_executor()`.
        progress: True for a bar, or a function of (doing, done, total).
        shared: options for every qubit that does not have its own.

    Example:
        qubits = {"q0": {"max_rabi": "37 MHz"}, "q1": {"max_rabi": "39 MHz"}}
        chip = qeed_lab.design_chip(qubits, ["X180"], duration="50 ns", detuning="0.3 MHz")
    """
    options, wanted = options_by_qubit(qubits, shared), list(gates)
    if not options or not wanted:
        raise InputError("give at least one qubit and one gate.")
    if couplings is not None or any(each.keys() & CHIP_OPTIONS for each in options.values()):
        if others := [gate for gate in wanted if Gate.parse(gate) not in SET_GATES.values()]:
            raise InputError(
                f"a gate set has I, X90 and X180, and makes {others[0]} of them. Leave gates out."
            )
        return design_gate_sets(options, couplings, executor=executor, progress=progress)
    requests = []
    for name, each in options.items():
        with located(name):
            requests += [Request.asked({**each, "gate": gate}) for gate in wanted][:1]
    names, designs = list(options), dict[tuple[int, str], Design]()
    parents, running = _family_tree(requests), dict[Future[Design], tuple[int, str]]()

    def begin(index: int, gate: str, earlier: Design | None) -> None:
        start = earlier.pulse if earlier and requests[index].takes_start else None
        arguments = {**options[names[index]], "start": start}
        future = executor.submit(design_pulse, gate, **arguments) if executor else Future()
        if not executor:
            future.set_result(design_pulse(gate, **arguments))
        running[future] = index, gate

    report = as_progress(progress)
    report("designing", 0, len(names) * len(wanted))
    for gate in wanted:
        begin(parents.index(-1), gate, None)
    while running:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            index, gate = running.pop(future)
            designs[index, gate] = future.result()
            report("designing", len(designs), len(names) * len(wanted))
            for child in (k for k, parent in enumerate(parents) if parent == index):
                begin(child, gate, designs[index, gate])
    return {name: {gate: designs[k, gate] for gate in wanted} for k, name in enumerate(names)}


def _family_tree(requests: list[Request]) -> list[int]:
    """Each qubit's nearest among those that are nearer the middle of the chip's spread."""
    values = np.array(
        [[getattr(request, name) or 0.0 for name in quantities_of(Request)] for request in requests]
    )
    values /= np.maximum(np.abs(values).mean(axis=0), 1e-300)
    order = np.argsort(np.linalg.norm(values - np.median(values, axis=0), axis=1), kind="stable")
    parents = [-1] * len(requests)
    for place, index in enumerate(order[1:], 1):
        distances = np.linalg.norm(values[order[:place]] - values[index], axis=1)
        parents[index] = int(order[np.argmin(distances)])
    return parents
