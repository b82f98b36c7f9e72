"""Models of one qubit. Any parameter may be an array, and arrays broadcast into a sweep."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from qeed_lab.dynamics.fidelity import average_infidelity
from qeed_lab.dynamics.interpolation import chebyshev_count, chebyshev_nodes, interpolated
from qeed_lab.dynamics.ladder import level_energies, parts_per_sample, propagate
from qeed_lab.dynamics.precision import kernel_settings
from qeed_lab.dynamics.stepping import MAX_INTEGRATION_STEPS, smooth_drive, steps_for
from qeed_lab.dynamics.tiling import padded, tiles
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse, load_pulse
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.units import ANHARMONICITY, NUMBER, OFFSET, whole_number

Flat = dict[str, np.ndarray]

_TILE = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class Device(ABC):
    """Frequencies are in Hz. `gain` is the true drive over the intended one."""

    gain: ArrayLike = 1.0

    def propagator(self, pulse: PulseLike, *, rate: float | str | None = None) -> NDArray[Any]:
        """U, shaped (*sweep, levels, levels). With `rate`, of the samples instead of the curve.

        It includes the pulse's virtual Z, as exp(i angle n).
        """
        shape, flat = self._flattened()
        unitaries = self._evolve(load_pulse(pulse), flat, rate, None)
        return np.moveaxis(unitaries, -1, 0).reshape(*shape, *unitaries.shape[:2])

    def infidelity(self, pulse: PulseLike, *, rate: float | str | None = None) -> NDArray[Any]:
        """1 - F against the pulse's gate, shaped like the sweep. Leakage counts."""
        pulse = load_pulse(pulse)
        shape, flat = self._flattened()
        target = self._target(pulse)
        columns = self._evolve(pulse, flat, rate, len(target))
        return average_infidelity(columns, target).reshape(shape)[()]

    def _target(self, pulse: Pulse) -> np.ndarray:
        return pulse.gate.unitary

    @abstractmethod
    def _evolve(
        self,
        pulse: Pulse,
        flat: Flat,
        rate: float | str | None,
        columns: int | None,
    ) -> np.ndarray:
        """The first columns of U as (levels, columns, batch), computational states first."""

    def _flattened(self) -> tuple[tuple[int, ...], Flat]:
        values = {}
        for field in (each for each in fields(self) if each.name not in ("levels", "control")):
            with located(field.name):
                values[field.name] = _numbers(getattr(self, field.name), field.name)
        try:
            shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        except ValueError:
            shapes = ", ".join(f"{k} {v.shape}" for k, v in values.items() if v.ndim)
            raise InputError(f"cannot broadcast {shapes}. Add an axis with [:, None].") from None
        return shape, {name: np.broadcast_to(v, shape).ravel() for name, v in values.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Ladder(Device):
    """One qubit. Its detuning is its own frequency less the drive's."""

    detuning: ArrayLike = 0.0

    @abstractmethod
    def _energies(self, flat: Flat) -> np.ndarray: ...

    def _evolve(self, pulse: Pulse, flat: Flat, rate: Any, columns: int | None) -> np.ndarray:
        pulse.for_one_qubit()
        extra = np.abs(_added_drive(flat)).max() + np.abs(flat["gain"] - 1).max() * pulse.max_rabi
        fastest = float(np.ptp(self._energies(flat), axis=0).max() + 9 * extra)
        unitaries = self._evolve_steps(*stepped(pulse, rate, fastest), flat, columns)
        return with_virtual_z(unitaries, pulse, np.arange(len(unitaries)))

    def _evolve_steps(
        self, drive: np.ndarray, step: float, flat: Flat, columns: int | None
    ) -> np.ndarray:
        """If the sweep has many detunings for each set of other values, only a few are played."""
        detunings, levels, duration = flat["detuning"], len(self._energies(flat)), step * len(drive)
        middle, half = (detunings.max() + detunings.min()) / 2, float(np.ptp(detunings)) / 2
        count = chebyshev_count(half, duration, levels)
        others = {name: v for name, v in flat.items() if name != "detuning"}
        _, first, group = np.unique(
            np.rec.fromarrays([v for v in others.values() if np.ptp(v)] or [flat["gain"]]),
            return_index=True,
            return_inverse=True,
        )
        if not half or 2 * count * len(first) > len(detunings):
            return self._evolve_each(drive, step, flat, columns)
        nodes = {name: np.repeat(values[first], count) for name, values in others.items()}
        nodes["detuning"] = np.tile(middle + half * chebyshev_nodes(count), len(first))
        # Counting the levels from their middle halves the speed at which U turns.
        centring = 1j * math.pi * duration * (levels - 1)
        played = self._evolve_each(drive, step, nodes, columns) * np.exp(
            centring * nodes["detuning"]
        )
        result = np.empty((*played.shape[:2], len(detunings)), dtype=complex)
        for index, own in enumerate(np.split(played, len(first), axis=-1)):
            rows = group == index
            result[..., rows] = interpolated(own, (detunings[rows] - middle) / half)
        return result * np.exp(-centring * detunings)

    def _evolve_each(
        self, drive: np.ndarray, step: float, flat: Flat, columns: int | None
    ) -> np.ndarray:
        energies, gain, noise = self._energies(flat), flat["gain"], _added_drive(flat)
        loudest = float(np.abs(noise).max() + np.abs(gain).max() * np.abs(drive).max())
        parts = parts_per_sample(math.pi * step * loudest, math.tau * step * energies)
        if parts * len(drive) > MAX_INTEGRATION_STEPS:
            raise InputError("that needs too many steps to integrate. Check the units.")
        drive, step = np.repeat(drive, parts), step / parts
        z = padded(math.pi * step * drive, 512)
        per_lane = gain, math.pi * step * noise, math.tau * step * energies
        return _propagate(z, len(drive), per_lane, columns or len(energies))[..., : len(gain)]


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoLevel(Ladder):
    """H / hbar = 2 pi detuning n + pi (Omega + noise) . (sigma_x, sigma_y).

    Example:
        print(qeed_lab.dynamics.TwoLevel(detuning=[0, 2e6], gain=1.01).infidelity("R1_pi"))
    """

    noise_x: ArrayLike = 0.0
    noise_y: ArrayLike = 0.0

    def _energies(self, flat: Flat) -> np.ndarray:
        return np.asarray(level_energies(flat["detuning"], 0.0, 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class Transmon(Ladder):
    """H / hbar = 2 pi (detuning n + anharmonicity n (n - 1) / 2) + pi (xi a^dag + conj(xi) a).

    Example:
        print(qeed_lab.dynamics.Transmon(anharmonicity=-260e6, levels=4).infidelity("R1_pi"))
    """

    anharmonicity: ArrayLike
    levels: int = 3

    def _energies(self, flat: Flat) -> np.ndarray:
        with located("levels"):
            levels = whole_number(self.levels, 2, 8)
        return np.asarray(level_energies(flat["detuning"], flat["anharmonicity"], levels))


def _propagate(
    z: np.ndarray, steps: int, per_lane: tuple[np.ndarray, ...], columns: int
) -> np.ndarray:
    """All tiles are started before the first is waited for."""
    with kernel_settings():
        shared = jnp.asarray(z)
        started = [
            _tile(shared, steps, *(each[..., lanes] for each in per_lane), columns)
            for lanes in tiles(len(per_lane[0]), _TILE)
        ]
    return np.concatenate(started, axis=-1)


@partial(jax.jit, static_argnames="columns")
def _tile(z: Array, steps: int, gain: Array, noise: Array, phases: Array, columns: int) -> Array:
    return propagate(z[:, None] * gain + noise, phases, jnp.asarray(steps), columns)


def qubit_model(anharmonicity: float | None, **parameters: Any) -> Ladder:
    """A transmon if there is an anharmonicity, and else two levels."""
    if anharmonicity is None:
        return TwoLevel(**parameters)
    return Transmon(anharmonicity=anharmonicity, **parameters)


def sampled_infidelity(
    qubit: Ladder, samples: np.ndarray, rate: float, target: np.ndarray, margin: int
) -> np.ndarray:
    """1 - F of samples in Hz, of which the first and last `margin` lie outside the gate's time."""
    shape, flat = qubit._flattened()
    columns = qubit._evolve_steps(samples, 1 / rate, flat, 2)
    unwind = np.exp(1j * math.tau * margin / rate * qubit._energies(flat))
    return average_infidelity(unwind[:, None] * columns * unwind[:2], target).reshape(shape)


def with_virtual_z(unitaries: np.ndarray, pulse: Pulse, quanta: np.ndarray) -> np.ndarray:
    """For (levels, columns, batch), where the driven qubit has `quanta` in each state."""
    if not any(pulse.virtual_z):
        return unitaries
    before, after = (np.exp(1j * angle * quanta)[:, None] for angle in pulse.virtual_z)
    return after[:, None] * unitaries * before[: unitaries.shape[1]]


def stepped(pulse: Pulse, rate: float | str | None, fastest: float) -> tuple[np.ndarray, float]:
    """The drive in Hz for each step, and the length of a step."""
    if rate is None:
        drive = smooth_drive(pulse, steps_for(pulse, fastest))
        return drive, pulse.duration / len(drive)
    drive = pulse.sample(rate)
    return drive, pulse.on_grid(rate).duration / len(drive)


def _added_drive(flat: Flat) -> np.ndarray:
    return flat.get("noise_x", np.zeros_like(flat["gain"])) + 1j * flat.get("noise_y", 0)


def _numbers(value: Any, name: str) -> np.ndarray:
    kind = ANHARMONICITY if "anharmonicity" in name else NUMBER if name == "gain" else OFFSET
    if isinstance(value, str) or np.ndim(value) == 0:
        return np.array(kind.parse(value.item() if isinstance(value, np.ndarray) else value))
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise InputError("a sweep must hold finite real numbers, and at least one.")
    return array.astype(float)
