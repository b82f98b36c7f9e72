"""Where flux-tuned transmons truly are, and what their fixed couplings do to them at rest."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.dynamics.dressing import dressed
from qeed_lab.errors import InputError, located, unknown
from qeed_lab.simulator.truth import TrueQubit


class TrueArc:
    """f = p - Ec - Ec^2 / p, with the plasma frequency p = sqrt(8 Ej Ec).

    That is one order further than a station believes. To the same order, the anharmonicity is
    -Ec (1 + 9 Ec / 4 p), which is taken as a straight line in f.
    """

    def __init__(self, qubit: TrueQubit) -> None:
        self.qubit, anharmonicity = qubit, qubit.anharmonicity or 0.0
        excess = -9 * anharmonicity / (4 * qubit.frequency)
        self.bending = -anharmonicity * excess / qubit.frequency
        self._charging = charging = -anharmonicity / (1 + excess)
        half = (qubit.frequency + charging) / 2
        self._turn, self._depth = math.pi / (qubit.flux_period or 1), 1 - qubit.asymmetry**2
        share = 1 - self._depth * math.sin(self._turn * qubit.sweet_spot) ** 2
        self._top = (half + math.hypot(half, charging)) / share**0.25

    def at(self, volts: Any) -> tuple[Any, Any]:
        """How far it is from its `frequency`, and how far its flux noise moves it there."""
        qubit, charging = self.qubit, self._charging
        angle = 2 * self._turn * (volts + (qubit.flux_offset - qubit.sweet_spot))
        # Where the junctions nearly cancel it is no transmon, and is only kept far out of the way.
        share = np.maximum(1 - self._depth / 2 * (1 - np.cos(angle)), 1e-3)
        plasma = self._top * np.sqrt(np.sqrt(share))
        shift = plasma - charging**2 / plasma - (charging + qubit.frequency)
        if not qubit.flux_noise:
            return shift, 0 * shift
        factor = -self._depth * self._turn * qubit.flux_noise / 4
        return shift, factor * plasma * np.sin(angle) / share


class Tuning:
    """The chip with each arc at its `resting` volts. The flux of those in `moving` leaves there.

    `at_rest` has what that changes of each qubit's truth. `pushes` is the part of its frequency and
    its anharmonicity that it owes to fixed couplings, and `couplings` and `zz` are theirs, by pair.
    """

    def __init__(
        self,
        qubits: Mapping[str, TrueQubit],
        couplers: Sequence[CouplerLines],
        resting: Mapping[str, float],
        moving: Collection[str],
    ) -> None:
        self.arcs = {name: TrueArc(each) for name, each in qubits.items() if each.flux_gate}
        self.resting, self._moving = {n: resting.get(n, 0.0) for n in self.arcs}, set(moving)
        fixed = {each.qubits: each.coupling for each in couplers if each.coupling}
        names = {*self.arcs, *(name for pair in fixed for name in pair)}
        stated = {n: np.array([qubits[n].frequency, qubits[n].anharmonicity]) for n in names}
        bare = stated
        for _ in range(2):
            pushes = _dressing(bare, fixed)[0]
            bare = {name: own - pushes[name] for name, own in stated.items()}
        shares, noise = dict.fromkeys(names, 1.0), dict.fromkeys(names, 0.0)
        for name, arc in self.arcs.items():
            shift, noise[name] = arc.at(self.resting[name])
            bare[name] = bare[name] + shift * np.array([1, arc.bending])
            shares[name] = math.sqrt(abs(1 + shift / arc.qubit.frequency))
        self.couplings = {(a, b): size * shares[a] * shares[b] for (a, b), size in fixed.items()}
        self.pushes, self.zz = _dressing(bare, self.couplings)
        for _ in couplers:
            self._moving |= {n for each in couplers if self.moves(each.qubits) for n in each.qubits}
        self.at_rest: dict[str, dict[str, float]] = {}
        for name in names:
            frequency, anharmonicity = (bare[name] + self.pushes[name]).tolist()
            # Under flux pulses, flux noise is followed by itself.
            width = math.hypot(qubits[name].frequency_noise, noise[name] * (not self.moves([name])))
            self.at_rest[name] = {
                "frequency": frequency,
                "anharmonicity": anharmonicity,
                "frequency_noise": width,
            }

    def moves(self, qubits: Iterable[str]) -> bool:
        """Whether flux moves any of these, or a qubit that couplings lead to."""
        return not self._moving.isdisjoint(qubits)

    def coupler(self, stated: CouplerLines) -> CouplerLines:
        if not stated.coupling:
            return stated
        return stated.model_copy(update={"zz": stated.zz + self.zz.get(stated.qubits, 0.0)})


def _dressing(
    bare: Mapping[str, np.ndarray], couplings: Mapping[tuple[str, str], float]
) -> tuple[dict[str, np.ndarray], dict[tuple[str, str], float]]:
    """Two quanta are taken pair by pair, which leaves out only the fourth order in g."""
    pushes, zz = defaultdict[str, np.ndarray](lambda: np.zeros(2)), {}
    names = sorted({name for pair in couplings for name in pair})
    whole = np.zeros((len(names), len(names)))
    for (first, second), g in couplings.items():
        (one, bend_one), (two, bend_two) = bare[first], bare[second]
        single = _pushed([one, two], g * np.eye(2, k=1))
        levels = [one - two + bend_one, 0, two - one + bend_two]
        double = _pushed(levels, math.sqrt(2) * g * np.eye(3, k=1))
        pushes[first][1] += double[0] - 2 * single[0]
        pushes[second][1] += double[2] - 2 * single[1]
        zz[first, second], whole[names.index(first), names.index(second)] = float(double[1]), g
    for name, push in zip(names, _pushed([bare[n][0] for n in names], whole), strict=True):
        pushes[name][0] = push
    return pushes, zz


def _pushed(energies: list[float], couplings: np.ndarray) -> np.ndarray:
    """How far each level is moved, by couplings that are each given once."""
    return dressed(np.diag(energies) + couplings + couplings.T)[0] - energies


def check_arcs(
    qubits: Mapping[str, TrueQubit], couplers: Iterable[CouplerLines], gates: Collection[str]
) -> None:
    for name, truth in qubits.items():
        if truth.flux_gate and truth.flux_gate not in gates:
            with located(f"qubits: {name}: flux_gate"):
                raise unknown("simulated gate", truth.flux_gate, gates)
    for name in (name for each in couplers if each.coupling for name in each.qubits):
        if qubits[name].levels < 3:
            raise InputError(
                f"a fixed `coupling` joins transmons. Give {name} its `anharmonicity`."
            )
