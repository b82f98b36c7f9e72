"""Shaping an exchange pulse for a CZ, against the swap that it would cause.

The state 11 gains exactly the area of J over the others, whatever the shape. So the area is fixed,
and only the swap between 01 and 10 is left to remove. Calibration takes out the qubits' phases.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from qeed_lab import units
from qeed_lab.design.flux_cz import design_flux_cz_for
from qeed_lab.design.solver import LimitPenalties, minimise
from qeed_lab.design.verdict import Design
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, located
from qeed_lab.files.schema import Measured, Record
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.pulses.shapes import Complexes, Fourier, Reals, Series
from qeed_lab.units import show

_MOST_HARMONICS, _FEWEST_SAMPLES, _MOST_SAMPLES = 6, 4, 20_000
_LONGER, _MUCH_LONGER, _MOST_CYCLES = 1.06, 1.25, 12
# Of the frequency difference, which drifts, and which is measured with the exchange at rest.
_DRIFT = 0.02
# With less exchange at rest than this share of the peak, the edges are too weak to matter.
_LEAST_AT_REST = 1e-3
_HEADROOM, _LOWEST, _HIGHEST = 0.995, 0.05, 20.0
_STEP = 1e-6


class CzRequest(Record):
    """`max_rabi` is the peak of J, and `barrier_shift` moves the difference at that peak."""

    max_rabi: Annotated[float, Measured(units.RABI)]
    frequency_difference: Annotated[float, Measured(units.OFFSET)]
    residual: Annotated[float, Measured(units.WIDTH)] = 0.0
    barrier_shift: Annotated[float, Measured(units.OFFSET)] = 0.0
    detuning: Annotated[float, Measured(units.WIDTH)] = 4e6
    amplitude_error: Annotated[float, Measured(units.FRACTION)] = 0.03
    decoupled: bool = False
    duration: Annotated[float | None, Measured(units.DURATION)] = None
    threshold: Annotated[float, Measured(units.FRACTION), Field(ge=1e-12, le=0.1)] = 2e-5
    bandwidth: Annotated[float, Measured(units.BANDWIDTH)] = 100e6
    rate: Annotated[float, Measured(units.RATE)] = 1e9

    @model_validator(mode="after")
    def _check(self) -> Self:
        apart, sense = abs(self.frequency_difference), math.copysign(1, self.frequency_difference)
        if apart + sense * self.barrier_shift - self.detuning <= apart / 4 or not apart:
            raise InputError(
                f"spins {show(apart, 'Hz')} apart, which the barrier may move by "
                f"{show(abs(self.barrier_shift) + self.detuning, 'Hz')}, come close enough to "
                "swap. Move them further apart, or use sqrt_SWAP."
            )
        if self.max_rabi < 2 * self.residual:
            raise InputError("max_rabi must be at least twice the exchange at rest. Raise it.")
        return self

    @property
    def turns(self) -> float:
        """The area of J in one pulse."""
        return 0.25 if self.decoupled else 0.5


class _Shapes:
    """Even pulses of one duration. J is its value at rest, plus `room` times a Fourier shape."""

    def __init__(self, request: CzRequest, samples: int) -> None:
        if not _FEWEST_SAMPLES <= samples <= _MOST_SAMPLES:
            raise InputError(
                f"the pulse has {samples:,} samples, and {_FEWEST_SAMPLES} to {_MOST_SAMPLES:,} "
                "can be designed. Change the rate, the duration or max_rabi."
            )
        self.request, self.samples, self.duration = request, samples, samples / request.rate
        self.room = request.max_rabi - request.residual
        self.mean = (request.turns / self.duration - request.residual) / self.room
        cycles = min(request.bandwidth, request.rate / 4) * self.duration
        self._orders = np.arange(1 + min(max(int(cycles - 0.5), 1), _MOST_HARMONICS))
        areas = np.diff(self._integrals(np.array([0.0, 1.0])), axis=0)
        # The search moves only in the directions that keep the area.
        self._fixed, self._free = (
            areas[0] * self.mean / (areas**2).sum(),
            np.linalg.svd(areas)[2][1:],
        )
        self._means = np.diff(self._integrals(np.linspace(0, 1, samples + 1)), axis=0) * samples

    def _integrals(self, u: Reals) -> Reals:
        """Of sin(pi u) cos(2 pi j u), for each order j."""
        up, down = np.pi * (2 * self._orders + 1), np.pi * (2 * self._orders - 1)
        return (np.cos(np.outer(u, down)) / down - np.cos(np.outer(u, up)) / up) / 2

    def _series(self, u: Reals) -> Reals:
        return np.cos(math.tau * np.outer(u, self._orders))

    @cached_property
    def _limits(self) -> LimitPenalties:
        u, half = np.linspace(0, 0.5, 65), (_HIGHEST - _LOWEST) / 2
        rows = np.r_[
            self._series(u) * np.sin(np.pi * u)[:, None] / _HEADROOM, self._series(u) / half
        ]
        centre = np.repeat([0, 1 + _LOWEST / half], len(u)) - rows @ self._fixed
        return LimitPenalties(rows @ self._free.T + 0j, self._free.T[:0], 10.0, centre=centre)

    def cases(self, fineness: int) -> Reals:
        """Rows of the difference at rest, its shift at the peak, and the gain of J."""
        own = self.request
        count = 1 + fineness * (1 + math.ceil(4 * own.detuning * self.duration))
        ends = np.linspace(-1, 1, 1 + fineness)
        rest = own.frequency_difference * (1 + _DRIFT * ends)
        shifts = own.barrier_shift + own.detuning * np.linspace(-1, 1, min(count, 8 * fineness + 1))
        return np.array(list(product(rest, shifts, 1 + own.amplitude_error * ends))).T

    def swaps(self, shapes: Reals, cases: Reals) -> Complexes:
        """For held samples (..., time): amplitudes whose squares are the gate's 1 - F."""
        own, (apart, shift, gain) = self.request, cases[..., None]
        added = self.room * np.maximum(shapes, 0)[..., None, :]
        # The frequencies follow the barrier's volts, which go with the logarithm of J.
        floor = max(own.residual, _LEAST_AT_REST * own.max_rabi)
        z = apart + shift * np.log1p(added / floor) / math.log1p(self.room / floor)
        x = own.residual + gain * added
        size = np.hypot(x, z)
        sine = np.pi / own.rate * np.sinc(size / own.rate)
        a, b = np.cos(np.pi * size / own.rate) - 1j * sine * z, -1j * sine * x
        while (count := a.shape[-1]) > 1:
            early, late = np.s_[..., : count - 1 : 2], np.s_[..., 1::2]
            joined = (
                a[late] * a[early] - b[late].conj() * b[early],
                b[late] * a[early] + a[late].conj() * b[early],
            )
            left = np.s_[..., count - count % 2 :]
            a, b = (
                np.concatenate(each, -1) for each in zip(joined, (a[left], b[left]), strict=True)
            )
        # The qubits are the eigenstates at rest. Two halves may swap in step with each other.
        tilt = np.arctan(own.residual / apart)
        swap = b.real + 1j * (np.cos(tilt) * b.imag - np.sin(tilt) * a.imag)
        return math.sqrt(0.4) * (1 + own.decoupled) * swap[..., 0]

    def best(self) -> Design:
        cases, free = self.cases(1), len(self._free)

        def errors(moves: Reals) -> tuple[Reals, Reals]:
            tried = moves[:, None] + _STEP * np.eye(free + 1, free, -1)
            # An even pulse swaps by an imaginary amplitude.
            found = self.swaps((self._fixed + tried @ self._free) @ self._means.T, cases).imag
            slopes = (found[:, 1:] - found[:, :1]).swapaxes(1, 2) / _STEP
            return found[:, 0, :, None], slopes[:, :, None]

        u = (np.arange(64) + 0.5) / 64
        edges = np.minimum(u, 1 - u) / np.clip(1 - self.mean, 0.05, 0.5)
        flat_top = np.sin(np.pi / 2 * np.minimum(edges, 1)) ** 2
        basis = self._series(u) * np.sin(np.pi * u)[:, None]
        wanted = flat_top * self.mean / flat_top.mean() - basis @ self._fixed
        start = np.linalg.lstsq(basis @ self._free.T, wanted)[0]
        options: dict[str, Any] = {"penalties": self._limits, "stall": 0.05}
        moves, _ = minimise(
            errors, start[None], 40, power=4, enough=self.request.threshold / 4, **options
        )
        return self._checked(self._fixed + moves[0] @ self._free)

    def _checked(self, coefficients: Reals) -> Design:
        own, series = self.request, Series(cos=tuple(coefficients * CZ.angle / self.mean))
        pulse = Pulse(
            name="shaped_CZ", gate=CZ.rotation, duration=self.duration, shape=Fourier(x=series)
        )
        height = 2 * self.duration * self.mean
        shape = height * pulse.sample(own.rate).real
        worst = float(np.abs(self.swaps(shape, self.cases(2))).max() ** 2)
        peak = own.residual + self.room * height * pulse.max_rabi
        facts = {
            "form": "decoupled" if own.decoupled else "direct",
            "frequency_difference_Hz": own.frequency_difference,
            "peak_exchange_Hz": peak,
            "sample_rate_Hz": own.rate,
            "worst_infidelity": worst,
        }
        design = Design(pulse=pulse.changed(designed_for=facts), worst_infidelity=worst)
        if peak > own.max_rabi or shape.min() < 0:
            missed = f"J cannot stay between its value at rest and {show(own.max_rabi, 'Hz')}"
        elif worst >= own.threshold:
            missed = f"the swap leaves 1 - F = {worst:.2g}, not under {own.threshold:g},"
        else:
            return design
        remedy = "Allow a longer pulse" if own.duration else "Move the spins further apart"
        return replace(design, reason=f"{missed} in {show(self.duration, 's')}. {remedy}")


