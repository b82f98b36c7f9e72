"""Envelope shapes, free of any time scale.

A shape is a complex function of u = t / T in [0, 1]. Its value is the angular Rabi frequency times
T, so the integral of a real shape is its rotation angle, and rescaling in time changes nothing.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_serializer, model_validator

from qeed_lab.errors import InputError
from qeed_lab.files.schema import Record, SavedAngle
from qeed_lab.pulses.rotations import in_plane, last_matrix, running_product

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]


class Shape(Record):
    @abstractmethod
    def with_slope(self, u: Reals) -> tuple[Any, Any]:
        """The value at `u`, and its analytic derivative with respect to u."""

    @property
    def pieces(self) -> int:
        """Into how many equal pieces [0, 1] must be cut for each to look like a low polynomial."""
        return 16


class Series(Record):
    """cos[0] + sum over j >= 1 of cos[j] cos(2 pi j u) + sin[j - 1] sin(2 pi j u)."""

    cos: tuple[float, ...] = Field(default=(), max_length=257)
    sin: tuple[float, ...] = Field(default=(), max_length=256)

    def with_slope(self, u: Reals) -> tuple[Any, Any]:
        weights = np.zeros(self.harmonics + 1, dtype=complex)
        weights[: len(self.cos)] += self.cos
        weights[1 : len(self.sin) + 1] -= 1j * np.array(self.sin)
        turn = np.exp(2j * np.pi * u)
        slope = weights * 2j * np.pi * np.arange(len(weights))
        return np.polyval(weights[::-1], turn).real, np.polyval(slope[::-1], turn).real

    def windowed(self, u: Reals) -> tuple[Reals, Reals]:
        """The series times sin(pi u), so that it starts and ends at zero."""
        value, slope = self.with_slope(u)
        window = np.sin(np.pi * u)
        return window * value, window * slope + np.pi * np.cos(np.pi * u) * value

    @property
    def harmonics(self) -> int:
        return max(len(self.cos) - 1, len(self.sin))


class Fourier(Shape):
    """sin(pi u) (x(u) + i y(u)): the single-axis and x-y forms."""

    kind: Literal["fourier"] = "fourier"
    x: Series
    y: Series = Series()

    def with_slope(self, u: Reals) -> tuple[Complexes, Complexes]:
        (x, x_slope), (y, y_slope) = self.x.windowed(u), self.y.windowed(u)
        return x + 1j * y, x_slope + 1j * y_slope

    @property
    def pieces(self) -> int:
        return 8 * (1 + max(self.x.harmonics, self.y.harmonics))


class PolarFourier(Shape):
    """sin(pi u) amplitude(u) exp(i phase(u)): the amplitude-and-phase form."""

    kind: Literal["polar_fourier"] = "polar_fourier"
    amplitude: Series
    phase: Series

    def with_slope(self, u: Reals) -> tuple[Complexes, Complexes]:
        (size, size_slope), (phase, chirp) = self.amplitude.windowed(u), self.phase.with_slope(u)
        turn = np.exp(1j * phase)
        return size * turn, (size_slope + 1j * size * chirp) * turn

    @property
    def pieces(self) -> int:
        return 16 * (1 + max(self.amplitude.harmonics, self.phase.harmonics))


class Cosine(Shape):
    """angle (1 - cos(2 pi u))."""

    kind: Literal["cosine"] = "cosine"
    angle: SavedAngle

    def with_slope(self, u: Reals) -> tuple[Reals, Reals]:
        turn = math.tau * u
        return self.angle * (1 - np.cos(turn)), self.angle * math.tau * np.sin(turn)


class Gaussian(Shape):
    """A Gaussian of standard deviation `width` T, lowered so that it starts and ends at zero."""

    kind: Literal["gaussian"] = "gaussian"
    angle: SavedAngle
    width: float = Field(default=0.25, ge=0.02, le=10)

    def with_slope(self, u: Reals) -> tuple[Reals, Reals]:
        reach = 0.5 / (self.width * math.sqrt(2))
        edge = math.exp(-(reach**2))
        height = self.angle / (self.width * math.sqrt(math.tau) * math.erf(reach) - edge)
        bell = np.exp(-0.5 * ((u - 0.5) / self.width) ** 2)
        return height * (bell - edge), -height * bell * (u - 0.5) / self.width**2


class Square(Shape):
    """A constant drive."""

    kind: Literal["square"] = "square"
    angle: SavedAngle

    def with_slope(self, u: Reals) -> tuple[Reals, Reals]:
        return np.full_like(u, self.angle), np.zeros_like(u)


class Spline(Shape):
    """The cubic spline through the points (u, x + i y)."""

    kind: Literal["spline"] = "spline"
    u: tuple[float, ...] = Field(min_length=2, repr=False)
    x: tuple[float, ...] = Field(repr=False)
    y: tuple[float, ...] = Field(repr=False)

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if not len(self.u) == len(self.x) == len(self.y):
            raise InputError("u, x and y must be equally long.")
        if np.any(np.diff(self.u) <= 0) or self.u[0] < 0 or self.u[-1] > 1:
            raise InputError("u must rise from point to point, between 0 and 1.")
        return self

    @classmethod
    def through(cls, u: Reals, values: NDArray[Any]) -> Self:
        return cls.checked({"u": u.tolist(), "x": values.real.tolist(), "y": values.imag.tolist()})

    @cached_property
    def _curve(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import, and rarely needed

        return CubicSpline(self.u, np.array(self.x) + 1j * np.array(self.y))

    def with_slope(self, u: Reals) -> tuple[Complexes, Complexes]:
        return self._curve(u), self._curve(u, 1)

    @property
    def pieces(self) -> int:
        return max(16, len(self.u))


class Steps(Shape):
    """Segments of constant amplitude, each from one of `edges` to the next: a composite pulse.

    Each starts at x + i y. A detuned one's phase then rises by its entry in `ramps`, in rad per T.
    """

    kind: Literal["steps"] = "steps"
    edges: tuple[float, ...] = Field(min_length=2, repr=False)
    x: tuple[float, ...] = Field(repr=False)
    y: tuple[float, ...] = Field(repr=False)
    ramps: tuple[float, ...] | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        if not len(self.edges) - 1 == len(self.x) == len(self.y) == len(self.ramps or self.x):
            raise InputError("x, y and ramps must each have one value fewer than edges.")
        if np.any(np.diff(self.edges) <= 0) or (self.edges[0], self.edges[-1]) != (0, 1):
            raise InputError("edges must rise from 0 to 1.")
        if max(map(abs, self.ramps or [0])) > 1e5:
            raise InputError("ramps over 1e5 rad per T are absurd for a gate. Check their unit.")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_ramps(self, serialize: Any) -> dict[str, Any]:
        """As a Pulse leaves out its unused keys."""
        return {k: v for k, v in serialize(self).items() if k != "ramps" or v}

    @classmethod
    def between(cls, edges: Reals, values: NDArray[Any], ramps: Reals | None = None) -> Self:
        x, y = values.real.tolist(), values.imag.tolist()
        slopes = ramps.tolist() if ramps is not None and ramps.any() else None
        return cls.checked({"edges": edges.tolist(), "x": x, "y": y, "ramps": slopes})

    @property
    def values(self) -> Complexes:
        return np.array(self.x) + 1j * np.array(self.y)

    @property
    def _ramps(self) -> Reals:
        return np.array(self.ramps or np.zeros(len(self.x)))

    def _placed(self, u: Reals) -> tuple[NDArray[np.intp], Reals]:
        """The segment of each `u`, and how far into it that lies."""
        segment = np.searchsorted(self.edges[1:-1], u, side="right")
        return segment, u - np.array(self.edges)[segment]

    def with_slope(self, u: Reals) -> tuple[Complexes, Complexes]:
        segment, into = self._placed(u)
        value = self.values[segment] * np.exp(1j * self._ramps[segment] * into)
        return value, 1j * self._ramps[segment] * value

    def means(self, count: int) -> Complexes:
        """Over `count` equal intervals, exactly, wherever the edges fall."""
        values, ramps = self.values, self._ramps

        def area(segment: Any, length: Reals) -> Complexes:
            half = ramps[segment] * length / 2
            return values[segment] * length * np.exp(1j * half) * np.sinc(half / math.pi)

        before = np.r_[0, np.cumsum(area(slice(None), np.diff(self.edges)))]
        segment, into = self._placed(np.linspace(0, 1, count + 1))
        return np.diff(before[segment] + area(segment, into)) * count

    @property
    def unitary(self) -> Complexes:
        """What the segments do to two levels on resonance, exactly."""
        about_z = np.outer(self._ramps, [0, 0, 1])
        # A segment is constant in the frame that turns with its ramp.
        fields = np.stack([in_plane(self.values) - about_z, about_z], axis=1)
        turns = fields * np.diff(self.edges)[:, None, None]
        return last_matrix(*running_product(turns.reshape(-1, 3)))

    @property
    def pieces(self) -> int:
        return max(256, len(self.x), math.ceil(8 * np.abs(self._ramps).max()))


AnyShape = Annotated[
    Fourier | PolarFourier | Cosine | Gaussian | Square | Spline | Steps,
    Field(discriminator="kind"),
]
