"""What the sequences of a gate check give, from each pulse's own propagator.

A robust pulse does not turn in proportion to its amplitude, so no formula for a train would do. The
lab's line gives each pulse a gain and some DRAG of its own, and X180 a phase against X90.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from qeed_lab.dynamics.devices import Ladder, qubit_model
from qeed_lab.dynamics.ladder import level_energies
from qeed_lab.exports.gate_check import OPERATIONS, WAIT, GateCheck
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.gates import PAULI
from qeed_lab.units import computed

# The keys of `designed_for` that say how far earlier rounds have moved a designed pulse.
TRIMS = ("drag_trim", "phase_trim_rad")
PLATEAU = 1e-4
# On two levels, DRAG stands for the slope of the line, and needs some anharmonicity to count in.
_NOMINAL_ANHARMONICITY = -250e6
_LEVELS = 4


class CheckModel:
    """With Q reversed, the stack sees the qubit's mirror image, whose anharmonicity is reversed."""

    def __init__(self, check: GateCheck, is_mirrored: bool = False) -> None:
        self.check, self.anharmonicity = check, check.anharmonicity_Hz
        self.pulses: dict[str, Pulse] = {str(k): pulse for k, pulse in check.pulses.items()}
        if self.anharmonicity and is_mirrored:
            self.anharmonicity *= -1
        self._sense = 1 if check.inverted else -1
        offsets = [self._sense * each.drive_offset_Hz for each in check.sequences]
        self._offsets, self._offset_of = np.unique(offsets, return_inverse=True)
        self._played = [each for each in OPERATIONS.items() if each[1][0] in check.pulses]
        names = [*(check.prefix + name for name, _ in self._played), WAIT]
        longest = max(len(each.operations) for each in check.sequences)
        self._steps = np.full((len(offsets), longest), len(names))
        for steps, each in zip(self._steps, check.sequences, strict=True):
            steps[: len(each.operations)] = [names.index(name) for name in each.operations]
        self.free = self._free()
        # A fit changes one parameter at a time, and most leave the pulses as they are.
        self._unitaries = lru_cache(32)(self._propagators)
        self._cached_p1 = lru_cache(32)(self._p1)

    def p1(self, values: Values) -> np.ndarray:
        """For each sequence, without decay or readout errors. A higher level reads as 1."""
        return self._cached_p1(*(values[name] for name in self.free))

    def qubit(self, detuning: Any = 0.0) -> Ladder:
        levels = {"levels": _LEVELS} if self.anharmonicity else {}
        return qubit_model(self.anharmonicity, detuning=detuning, **levels)

    def errors_of(self, name: str, values: Values) -> tuple[float, float, float]:
        """The line's gain, DRAG and phase for this pulse."""
        drag, phase = (values.get(f"{name}_{key}", 0.0) for key in ("drag", "phase"))
        return values[f"{name}_gain"], drag, phase

    def through(self, pulse: Pulse, gain: float, drag: float, phase: float) -> Pulse:
        """The pulse after a line with these errors."""
        alpha = pulse.anharmonicity or self.check.anharmonicity_Hz or _NOMINAL_ANHARMONICITY
        more = {"drag": pulse.drag + drag, "anharmonicity": alpha} if drag else {}
        with computed():
            return pulse.changed(
                amplitude=pulse.amplitude * gain, phase=pulse.phase + phase, **more
            )

    def wanted(self, name: str) -> tuple[float, float, float]:
        """The gain, DRAG and phase with which the pulse should reach the qubit.

        A design that suits this qubit is restored, since it may spend some error on resonance to
        gain its plateau. Any other pulse is made as good on resonance as it can be.
        """
        pulse, facts = self.pulses[name], self.pulses[name].designed_for
        drag, phase = (-float(facts.get(key, 0)) for key in TRIMS)
        designed = self.through(pulse, 1 / pulse.amplitude, drag, phase)
        claimed = max(float(facts.get(key, 0)) for key in ("worst_infidelity", "expected_error"))
        rates = None, self.check.sample_rate_Hz  # it may have been designed for either
        error = min(float(self.qubit().infidelity(designed, rate=rate)) for rate in rates)
        if facts and error < max(2 * claimed, PLATEAU):
            return 1 / pulse.amplitude, drag, phase
        mask = np.array([1, bool(self.anharmonicity) and f"{name}_drag" in self.free, 1])

        def residuals(x: np.ndarray) -> np.ndarray:
            played = self.through(pulse, *(mask * (x - [0, 1, 1])).tolist())
            made = self.qubit().propagator(played, rate=self.check.sample_rate_Hz)[:2, :2]
            left = pulse.gate.unitary.conj().T @ made
            # The second part holds a setting that the gate hardly depends on.
            return np.r_[(np.trace(PAULI @ left, 0, 1, 2) / np.trace(left)).imag, 1e-3 * (x - 1)]

        best = optimize.least_squares(residuals, np.ones(3), diff_step=1e-6).x
        return tuple((mask * (best - [0, 1, 1])).tolist())

    def _free(self) -> dict[str, Free]:
        """Each has a loose prior, which holds it where a robust pulse hardly shows it."""
        rate = 1 / self.pulses["x90"].duration
        free = {"frequency_offset": Free(0, 1e-3 * rate, -0.4 * rate, 0.4 * rate, (0, rate))}
        for name, pulse in self.pulses.items():
            free[f"{name}_gain"] = Free(1, 0.01, 0.7, 1.3, (1, 0.1))
            if pulse.shape.kind != "steps":
                unit = 1 if self.anharmonicity else pulse.duration / 40e-9
                free[f"{name}_drag"] = Free(0, 0.05 * unit, -3 * unit, 3 * unit, (0, 0.3 * unit))
            if name == "x180":
                free["x180_phase"] = Free(0, 0.01, -0.6, 0.6, (0, 0.1))
        return free

    def _propagators(self, name: str, gain: float, drag: float, offset: float) -> np.ndarray:
        pulse = self.through(self.pulses[name], gain, drag, 0.0)
        return self.qubit(offset + self._offsets).propagator(pulse, rate=self.check.sample_rate_Hz)

    def _p1(self, *numbers: float) -> np.ndarray:
        values = dict(zip(self.free, numbers, strict=True))
        offset, n = values["frequency_offset"], np.arange(_LEVELS if self.anharmonicity else 2)
        table = []
        for _, (name, turns) in self._played:
            gain, drag, phase = self.errors_of(name, values)
            turn = np.exp(1j * n * (phase + self._sense * turns * math.pi / 2))
            table.append(turn[:, None] * self._unitaries(name, gain, drag, offset) / turn)
        energies = level_energies(offset + self._offsets, self.anharmonicity or 0.0, len(n)).T
        for time in self.pulses["x90"].duration, 0.0:  # a wait, and the filler of short sequences
            table.append(np.exp(-1j * math.tau * time * energies)[..., None] * np.eye(len(n)))
        states = np.tile(np.eye(len(n), 1, dtype=complex), (len(self._steps), 1, 1))
        for unitaries in np.array(table)[self._steps.T, self._offset_of]:
            states = unitaries @ states
        return 1 - np.abs(states[:, 0, 0]) ** 2
