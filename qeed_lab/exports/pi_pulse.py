"""What a calibrated pi pulse says of the drive that plays it.

The qubit is taken to see `scale` times the samples, through a line whose gain has a slope about the
carrier. A pulse that inverts the qubit fully meets two conditions, on its angle and on the tilt of
its axis. Those give the scale and the slope.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, located, quoted
from qeed_lab.pulses.gates import ordered_product
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.units import RATE

_LEVELS = 5
# The area over that of |I + iQ|. Strong DRAG lowers it to 0.85, and a composite pulse under 0.5.
_LEAST_PLAIN = 0.7
# In Hz. A Q part that is too weak to be the DRAG for this anharmonicity shows no transmon.
_MOST_ANHARMONICITY = 2e9
_MOST_MISS = 1e-6


def with_slope(envelope: Complexes, rate: float, drag: float, anharmonicity: float) -> Complexes:
    """Held samples of xi with more DRAG, and one sample longer at each end."""
    padded = np.pad(envelope, 2)
    return (padded - 1j * drag * rate * np.gradient(padded) / (math.tau * anharmonicity))[1:-1]


def played(envelope: Complexes, rate: float, anharmonicity: float | None) -> Complexes:
    """The qubit's block of the unitary for held samples of xi, on resonance."""
    n = np.arange(_LEVELS if anharmonicity else 2)
    drive = envelope[:, None, None] * np.diag(np.sqrt(n[1:]), -1) / 2
    ladder = np.diag((anharmonicity or 0.0) * n * (n - 1) / 2)
    energies, states = np.linalg.eigh(ladder + drive)  # it reads the lower triangle alone
    phases = np.exp(-1j * math.tau * energies / rate)[:, None]
    return ordered_product(states * phases @ states.conj().swapaxes(1, 2))[:2, :2]


@dataclass(frozen=True, eq=False)
class PiPulse:
    """A lab's own pi pulse, as I + iQ in its stack's amplitude."""

    samples: Complexes
    rate: float
    name: str = "the pi pulse"

    @classmethod
    def checked(cls, samples: Any, rate: float | str, name: str = "the pi pulse") -> "PiPulse":
        """From complex samples, or from the two rows I and Q."""
        try:
            values = np.asarray(samples, dtype=complex)
        except (TypeError, ValueError):
            values = np.empty(0, dtype=complex)
        if values.ndim == 2 and len(values) == 2:
            values = values[0] + 1j * values[1]
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise InputError(
                f"{name} needs finite samples, as I + iQ or as the two rows I and Q, but received "
                f"{quoted(samples)}."
            )
        with located("rate"):
            return cls(values, RATE.parse(rate), name)

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate

    @property
    def peak(self) -> float:
        return float(np.abs(self.samples).max())

    @property
    def is_plain(self) -> bool:
        """Whether it turns one way about one axis, so that its area is near pi."""
        return bool(abs(self.samples.sum()) > _LEAST_PLAIN * np.abs(self.samples).sum())

    @cached_property
    def likely_anharmonicity(self) -> float | None:
        """That for which its Q part is the usual DRAG of 0.5, on a line that does not invert."""
        along = np.pad(self.samples * np.exp(-1j * np.angle(self.samples.sum())), 2)
        slope = np.gradient(along.real) * self.rate
        inverse = 2 * math.tau * (along.imag @ slope) / (slope @ slope)
        return 1 / inverse if abs(inverse) * _MOST_ANHARMONICITY > 1 else None

    def solved(
        self, anharmonicity: float | None, inverted: bool, line_drag: float | None
    ) -> tuple[float, float]:
        """The scale, and the line's DRAG unless that is given. Both are nan if none will do."""
        from scipy.optimize import least_squares  # slow to import

        by_area = self.rate / (2 * abs(self.samples.sum()))
        envelope = by_area * (self.samples if inverted else self.samples.conj())
        free = 2 if anharmonicity and line_drag is None else 1

        def miss(values: np.ndarray) -> np.ndarray:
            drag = values[1] if free == 2 else line_drag or 0.0
            seen = with_slope(envelope, self.rate, -drag, anharmonicity or math.inf)
            block = played(values[0] * seen, self.rate, anharmonicity)
            # For a rotation this is cos(angle / 2) - i n_z sin(angle / 2).
            stays = (block[0, 0] + block[1, 1].conj() * (det := np.linalg.det(block))) / det**0.5
            return np.array([stays.real, stays.imag])[:free] / 2

        found = least_squares(miss, [1.0, 0.0][:free], xtol=1e-12, gtol=1e-12, max_nfev=30)
        if np.abs(found.fun).max() > _MOST_MISS or not 0.5 < found.x[0] < 1.5:
            return math.nan, math.nan
        return float(by_area * found.x[0]), float(found.x[1] if free == 2 else line_drag or 0.0)
