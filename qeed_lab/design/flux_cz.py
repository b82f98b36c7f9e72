"""The CZ of two transmons with a fixed coupling: its design, its plateau, and its knobs."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from qeed_lab import units
from qeed_lab.design.flux_lobes import Lobes, lobe_slope, samples_for, scales_of, shaped, solved
from qeed_lab.design.flux_pair import FluxPair, Neighbour
from qeed_lab.design.verdict import Design
from qeed_lab.device.flux_arcs import Arc
from qeed_lab.device.line_maps import LineMap
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, located
from qeed_lab.files.schema import Measured, Record
from qeed_lab.plots.panels import Curve, Panel
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.flux_line import RiseTime
from qeed_lab.pulses.flux_pulses import flux_pulse
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

# The plateau is where 1 - F is under the first. It must be the second times a square pulse's.
THRESHOLD, WIDER = 1e-3, 5
# Detunings at the crossing, in units of the rate of the cycle there.
_DETUNINGS = np.geomspace(1e-3, 1, 61)
_SOLVED, _PROBED_PHASE = 1e-6, 0.1
_MOST_NANOSECONDS, _MOST_SAMPLES, _LEAST_CYCLE_SAMPLES = 400, 4000, 12
# The pair must be apart by this many g at rest, for its states to be those of two qubits.
_LEAST_APART = 4
_KEYS = (
    *("height_V", "period_s", "tilt_V", "gap_s", "edge_s", "ramp_s", "shoulder", "lag_s"),
    "centre_V",
)


class OffsetErrors(NamedTuple):
    """1 - F of a pulse against the flux offset, with its phases as calibrated at none."""

    pulse: Pulse
    offsets: Reals
    errors: Reals

    @classmethod
    def of(cls, pair: FluxPair, pulse: Pulse) -> "OffsetErrors":
        sizes = _DETUNINGS / (pair.cycle * lobe_slope(pair))
        offsets = np.r_[-sizes[::-1], 0, sizes]
        found = pair.outcome(pulse, offsets)
        return cls(pulse, offsets, found.error_with(found.phases[len(sizes)]))

    @property
    def at_zero(self) -> float:
        return float(self.errors[len(self.errors) // 2])

    def reach(self, threshold: float) -> float:
        """The offset of either sign at which 1 - F first comes to `threshold`."""
        middle = len(self.errors) // 2
        worse = np.maximum.accumulate(np.maximum(self.errors[middle:], self.errors[middle::-1]))
        return float(np.interp(math.sqrt(threshold), np.abs(worse) ** 0.5, self.offsets[middle:]))


@dataclass(frozen=True, repr=False, kw_only=True)
class FluxDesign(Design):
    """A flux CZ beside a square one. Its worst 1 - F is over five times what that one tolerates."""

    shaped: OffsetErrors
    square: OffsetErrors

    @property
    def plateau(self) -> float:
        """The flux offset, in volts of either sign, up to which 1 - F stays under 1e-3."""
        return self.shaped.reach(THRESHOLD)

    @property
    def square_plateau(self) -> float:
        """The offset that adds 1e-3 to a square pulse's 1 - F, so its edges are forgiven."""
        return self.square.reach(THRESHOLD + self.square.at_zero)

    def to_data(self) -> dict[str, Any]:
        data = super().to_data()
        return {
            "peak_V": data.pop("max_rabi_Hz"),
            **data,
            "infidelity": self.shaped.at_zero,
            "plateau_V": self.plateau,
            "square_plateau_V": self.square_plateau,
        }

    @property
    def panels(self) -> tuple[Panel, Panel]:
        """The volts of both pulses, and their errors against the flux offset."""
        volts, errors = [], []
        for label, own in ("net-zero", self.shaped), ("square", self.square):
            times = np.linspace(0, own.pulse.duration, 2001)
            volts.append(Curve(label, times, own.pulse.envelope(times).real))
            shown = np.abs(own.offsets) < 1.8 * max(self.plateau, WIDER * self.square_plateau)
            errors.append(Curve(label, own.offsets[shown], own.errors[shown]))
        errors.append(Curve("threshold", errors[0].x[[0, -1]], np.full(2, THRESHOLD), dashed=True))
        title = f"Plateau: {show(self.plateau, 'V', 2)} and {show(self.square_plateau, 'V', 2)}"
        return (
            Panel("Flux pulse", "time", "s", "from the idle level", tuple(volts), "V"),
            Panel(title, "flux offset", "V", "1 - F", tuple(errors), log_y=True),
        )

    def figure(self) -> Any:
        """The `panels` as a Matplotlib figure."""
        from qeed_lab.plots.drawing import figure_of

        return figure_of(self.panels)

    def _repr_png_(self) -> bytes:
        from qeed_lab.plots.drawing import png_bytes

        return png_bytes(self.figure())