def design_cz(request: CzRequest, grid: int = 1) -> Design:
    """The shortest pulse that meets the threshold, in a multiple of `grid` samples."""
    shortest = request.turns / request.max_rabi
    # By then the exchange at rest has made nearly all of the gate.
    longest = 0.9 * request.turns / request.residual if request.residual else math.inf
    if request.duration:
        if not shortest < request.duration < longest:
            raise InputError(
                f"J's area makes the gate in {show(shortest, 's')} at max_rabi"
                + (f", and in {show(longest, 's')} nearly at rest" if request.residual else "")
                + ". Choose a duration beyond the first, or leave it out."
            )
        return _Shapes(request, whole_samples(request.duration, request.rate)).best()
    longest = min(longest, 2 * shortest + _MOST_CYCLES / abs(request.frequency_difference))
    samples = max(shortest * _LONGER * request.rate, _FEWEST_SAMPLES / _LONGER)
    growth = _LONGER
    while True:
        samples = grid * math.ceil(samples * growth / grid)
        design = _Shapes(request, samples).best()
        growth = _LONGER if samples < 3 * shortest * request.rate else _MUCH_LONGER
        if design.ok or (samples * growth + grid) / request.rate > longest:
            return design


def cz_request(options: dict[str, Any]) -> CzRequest:
    """From what a user typed."""
    with located("a CZ between spins"):
        return CzRequest.checked({key: each for key, each in options.items() if each is not None})


def design_cz_for(
    setup: Setup, name: str, *, decoupled: bool | None = None, max_rabi: float | None = None
) -> Design:
    """For a coupler and its qubits as they are believed. None takes the coupler's own value."""
    coupler, timing = setup.couplers[name], setup.timings[setup.awg_of(name)]
    coupler.check_gate(CZ)
    if coupler.has_flux_cz:
        return design_flux_cz_for(setup, name)
    peak = max_rabi or coupler.max_rabi or coupler.gate_pulse(CZ).max_rabi
    first, second = (setup.qubits[each].frequency for each in coupler.qubits)
    low, high = (coupler.shift_per_volt.get(each, 0.0) for each in coupler.qubits)
    with located(name), units.computed():
        volts = coupler.volts_for(np.array([peak - coupler.idle_rabi]))[0] - coupler.idle_voltage
        request = {
            "max_rabi": peak,
            "frequency_difference": second - first,
            "residual": coupler.idle_rabi,
            "barrier_shift": float((high - low) * volts),
            "decoupled": coupler.decoupled if decoupled is None else decoupled,
            "rate": timing.sample_rate,
        }
        return design_cz(CzRequest.checked(request), timing.grid)
