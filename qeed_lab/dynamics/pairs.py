"""Models of two qubits. States are ordered 00, 01, 10, 11, with the driven qubit second."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from qeed_lab.dynamics.dense import evolve_dense
from qeed_lab.dynamics.devices import Device, Flat, stepped, with_virtual_z
from qeed_lab.dynamics.operators import PairOperators
from qeed_lab.dynamics.stepping import smooth_drive
from qeed_lab.errors import InputError, located, unknown
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import PAIR_GATES, nearest_area, real_coupling
from qeed_lab.units import whole_number

_TOLERANCE = 1e-6


def dressed(static: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Energies and eigenvectors of (batch, n, n), each in the place of its nearest bare state."""
    energies, vectors = np.linalg.eigh(static)
    order = np.array([linear_sum_assignment(-(each**2))[1] for each in vectors])
    vectors = np.take_along_axis(vectors, order[:, None], axis=2)
    vectors *= np.sign(np.diagonal(vectors, axis1=1, axis2=2))[:, None]
    return np.take_along_axis(energies, order, axis=1), vectors


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pair(Device):
    """With `control="drive"`, the pulse drives the second qubit and the first is a spectator.

    The gate is then judged on the dressed states. Each qubit's frame is the mean of its two
    frequencies, and `detuning` is that of the driven one.
    """

    detuning: ArrayLike = 0.0
    control: str = "drive"
    coupler_name: ClassVar[str]

    @abstractmethod
    def _ladders(self) -> PairOperators: ...

    @abstractmethod
    def _static(self, flat: Flat) -> np.ndarray:
        """(batch, n, n) in Hz, in a frame halfway between the two qubits."""

    @abstractmethod
    def _coupler(self, ladders: PairOperators) -> np.ndarray:
        """What one Hz of the pulse adds to the Hamiltonian."""

    def _check_coupling(self, pulse: Pulse) -> None:
        real_coupling(pulse)

    def _couples(self) -> bool:
        if self.control not in ("drive", self.coupler_name):
            raise unknown("control", self.control, ("drive", self.coupler_name))
        return self.control != "drive"

    def _target(self, pulse: Pulse) -> np.ndarray:
        if not self._couples():
            return np.kron(np.eye(2), pulse.gate.unitary)
        self._check_coupling(pulse)
        if pulse.pair:
            return PAIR_GATES["iSWAP"].unitary
        rates, vectors = np.linalg.eigh(self._coupler(PairOperators(2)))
        return vectors * np.exp(-1j * nearest_area(pulse.gate, pulse.area.real) * rates) @ vectors.T

    def _evolve(self, pulse: Pulse, flat: Flat, rate: Any, columns: int | None) -> np.ndarray:
        ladders, static = self._ladders(), self._static(flat)
        unwinding = np.zeros(static.shape[:2])
        if self._couples():
            self._check_coupling(pulse)
            operator = self._coupler(ladders)[None]
            if pulse.pair:
                return _shaped(
                    pulse, ladders, static, flat["gain"][:, None, None] * operator, rate, columns
                )
        else:
            pulse.for_one_qubit()
            energies, vectors = dressed(static)
            ground, target, spectator, both = energies[:, :4].T[..., None]
            drive = (target - ground + both - spectator) / 2 - flat["detuning"][:, None]
            own = (spectator - ground + both - target) / 2
            energies = energies - ground - drive * (ladders.n1 + ladders.n2)
            static = energies[..., None] * np.eye(len(ladders.n1))
            operator = vectors.swapaxes(1, 2) @ ladders.a2.T @ vectors
            unwinding = (own - drive) * ladders.n1
        fastest = float(np.abs(static).sum(axis=2).max())
        steps, step = stepped(pulse, rate, fastest / 2)
        unitaries = evolve_dense(
            math.tau * step * static,
            math.pi * step * flat["gain"][:, None, None] * operator,
            steps,
            columns or len(ladders.n1),
        )
        unitaries = with_virtual_z(unitaries, pulse, ladders.n2)
        return np.exp(1j * math.tau * step * len(steps) * unwinding.T)[:, None] * unitaries


