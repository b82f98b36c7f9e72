"""Rows of points as an xarray Dataset, with a dimension for each swept axis."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray

Variables = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
_OURS = ("qubit", "point", "shot", "reference", "p1", "counts", "signal", "single_shots")


def sweep_names(columns: Iterable[str], ours: Iterable[str]) -> dict[str, str]:
    """Each column's name beside our own variables. One that is taken gets `sweep_` in front."""
    names, taken = {}, set(ours)
    for column in sorted(columns, key=taken.__contains__):
        name = column
        while name in taken:
            name = f"sweep_{name}"
        taken.add(name)
        names[column] = name
    return names


def labelled(
    columns: Mapping[str, np.ndarray],
    units: Mapping[str, str],
    grid: Mapping[str, int],
    qubits: tuple[str, ...],
    variables: Variables,
) -> xarray.Dataset:
    """With one qubit, `qubit` is no dimension, so that `data.p1.plot()` draws the sweep."""
    columns, count = dict(columns), len(variables["p1"][1])
    kinds = np.full(count, "data") if grid else columns.pop("kind", np.full(count, "data"))
    rows = kinds == "data"
    columns = {name: values[rows] for name, values in columns.items()}
    placed = _on_planned_grid(columns, grid) if grid else _on_own_grid(columns, int(rows.sum()))
    ours = [each for name, (dimensions, _) in variables.items() for each in (name, *dimensions)]
    names = sweep_names(columns, [*_OURS, *ours, *(f"reference_{name}" for name in variables)])
    data = xarray.Dataset(coords={"qubit": list(qubits)})
    if placed is None:
        for name, (dimensions, values) in variables.items():
            data[name] = ("point", *dimensions), values[rows]
        data = data.assign_coords({names[k]: ("point", v) for k, v in columns.items()})
    else:
        axes, cells = placed
        shape = [len(values) for values in axes.values()]
        for name, (dimensions, values) in variables.items():
            data[name] = (
                (*(names[k] for k in axes), *dimensions),
                _spread(values[rows], cells, shape),
            )
        data = data.assign_coords({names[name]: values for name, values in axes.items()})
    if not rows.all():
        for name, (dimensions, values) in variables.items():
            data[f"reference_{name}"] = ("reference", *dimensions), values[~rows]
        data = data.assign_coords(reference=kinds[~rows])
    for name in columns:
        data[names[name]].attrs.update({"units": units[name]} if units.get(name) else {})
    return data.squeeze("qubit") if len(qubits) == 1 else data


Placed = tuple[dict[str, np.ndarray], np.ndarray]


def _on_planned_grid(columns: Mapping[str, np.ndarray], grid: Mapping[str, int]) -> Placed | None:
    """None if an axis was played differently from one pass to the next."""
    count, axes, stride = len(next(iter(columns.values()))), {}, math.prod(grid.values())
    for name, length in grid.items():
        stride //= length
        axes[name] = columns[name][: length * stride : stride]
        if not np.array_equal(axes[name][np.arange(count) // stride % length], columns[name]):
            return None
    return axes, np.arange(count)


def _on_own_grid(columns: Mapping[str, np.ndarray], count: int) -> Placed | None:
    """For a routine's points, if each combination of its columns' values comes once."""
    axes, cells = {}, np.zeros(count, dtype=int)
    for name, values in columns.items():
        axes[name], places = np.unique(values, return_inverse=True)
        cells = cells * len(axes[name]) + places
    is_grid = math.prod(map(len, axes.values())) == count == len(np.unique(cells))
    return (axes, cells) if is_grid else None


def _spread(values: np.ndarray, cells: np.ndarray, shape: list[int]) -> Any:
    size = math.prod(shape)
    kind = values.dtype if len(cells) == size else np.result_type(values.dtype, float)
    spread = np.full((size, *values.shape[1:]), 0 if len(cells) == size else np.nan, dtype=kind)
    spread[cells] = values
    return spread.reshape((*shape, *values.shape[1:]))
