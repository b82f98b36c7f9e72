"""The simulated bench's readout."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qeed_lab.errors import InstrumentError
from qeed_lab.instruments import Readout, Shots
from qeed_lab.instruments.configured import sibling
from qeed_lab.instruments.outcomes import Outcomes
from qeed_lab.simulator.bench import SimulatedBench

# Where one shot lands in the I/Q plane, in volts, for readings of 0 and 1.
_SIGNALS = np.array([2.1e-3 + 3.0e-3j, 3.7e-3 + 4.2e-3j])
_SIGNAL_NOISE = 0.5e-3
# For up to this many qubits, the counts of all joint states are drawn at once, and not each shot.
_MOST_TOGETHER = 6


class SimulatedReadout(Readout):
    """Reads the qubits of the simulated bench named `bench`: counts, or with `averaged`, I/Q.

    With `single_shots` it gives each shot's state, or with both, each shot's I/Q.
    """

    gives_shots = True

    def __init__(
        self,
        name: str,
        bench: str,
        averaged: bool = False,
        single_shots: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(name, **settings)
        self._bench, self._averaged, self._single_shots = bench, averaged, single_shots
        self._armed: tuple[Sequence[str], int, int] | None = None
        # In each shot, where `arm_for_shots` asked for every one.
        self._readings = 0

    def arm(self, qubits: Sequence[str], points: int, shots: int) -> None:
        self._armed, self._readings = (qubits, points, shots), 0

    def arm_for_shots(self, qubits: Sequence[str], points: int, shots: int, readings: int) -> None:
        self.arm(qubits, points, shots)
        self._readings = readings

    def abort(self) -> None:
        self._armed = None

    def fetch(self) -> np.ndarray | Outcomes | Shots:
        if self._armed is None:
            raise InstrumentError(f"{self.name} was not armed. Call arm before fetch.")
        (qubits, points, shots), self._armed = self._armed, None
        bench: SimulatedBench = sibling(self._bench, f"{self.name}'s bench")
        if self._readings > 1:
            states = bench._read_in_turn(qubits, points, shots, self._readings)
            return self._of_shots(states, bench._generator())
        (outcome, triggers), random = bench._readings(qubits, points, shots), bench._generator()
        point, window, number = triggers.tally(points, shots).T
        if len(qubits) > _MOST_TOGETHER:
            order = np.argsort(point, kind="stable")
            states = outcome.drawn(np.repeat(window[order], number[order]), random)
            return self._of_shots(states.reshape(points, shots, -1), random)
        joint = np.clip(outcome.joint().reshape(outcome.windows, -1), 0, 1)
        counts = np.zeros((points, joint.shape[1]), dtype=np.int64)
        np.add.at(counts, point, random.multinomial(number, joint[window]))
        states = np.array(list(np.ndindex(*[2] * len(qubits))))
        if self._single_shots or self._readings:
            outcomes = np.repeat(np.tile(np.arange(len(states)), points), counts.ravel())
            outcomes = random.permuted(outcomes.reshape(points, shots), axis=1)
            return self._of_shots(states[outcomes], random)
        if self._averaged:
            return _noisy(counts @ _SIGNALS[states] / shots, shots, random)
        return counts.reshape(points, *[2] * len(qubits))

    def _of_shots(
        self, states: np.ndarray, random: np.random.Generator
    ) -> np.ndarray | Outcomes | Shots:
        if self._single_shots or self._readings:
            return Shots(_noisy(_SIGNALS[states], 1, random) if self._averaged else states)
        if self._averaged:
            return _noisy(_SIGNALS[states].mean(axis=1), states.shape[1], random)
        return Outcomes.of_shots(states)


def _noisy(signals: np.ndarray, shots: int, random: np.random.Generator) -> np.ndarray:
    noise = random.normal(size=(*signals.shape, 2)) @ [1, 1j]
    return signals + noise * _SIGNAL_NOISE / np.sqrt(shots)
