"""A request at one duration, with the series and the levels that it is solved on."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from qeed_lab import units
from qeed_lab.design.ansatz import Ansatz
from qeed_lab.design.gate_errors import cosine_weights
from qeed_lab.design.request import MOST_HARMONICS, Request
from qeed_lab.errors import InputError
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.pulses.shapes import Reals

DEFAULT_BANDWIDTH = 300e6
FIRST_HARMONICS = 4
_MOST_SAMPLES, _BRIEFEST = 4096, 1e-9
# In a pulse of fewer radians of anharmonicity, the series does better without DRAG's help.
_DRAG, _DRAG_FROM = 0.5, 30
# In rad over the pulse: beyond these a search would take hours, and a unit is probably wrong.
_MOST_TURNING, _MOST_DETUNING, _MOST_ANHARMONICITY = 400, 60, 4000
# From each of these ratios of the drive to the anharmonicity, one more level is sure to be felt.
_NEXT_LEVEL_FROM = (0.2, 0.5, 1.2)


class Problem:
    """A request at one duration, in units of that duration."""

    def __init__(self, request: Request, duration: float) -> None:
        self.request, self.samples = request, 0
        if request.rate:
            self.samples = whole_samples(duration, request.rate)
            if not 4 <= self.samples <= _MOST_SAMPLES:
                raise InputError(
                    f"the pulse has {self.samples} samples; 4 to {_MOST_SAMPLES} can be designed."
                )
            duration = self.samples / request.rate
        self.duration, self.scale = duration, math.tau * duration
        self.peak = request.max_rabi and request.max_rabi * self.scale
        self.anharmonicity = request.anharmonicity and request.anharmonicity * self.scale
        self.static_noise = request.static_noise(duration)
        reach = request.reach or 3 * self.static_noise
        self.detuning, self.centre = reach * self.scale, request.centre * self.scale
        for name, size, most in (
            ("max_rabi", self.peak, _MOST_TURNING),
            ("the detuning", self.detuning, _MOST_DETUNING),
            ("anharmonicity", self.anharmonicity, _MOST_ANHARMONICITY),
        ):
            if abs(size or 0) > most:
                raise InputError(
                    f"{name} times the duration is {abs(size or 0):.3g} rad, over the limit of "
                    f"{most}. Check the units, or shorten the pulse."
                )
        is_long = request.follows_paper or abs(self.anharmonicity or 0) > _DRAG_FROM
        drag = _DRAG / self.anharmonicity if self.anharmonicity and is_long else 0.0
        self.most_harmonics = self._most_harmonics()
        self.ansatz = Ansatz(
            request.chosen_form, self.most_harmonics, drag, bool(request.virtual_z)
        )
        self.levels = self.levels_reached(self.peak or 0)
        # Designed about x, so that a single axis will do; the pulse's phase turns it back.
        self.target = request.gate.with_phase(-request.gate.azimuth).unitary
        self.modes: Reals | None = None
        """The noise that is not static, as detunings for `GateErrors`."""
        if fast := request.fast_noise(duration):
            u = np.linspace(0, 1, 129)
            self.modes = self.scale * fast.modes(duration, u * duration) @ cosine_weights(u).T

    @staticmethod
    def shortest(request: Request) -> float:
        """No pulse is shorter than a square one at the full peak, or than its band allows."""
        angle = max(abs(math.remainder(request.gate.angle, math.tau)), 0.5)
        least = max(4 / request.rate if request.rate else 0, 0.5 / (request.bandwidth or math.inf))
        return max(angle / (math.tau * (request.max_rabi or 0)), 1.3 * least)

    @staticmethod
    def longest(request: Request) -> float:
        """The longest duration that the limits on a search allow."""
        rates = [
            (request.max_rabi or 0) / _MOST_TURNING,
            (request.reach or 3 * request.static_noise(_BRIEFEST)) / _MOST_DETUNING,
            abs(request.anharmonicity or 0) / _MOST_ANHARMONICITY,
            (request.rate or 0) / (math.tau * _MOST_SAMPLES),
        ]
        return 0.99 / (math.tau * max(rates))

    @property
    def may_add_virtual_z(self) -> bool:
        """A half turn gains nothing by it, since the drive's phase does the same."""
        is_half_turn = abs(self.target[0, 0]) < 1e-9
        return self.request.virtual_z is None and self.ansatz.form == "x-y" and not is_half_turn

    def levels_reached(self, peak: float) -> int:
        if not self.anharmonicity:
            return 2
        return 3 + sum(peak > ratio * abs(self.anharmonicity) for ratio in _NEXT_LEVEL_FROM)

    def with_series(self, **changes: int) -> "Problem":
        """With other `harmonics`, or with `free_z`."""
        other = copy(self)
        other.ansatz = replace(self.ansatz, **changes)  # type: ignore[arg-type]
        return other

    def with_gate(self, gate: Gate) -> "Problem":
        """For another gate about x."""
        other = copy(self)
        other.request, other.target = self.request.model_copy(update={"gate": gate}), gate.unitary
        return other

    def under(self, peak: float, levels: int = 0) -> "Problem":
        """With another limit on the drive, and on at least `levels`."""
        other = copy(self)
        other.peak, other.levels = peak, max(self.levels_reached(peak), levels)
        return other

    def simplified(self) -> "Problem":
        """On two levels, with a smooth pulse and a perfect line."""
        other = copy(self)
        other.levels, other.anharmonicity, other.samples = 2, None, 0
        other.ansatz = replace(self.ansatz, drag=0.0)
        return other

    def _most_harmonics(self) -> int:
        request = self.request
        asked, bandwidth = request.harmonics, request.bandwidth
        if bandwidth is None and (asked is not None or request.follows_paper):
            return FIRST_HARMONICS if asked is None else asked
        # The window moves harmonic n to (n + 1/2) / T.
        fitting = math.floor((bandwidth or usual_bandwidth(request)) * self.duration - 0.5 + 1e-9)
        if bandwidth is None:
            fitting = max(fitting, FIRST_HARMONICS)
        if fitting < 0:
            raise InputError(
                f"a pulse of {units.show(self.duration, 's')} needs a bandwidth of at least "
                f"{units.show(0.5 / self.duration, 'Hz')}. Make it longer."
            )
        return min(fitting, MOST_HARMONICS if asked is None else asked)

    def pulse(self, coefficients: Reals, **designed_for: float | str) -> Pulse:
        request = self.request
        return Pulse(
            name=f"designed_{request.pair_gate or request.gate.name}",
            gate=request.gate,
            duration=self.duration,
            phase=request.gate.azimuth,
            drag=_DRAG if self.ansatz.drag else 0.0,
            anharmonicity=request.anharmonicity,
            z_before=math.remainder(coefficients[-1], math.tau) if self.ansatz.free_z else 0.0,
            shape=self.ansatz.shape(coefficients),
            designed_for=designed_for,
        )


def usual_bandwidth(request: Request) -> float:
    """The default, unless the line falls by 3 dB before it or the AWG is too slow for it."""
    line = request.line_response.bandwidth if request.line_response else math.inf
    return min(DEFAULT_BANDWIDTH, line, (request.rate or math.inf) / 4)