def _shaped(
    pulse: Pulse,
    ladders: PairOperators,
    static: np.ndarray,
    coupler: np.ndarray,
    rate: Any,
    columns: int | None,
) -> np.ndarray:
    """The two controls are the two parts of one complex drive. The gate's phases are undone."""
    assert pulse.pair
    fastest = float(np.abs(static).sum(axis=2).max()) + 2 * pulse.difference.max_rabi
    couplings, step = stepped(pulse, rate, fastest / 2)
    moving = pulse.difference
    differences = moving.sample(rate) if rate else smooth_drive(moving, len(couplings))
    unitaries = evolve_dense(
        math.tau * step * static,
        math.pi * step * (coupler - 1j * np.diag(ladders.n2)),
        couplings.real + 1j * differences.real,
        columns or len(ladders.n1),
    )
    first, second = pulse.pair.phases
    return np.exp(-1j * (first * ladders.n1 + second * ladders.n2))[:, None, None] * unitaries


@dataclass(frozen=True, eq=False, kw_only=True)
class DoubleDot(_Pair):
    """Two spins, with H / h = exchange (S1 . S2 - 1/4) and the second `zeeman_difference` higher.

    With `control="exchange"`, the pulse is added to the exchange: X90 is then sqrt(SWAP).

    Example:
        apart = qeed_lab.dynamics.DoubleDot(zeeman_difference=1e6, control="exchange")
        print(apart.infidelity("R1_5pi_2"))
    """

    zeeman_difference: ArrayLike
    exchange: ArrayLike = 0.0
    coupler_name: ClassVar[str] = "exchange"

    def _ladders(self) -> PairOperators:
        return PairOperators(2)

    def _static(self, flat: Flat) -> np.ndarray:
        spins = PairOperators(2)
        zeeman = np.multiply.outer(flat["zeeman_difference"], np.diag(spins.n2 - spins.n1) / 2)
        return zeeman + np.multiply.outer(flat["exchange"], spins.heisenberg)

    def _coupler(self, ladders: PairOperators) -> np.ndarray:
        return ladders.heisenberg

    def _check_coupling(self, pulse: Pulse) -> None:
        if real_coupling(pulse.for_one_qubit()).min() < -_TOLERANCE * pulse.max_rabi:
            raise InputError(
                f"exchange cannot be negative, but {pulse.name} is. Use R1_5pi_2, or design a "
                "non-negative pulse."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class TransmonPair(_Pair):
    """Two transmons with H / h = coupling (a1^dag a2 + h.c.), the second `frequency_difference` up.

    With `control="coupler"`, half the pulse is added to the coupling. An area of -pi is then
    iSWAP, and +pi its inverse. `levels=2` leaves out the third levels' ZZ, as the paper does.
    A shaped iSWAP brings its own frequency difference, to which `frequency_difference` is added.

    Example:
        bends = {"anharmonicity_1": -230e6, "anharmonicity_2": -260e6}
        print(qeed_lab.dynamics.TransmonPair(frequency_difference=5e8, coupling=1e7, **bends).zz)
    """

    frequency_difference: ArrayLike
    anharmonicity_1: ArrayLike
    anharmonicity_2: ArrayLike
    coupling: ArrayLike = 0.0
    levels: int = 3
    coupler_name: ClassVar[str] = "coupler"

    @property
    def zz(self) -> NDArray[Any]:
        """E11 - E10 - E01 + E00 in Hz, by exact diagonalisation."""
        shape, flat = self._flattened()
        return (dressed(self._static(flat))[0][:, :4] @ [1, -1, -1, 1]).reshape(shape)[()]

    @property
    def perturbative_zz(self) -> NDArray[Any]:
        """The same to second order in the coupling."""
        shape, flat = self._flattened()
        apart = flat["frequency_difference"]
        first = flat["anharmonicity_1"]
        second = flat["anharmonicity_2"]
        zz = 2 * flat["coupling"] ** 2 * (1 / (apart - first) - 1 / (apart + second))
        return zz.reshape(shape)[()]

    def _ladders(self) -> PairOperators:
        with located("levels"):
            return PairOperators(whole_number(self.levels, 2, 4))

    def _static(self, flat: Flat) -> np.ndarray:
        ladders = self._ladders()
        n1, n2 = ladders.n1, ladders.n2
        terms = {
            "frequency_difference": np.diag(n2 - n1) / 2,
            "anharmonicity_1": np.diag(n1 * (n1 - 1)) / 2,
            "anharmonicity_2": np.diag(n2 * (n2 - 1)) / 2,
            "coupling": ladders.hopping,
        }
        return np.sum([np.multiply.outer(flat[name], term) for name, term in terms.items()], axis=0)

    def _coupler(self, ladders: PairOperators) -> np.ndarray:
        return ladders.hopping / 2