def design_flux_cz(pair: FluxPair, grid: int = 1) -> FluxDesign:
    """A net-zero pulse in a multiple of `grid` samples."""
    _check(pair)
    lobes = shaped(pair)
    count = samples_for(pair, lobes.span, grid)
    pulse = _pulse(pair, _turned(lobes, _knobs_for(pair, lobes, count)[0]), count)
    own, square = OffsetErrors.of(pair, pulse), OffsetErrors.of(pair, square_cz(pair))
    wanted = WIDER * square.reach(THRESHOLD + square.at_zero)
    found = pair.outcome(pulse, wanted * np.linspace(-1, 1, 21))
    worst, reason = float(found.error_with(found.phases[10]).max()), ""
    if worst >= THRESHOLD:
        reason = (
            f"1 - F is {own.at_zero:.2g}, and {worst:.2g} within a flux offset of "
            f"{show(wanted, 'V', 2)}. Park the upper qubit on its sweet spot, and its other "
            "neighbours away from the lower qubit and from the frequencies that it passes"
        )
    return FluxDesign(pulse=pulse, worst_infidelity=worst, reason=reason, shaped=own, square=square)


def _check(pair: FluxPair) -> None:
    if -pair.crossing_shift < _LEAST_APART * math.sqrt(2) * pair.lower.coupling:
        raise InputError(
            f"at rest the upper qubit is {show(pair.arc.frequency - pair.lower.frequency, 'Hz')} "
            "above the lower, so 11 is not well below 20. They must be further apart than the "
            "upper one's anharmonicity, by six times the coupling. Park the lower one lower."
        )
    length = pair.cycle + 4 * pair.rise_time + 12 / pair.arc.charging
    if length > min(_MOST_NANOSECONDS * 1e-9, _MOST_SAMPLES / pair.rate):
        raise InputError(
            f"the gate would last about {show(length, 's', 2)}, and up to {_MOST_NANOSECONDS} ns "
            f"in {_MOST_SAMPLES} samples can be designed. Check the coupling and the rate."
        )
    if pair.cycle * pair.rate < _LEAST_CYCLE_SAMPLES:
        raise InputError(
            f"11 goes to 20 and back in {show(pair.cycle, 's', 3)}, which is under "
            f"{_LEAST_CYCLE_SAMPLES} samples. Use a faster AWG, or check the coupling."
        )


def _turned(lobes: Lobes, knobs: Reals) -> Lobes:
    return lobes._replace(height=knobs[0], period=knobs[1], tilt=knobs[2])


def _knobs_for(
    pair: FluxPair, lobes: Lobes, count: int, wanted: tuple[float, complex] = (0.0, 0j)
) -> tuple[Reals, float]:
    """The height, period and tilt for that phase and leakage in `count` samples, and the miss."""
    return solved(
        lambda knobs: pair.played(_turned(lobes, knobs).volts(count, pair.rate)),
        np.array(lobes[:3]),
        scales_of(pair)[:3],
        wanted,
    )


def _pulse(pair: FluxPair, lobes: Lobes, count: int) -> Pulse:
    facts = dict(zip(_KEYS, map(float, lobes), strict=True))
    return flux_pulse(lobes.volts(count, pair.rate), pair.rate, "net_zero_CZ", facts)


def square_cz(pair: FluxPair) -> Pulse:
    """The unipolar pulse, with its height and its length tuned to less than a sample."""
    count = samples_for(pair, 1.1 * pair.cycle + 3 * pair.rise_time + 2 / pair.rate)
    times = np.abs(np.arange(count) + 0.5 - count / 2) / pair.rate

    def volts(knobs: Reals) -> Reals:
        height, length = knobs[..., None]
        return height * np.clip((length / 2 - times) * pair.rate + 0.5, 0, 1)

    start = np.array([pair.arc.volts_for(pair.crossing_shift), pair.cycle + pair.rise_time / 2])
    knobs, _ = solved(lambda k: pair.played(volts(k)), start, scales_of(pair)[:2], (0.0, 0j))
    return flux_pulse(volts(knobs), pair.rate, "square_CZ")


