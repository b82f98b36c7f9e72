"""The joint populations of a bench's qubits, each by the physics of its kind."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.simulator.carry_over import carried_populations
from qeed_lab.simulator.pair_physics import pair_populations
from qeed_lab.simulator.qubit_physics import populations
from qeed_lab.simulator.scene import Line, Scene
from qeed_lab.simulator.spin_physics import spin_populations
from qeed_lab.simulator.truth import TrueQubit

Outcome = tuple[np.ndarray, dict[str, np.ndarray]]
"""For each window: the populations, and by qubit the chance that its state 1 is seen."""


def outcome_of(
    scene: Scene,
    qubits: Sequence[str],
    truths: Mapping[str, TrueQubit],
    couplers: Sequence[CouplerLines],
) -> Outcome:
    axis = {name: k + 1 for k, name in enumerate(truths)}
    factors: list[Any] = [np.ones(len(scene.ends)), [0]]
    alone, visible = dict.fromkeys(qubits), {}
    for coupler in couplers:
        one, two = (truths[name] for name in coupler.qubits)
        lines = [*_mixer_lines(one), *_mixer_lines(two)]
        lines += [(coupler.awg, coupler.channel), (coupler.awg, coupler.detuning_channel)]
        played = scene.runs(lines, resets=True), scene.rate(one.awg), scene.ends
        factors += [
            pair_populations(coupler, one, two, *played),
            [0, *map(axis.get, coupler.qubits)],
        ]
        alone = {name: None for name in alone if name not in coupler.qubits}
    for qubit in alone:
        truth = truths[qubit]
        if truth.plunger:
            found, visible[qubit] = spin_populations(truth, truth.plunger, scene)
        elif truth.resonator_frequency:
            runs = scene.runs(_mixer_lines(truth))
            found = carried_populations(truth, runs, scene.rate(truth.awg), scene.triggers)
        else:
            runs = scene.runs(_mixer_lines(truth), resets=True)
            found = populations(truth, runs, scene.rate(truth.awg))
        factors += [found, [0, axis[qubit]]]
    return np.einsum(*factors, [0, *(axis[qubit] for qubit in qubits)]), visible


def _mixer_lines(qubit: TrueQubit) -> list[Line]:
    return [(qubit.awg, qubit.i_channel), (qubit.awg, qubit.q_channel)]
