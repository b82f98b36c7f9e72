"""Plots as plain data, so that what computes them needs no plotting library."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Points:
    """Data, with the model's value at each point if there is one."""

    label: str
    x: np.ndarray
    y: np.ndarray
    error: np.ndarray | None = None
    fitted: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """A line. It takes the colour of the points that have its label."""

    label: str
    x: np.ndarray
    y: np.ndarray
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Map:
    """Colours against two axes: `z` has a row for each `y`. The label is that of the colours."""

    label: str
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    is_signed: bool = False
    """Its colours are centred on zero."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """Single shots, drawn so small that their density shows."""

    label: str
    x: np.ndarray
    y: np.ndarray


@dataclass(frozen=True, eq=False)
class Matrix:
    """A square table of chances, each written in its cell. `names` head its rows and columns."""

    label: str
    names: tuple[str, ...]
    z: np.ndarray
    is_signed: bool = False
    """It holds numbers from -1 to 1 instead."""

    @property
    def x(self) -> np.ndarray:
        return np.arange(len(self.names))

    y = x

    def written(self, value: float) -> str:
        return f"{value:z.3f}" if self.is_signed else f"{value:.2%}"


@dataclass(frozen=True, eq=False)
class Bars:
    """A bar for each of `names`."""

    label: str
    names: tuple[str, ...]
    y: np.ndarray
    error: np.ndarray | None = None

    @property
    def x(self) -> np.ndarray:
        return np.arange(len(self.names))


@dataclass(frozen=True, eq=False)
class Panel:
    """Numbers are SI; the drawing picks the prefix for each unit. `marks` are values of x.

    In a panel that `is_plane`, such as that of I and Q, both axes have the same scale.
    """

    title: str
    x_label: str
    x_unit: str
    y_label: str
    series: tuple[Points | Curve | Map | Cloud | Matrix | Bars, ...]
    y_unit: str = ""
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None
    marks: tuple[float, ...] = ()
    is_plane: bool = False