def design_flux_cz_for(setup: Setup, name: str) -> FluxDesign:
    """For a fixed coupling, its qubits and the upper one's line as they are believed."""
    pair, crossing = FluxPair.believed(setup, name), setup.crossing(name)
    with located(name), units.computed():
        design = design_flux_cz(pair, setup.timings[setup.awg_of(name)].grid)
        key, port = setup.wiring.find(crossing.port, BasebandPortSettings)
        lines = setup.wiring.mapped.get(key) or LineMap.alone(key, port)
        low, high = np.array(lines.reach(key)) - lines.sources[key]
        volts = crossing.line.settled(design.pulse.sample(pair.rate).real, pair.rate)
        if volts.min() < low or volts.max() > high:
            raise InputError(
                f"the CZ takes {crossing.port} to both sides of the sweet spot, from "
                f"{show(volts.min(), 'V')} to {show(volts.max(), 'V')} about its idle level, but "
                f"`max_voltage` allows {show(low, 'V')} to {show(high, 'V')}. Raise that if the "
                "line can take it, or park the qubits closer together."
            )
    return design


def nudged(
    setup: Setup, name: str, pulse: Pulse, phase: float = 0.0, leakage: complex = 0j
) -> Pulse:
    """A designed pulse, changed so as to add these to the sample's `Outcome`.

    A sample near its CZ responds as the model does near its own, however the two differ. So the
    knobs turn by as much as they would there. The `amplitude`, which is the line's gain, is kept.
    """
    if not pulse.in_volts or not pulse.designed_for.keys() >= set(_KEYS):
        raise InputError(
            f"{name} plays {pulse.name}, not a designed CZ. Run `qeed calibrate tune_up_pair`."
        )
    pair, lobes = FluxPair.believed(setup, name), Lobes(*(pulse.designed_for[k] for k in _KEYS))
    roomy = samples_for(pair, 1.3 * lobes.span)
    nominal = _turned(lobes, _knobs_for(pair, lobes, roomy)[0])
    # A phase is mostly a detuning, whose leakage is even in it: only the odd part takes both away.
    tried = (0.0, leakage), (_PROBED_PHASE, 0j), (-_PROBED_PHASE, 0j)
    (leaking, miss), (more, _), (less, _) = (_knobs_for(pair, nominal, roomy, k) for k in tried)
    if miss > _SOLVED:
        raise InputError(
            f"no pulse near {name}'s CZ has {abs(leakage):.2g} more leakage amplitude. Run "
            "`qeed calibrate tune_up_pair` to design it anew."
        )
    change = leaking - nominal[:3] + (more - less) * phase / (2 * _PROBED_PHASE)
    lobes = _turned(lobes, lobes[:3] + change)
    needed = samples_for(pair, lobes.span, setup.timings[setup.awg_of(name)].grid)
    count = max(needed, 2 * round(pulse.duration * pair.rate / 2))
    with units.computed():
        return _pulse(pair, lobes, count).changed(amplitude=pulse.amplitude)


class FluxCzRequest(Record):
    """`frequency`, `anharmonicity` and the flux keys are those of the upper qubit."""

    coupling: Annotated[float, Measured(units.RABI)]
    frequency: Annotated[float, Measured(units.CARRIER)]
    frequency_difference: Annotated[float, Measured(units.OFFSET)]
    anharmonicity: Annotated[float, Measured(units.ANHARMONICITY)]
    anharmonicity_2: Annotated[float | None, Measured(units.ANHARMONICITY)] = None
    flux_period: Annotated[float, Measured(units.VOLTAGE_SPAN)]
    asymmetry: Annotated[float, Measured(units.FRACTION), Field(lt=1)] = 0.0
    sweet_spot: Annotated[float, Measured(units.VOLTAGE)] = 0.0
    flux_rise_time: RiseTime = 0.0
    rate: Annotated[float, Measured(units.RATE)]


def flux_cz_request(options: dict[str, Any]) -> FluxPair:
    """From what a user typed."""
    with located("a CZ between transmons"):
        given = {k: each for k, each in options.items() if each is not None}
        needed = (k for k, each in FluxCzRequest.model_fields.items() if each.is_required())
        if missing := [f"--{k.replace('_', '-')}" for k in needed if k not in given]:
            raise InputError(f"it also needs {', '.join(missing)}.")
        own = FluxCzRequest.checked(given)
        bends = own.anharmonicity, own.anharmonicity_2 or own.anharmonicity
        if max(bends) > 0:
            raise InputError("a transmon's anharmonicity is negative. Correct its sign.")
    arc = Arc(own.frequency, -bends[0], own.flux_period, own.asymmetry, own.sweet_spot)
    lower = Neighbour(own.frequency - abs(own.frequency_difference), bends[1], own.coupling)
    return FluxPair(arc, lower, own.rate, own.flux_rise_time)
