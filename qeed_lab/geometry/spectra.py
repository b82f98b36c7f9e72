"""First-order filter functions, for noise that is not static."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.errors import InputError
from qeed_lab.geometry.motion import Motion
from qeed_lab.pulses import NoiseSpectrum, Pulse
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.noise import decay_error
from qeed_lab.pulses.shapes import Reals

_BLOCK = 256


def filter_function(
    pulse: PulseLike, frequencies: ArrayLike, noise: str = "z", *, detuning: float | str = 0.0
) -> Reals:
    """W(f), such that 1 - F is the integral of S(f) W(f) df over f > 0.

    S is the one-sided spectrum of the detuning (`z`) or of an added drive (`x`, `y`) in Hz^2/Hz,
    or of the relative amplitude in 1/Hz. So W(0) times a static error squared is its 1 - F.

    Args:
        pulse: a `Pulse`, a library name or a pulse file.
        frequencies: in Hz.
        noise: `z` for a detuning, `x` or `y` for an added drive, or `amplitude`.
        detuning: the static detuning about which the noise acts, in Hz.

    Example:
        print(qeed_lab.geometry.filter_function("R1_pi", [1e5, 1e7]))
    """
    motion = Motion.of(pulse, detuning)
    duration, tangents = motion.pulse.duration, motion.toggled(motion.noise(noise))
    turns = _finite(frequencies, "frequencies") * duration
    # Each straight piece of the curve is transformed exactly, which holds at any frequency.
    pieces, middles = (tangents[1:] + tangents[:-1]) / 2, (motion.u[1:] + motion.u[:-1]) / 2
    widths, power = np.diff(motion.u), np.empty(turns.size)
    sizes, which = np.unique(widths, return_inverse=True)
    for first in range(0, turns.size, _BLOCK):
        block = turns.ravel()[first : first + _BLOCK, None]
        weights = np.exp(1j * math.tau * block * middles) * np.sinc(block * sizes)[:, which]
        transform = weights @ (pieces * widths[:, None])
        power[first : first + _BLOCK] = (np.abs(transform) ** 2).sum(axis=1)
    scale = 1.0 if noise == "amplitude" else math.tau * duration
    return (power * scale**2 / 6).reshape(turns.shape)


def error_from_spectrum(
    pulse: PulseLike,
    frequencies: ArrayLike,
    spectrum: ArrayLike | Callable[[Reals], ArrayLike],
    noise: str = "z",
) -> float:
    """The 1 - F that a one-sided `spectrum` adds to first order, between the ends of `frequencies`.

    Args:
        pulse: a `Pulse`, a library name or a pulse file.
        frequencies: in Hz, rising.
        spectrum: in Hz^2/Hz, or in 1/Hz for `amplitude`. It is a function, or its values at
            `frequencies`, which are joined by power laws.
        noise: `z` for a detuning, `x` or `y` for an added drive, or `amplitude`.

    Example:
        print(qeed_lab.geometry.error_from_spectrum("R1_pi", [1, 1e8], lambda f: 1e9 / f))
    """
    known = _finite(frequencies, "frequencies")
    if known.ndim != 1 or len(known) < 2 or known[0] <= 0 or np.any(np.diff(known) <= 0):
        raise InputError("frequencies must be two or more positive values in rising order.")
    logs = np.log(known)
    fine = np.union1d(logs, np.linspace(logs[0], logs[-1], int(150 * np.ptp(logs)) + 50))
    values = _finite(spectrum(np.exp(fine)) if callable(spectrum) else spectrum, "spectrum")
    at = fine if callable(spectrum) else logs
    if values.shape not in ((), at.shape) or values.min() < 0:
        raise InputError("the spectrum needs one value, not negative, for each frequency.")
    density = np.exp(np.interp(fine, at, np.log(np.broadcast_to(values, at.shape) + 1e-300)))
    weight = filter_function(pulse, np.exp(fine), noise)
    return float(np.trapezoid(density * weight * np.exp(fine), fine))


def incoherent_error(
    pulse: Pulse, t1: float | None, spectrum: NoiseSpectrum, held: float = 0.0
) -> float:
    """The 1 - F that relaxation and frequency noise leave on a pulse, by its filter function.

    `held` is the standard deviation of a static detuning that the caller averages over itself, to
    all orders. That much of the spectrum's slow noise is left out here.
    """
    error = decay_error(pulse.duration, t1, spectrum)
    held = min(held, spread := spectrum.spread(pulse.duration))
    if not spectrum.at_1hz and math.isclose(held, spread):
        return error
    # The filter function falls off above the Rabi frequency.
    frequencies, variances = spectrum.lines(
        pulse.duration, 16 + 2 * pulse.max_rabi * pulse.duration
    )
    weights = filter_function(pulse, frequencies)
    return error + max(float(variances @ weights - held**2 * weights[0]), 0.0)


def _finite(values: ArrayLike, name: str) -> Reals:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite real numbers, in SI units.")
    return array.astype(float)
