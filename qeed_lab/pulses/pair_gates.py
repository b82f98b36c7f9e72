"""Two-qubit gates that one pulse makes: rotations between the states 01 and 10, and the CZ."""

import math
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.pulse import Pulse
from qeed_lab.pulses.shapes import Complexes, Reals


class PairGate(NamedTuple):
    """`angle` is the area of 2 g(t) or J(t) that makes it with no help from virtual Z."""

    name: str
    angle: float
    by_exchange: bool
    usual_pulse: str
    is_diagonal: bool = False
    """The qubits stay far apart, so the area goes into a phase of the state 11."""

    @property
    def rotation(self) -> Gate:
        """What a pulse for it does to one qubit, up to its sense."""
        return Gate((1, 0, 0), abs(self.angle))

    @property
    def unitary(self) -> Complexes:
        if self.is_diagonal:
            return np.diag([1, 1, 1, np.exp(-1j * self.angle)])
        unitary = np.eye(4, dtype=complex)
        unitary[1:3, 1:3] = Gate((1, 0, 0), self.angle).unitary
        unitary[1:3, 1:3] *= np.exp(0.5j * self.angle * self.by_exchange)
        return unitary


PAIR_GATES = {
    gate.name: gate
    for gate in (
        PairGate("iSWAP", -math.pi, False, "R1_pi"),
        PairGate("sqrt_iSWAP", -math.pi / 2, False, "R1_5pi_2"),
        PairGate("sqrt_SWAP", math.pi / 2, True, "R1_5pi_2"),
    )
}
CZ = PairGate("CZ", math.pi, True, "cosine", is_diagonal=True)
# Of the decoupled CZ. It has the same name, since it plays the same pulse at half the height.
HALF_OF_CZ = CZ._replace(angle=math.pi / 2)


def pair_gate(name: Any) -> PairGate | None:
    if isinstance(name, PairGate):
        return name
    wanted = name.lower() if isinstance(name, str) else None
    return next((gate for gate in (*PAIR_GATES.values(), CZ) if gate.name.lower() == wanted), None)


def nominal_area(pulse: Pulse) -> float:
    """The pulse's area without its small errors, and without any tuning of its amplitude."""
    return nearest_area(pulse.gate, pulse.area.real / (pulse.amplitude or 1))


def nearest_area(gate: Gate, area: float) -> float:
    """The gate's angle, plus the whole turns that bring it nearest to `area`."""
    angle = gate.angle * gate.axis[0]
    return angle + math.tau * round((area - angle) / math.tau)


def real_coupling(pulse: Pulse) -> Reals:
    """The envelope on a fine grid. A pulse that is not real is refused."""
    values = pulse.envelope(np.linspace(0, pulse.duration, 1001))
    if np.abs(values.imag).max() > 1e-6 * pulse.max_rabi:
        raise InputError(f"a coupling is real, but {pulse.name} has a phase or DRAG. Remove it.")
    if any(pulse.virtual_z):
        raise InputError(f"{pulse.name} has the virtual Z of one qubit's gate. Use another pulse.")
    return values.real
