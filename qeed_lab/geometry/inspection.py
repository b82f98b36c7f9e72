"""How robust a pulse is, and why."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qeed_lab.dynamics.devices import qubit_model
from qeed_lab.errors import located
from qeed_lab.geometry.curves import ErrorCurve, curve_of
from qeed_lab.geometry.from_curve import jump_warning
from qeed_lab.geometry.magnus import magnus_terms
from qeed_lab.geometry.motion import NOISES, Motion
from qeed_lab.geometry.spectra import incoherent_error
from qeed_lab.plots.envelopes import envelope_panel
from qeed_lab.plots.panels import Curve, Panel
from qeed_lab.pulses import NoiseSpectrum, Pulse, load_pulse
from qeed_lab.pulses.library import plain_rival
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import FACTOR, FRACTION, LIFETIME, show

_SEARCH_POINTS = 256
Range = tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inspection:
    """Fidelities are on a transmon if the pulse has an anharmonicity.

    Curves are on two levels, so they leave out DRAG, which is there to cancel the third.

    A plateau is (low, high) in Hz of detuning, and has no width if 1 - F is over the threshold at
    the working point. `wins_from` is the detuning below and above that point from which the pulse
    beats `cosine` once decoherence is counted; a side is None if it never does.
    """

    pulse: Pulse
    cosine: Pulse | None
    detuning: float
    threshold: float
    infidelity: float
    curves: Mapping[str, ErrorCurve]
    magnus: Reals
    plateau: Range
    cosine_plateau: Range | None
    decoherence: float | None = None
    cosine_decoherence: float | None = None
    wins_from: tuple[float | None, float | None] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def not_correctable(self) -> list[str]:
        """The fields that commute with this control, which no change of its shape can correct."""
        return [axis for axis in "xyz" if self.curves[axis].commutes]

    def __repr__(self) -> str:
        low, high = self.plateau
        plateau = (
            f"plateau {show(low, 'Hz', 3)} to {show(high, 'Hz', 3)}" if low < high else "no plateau"
        )
        figures = f"1 - F = {self.infidelity:.2g}, {plateau}"
        return "\n".join([f"<Inspection of {self.pulse.summary}, {figures}>", *self.warnings])

    def to_data(self) -> dict[str, Any]:
        """Plain data for JSON, in SI."""
        return {
            "name": self.pulse.name,
            "gate": self.pulse.gate.name,
            "duration_s": self.pulse.duration,
            "max_rabi_Hz": self.pulse.max_rabi,
            "z_before_rad": self.pulse.z_before,
            "z_after_rad": self.pulse.z_after,
            "infidelity": self.infidelity,
            "error_distance": {name: curve.distance for name, curve in self.curves.items()},
            "net_area": {name: curve.area.tolist() for name, curve in self.curves.items()},
            "magnus_z": np.linalg.norm(self.magnus, axis=1).tolist(),
            "not_correctable": self.not_correctable,
            "threshold": self.threshold,
            "plateau_Hz": self.plateau,
            "cosine_plateau_Hz": self.cosine_plateau,
            "decoherence_error": self.decoherence,
            "wins_from_Hz": self.wins_from,
            "warnings": list(self.warnings),
        }

    def figure(self) -> Any:
        """A matplotlib figure: the waveform, the error curves, and the plateau beside a cosine."""
        from qeed_lab.plots.inspection import inspection_figure

        pulse, curves = self.pulse, {}
        pulses = {pulse.name: pulse} | ({"cosine, same peak": self.cosine} if self.cosine else {})
        for noise, curve in self.curves.items():
            stuck = noise in self.not_correctable
            gap = f"open by {curve.distance:.2g}" if curve.distance > 1e-9 else "closed"
            state = "not correctable" if stuck else gap
            curves[f"{noise} error curve: {state}"] = curve.points
        return inspection_figure(
            f"{pulse.name}: {pulse.gate} in {show(pulse.duration, 's')}",
            envelope_panel(pulses, "Waveform"),
            _plateau_panel(self, pulses),
            self.threshold,
            curves,
        )

    def _repr_png_(self) -> bytes:
        from qeed_lab.plots.drawing import png_bytes

        return png_bytes(self.figure())


def inspect_pulse(
    pulse: PulseLike,
    *,
    detuning: float | str = 0.0,
    threshold: float | str = 1e-4,
    t1: float | str | None = None,
    t2: float | str | None = None,
    t2_exponent: float | str | None = None,
) -> Inspection:
    """A pulse's error curves and plateau, beside those of a cosine pulse with its peak.

    Args:
        pulse: a `Pulse`, a library name or a pulse file.
        detuning: the working point, in Hz: the qubit's frequency less the drive's.
        threshold: the 1 - F at which the plateau ends.
        t1, t2: in s. With either, the result says from which detuning the pulse beats a cosine.
        t2_exponent: 1 if the echo decays exponentially. By default `t2` is put down to 1/f noise.

    Example:
        print(qeed_lab.inspect_pulse("R1_pi", t1="50 us").wins_from)
    """
    pulse = load_pulse(pulse)
    motion = Motion.of(pulse.with_drag(0), detuning)
    centre = motion.detuning
    with located("threshold"):
        limit = FRACTION.parse(threshold)
    with located("t1 and t2"):
        times = [None if time is None else LIFETIME.parse(time) for time in (t1, t2)]
    with located("t2_exponent"):
        exponent = None if t2_exponent is None else FACTOR.parse(t2_exponent)
    spectrum = NoiseSpectrum.from_times(times[0], times[1], None, exponent)
    warnings = [jump_warning(pulse)]
    if times[0] and times[1] and times[1] > 2 * times[0]:
        warnings.append("t2 is longer than twice t1, which no qubit allows. Check both")
    cosine = plain_rival(pulse, pulse.anharmonicity) if pulse.max_rabi else None
    decay: dict[str, Any] = {}
    if any(times):
        decay["decoherence"] = incoherent_error(pulse, times[0], spectrum)
    if any(times) and cosine:
        decay["cosine_decoherence"] = incoherent_error(cosine, times[0], spectrum)
        handicap = decay["decoherence"] - decay["cosine_decoherence"]
        decay["wins_from"] = _first_where(
            lambda f: losses(cosine, f) - losses(pulse, f) - handicap - 1e-12, pulse, centre
        )
    return Inspection(
        pulse=pulse,
        cosine=cosine,
        detuning=centre,
        threshold=limit,
        infidelity=float(losses(pulse, np.full(_SEARCH_POINTS, centre))[0]),
        curves={noise: curve_of(motion, noise) for noise in NOISES},
        magnus=magnus_terms(motion.pulse, detuning=detuning),
        plateau=plateau_of(pulse, limit, centre),
        cosine_plateau=plateau_of(cosine, limit, centre) if cosine else None,
        warnings=tuple(filter(None, warnings)),
        **decay,
    )


def _plateau_panel(found: Inspection, pulses: Mapping[str, Pulse]) -> Panel:
    edges = np.array([*found.plateau, *filter(None, found.wins_from or ())]) - found.detuning
    reach = max(2.5 * np.abs(edges).max(), 0.05 * found.pulse.max_rabi) or 1e6
    detunings = found.detuning + np.linspace(-reach, reach, 255)
    series = []
    decays = (found.decoherence, found.cosine_decoherence)
    for (name, pulse), decay in zip(pulses.items(), decays, strict=False):
        series.append(Curve(name, detunings, losses(pulse, detunings)))
        if decay:
            series.append(Curve(name, detunings, series[-1].y + decay, dashed=True))
    title = "Plateau" + (" (dashed: with decoherence)" if found.decoherence else "")
    limits = (min(found.threshold, 1e-4) * 1e-4, 1.0)
    return Panel(title, "detuning", "Hz", "1 - F", tuple(series), log_y=True, y_range=limits)


def losses(pulse: Pulse, detunings: Reals) -> Reals:
    return qubit_model(pulse.anharmonicity, detuning=detunings).infidelity(pulse)


def plateau_of(pulse: Pulse, threshold: float = 1e-4, centre: float = 0.0) -> Range:
    low, high = _first_where(lambda f: losses(pulse, f) - threshold, pulse, centre)
    reach = _reach(pulse)
    return centre - reach if low is None else low, centre + reach if high is None else high


def _reach(pulse: Pulse) -> float:
    return max(pulse.max_rabi, 1 / (math.tau * pulse.duration))


def _first_where(
    function: Callable[[Reals], Reals], pulse: Pulse, centre: float
) -> tuple[float | None, float | None]:
    """The nearest detunings on each side of `centre` at which `function` is positive."""

    def side(direction: int) -> float | None:
        grid = centre + direction * _reach(pulse) * np.linspace(0, 1, _SEARCH_POINTS) ** 2
        for _ in range(2):
            positive = function(grid) > 0
            first = int(np.argmax(positive))
            if not positive.any() or not first:
                return float(grid[0]) if positive.any() else None
            grid = np.linspace(grid[first - 1], grid[first], _SEARCH_POINTS)
        return float(grid.mean())

    return side(-1), side(1)
