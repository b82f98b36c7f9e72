"""A chip's qubits and couplings as a map, coloured by their errors."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, colors
from scipy.sparse.csgraph import connected_components, shortest_path

# One scale for every report, so that two days' maps can be compared by eye.
_DECADES = range(-5, 0)
_UNKNOWN = "#e4e8ec"
_SPACING, _ROW = 130, 8
_SETTLING_STEPS = 100


class Status(NamedTuple):
    """What the map shows of a qubit or a coupling. `anchor` is empty if it has no steps."""

    error: float | None
    text: str
    details: str
    anchor: str
    is_stopped: bool


class Part(NamedTuple):
    """A qubit at its one place, or a coupling between its two, in pixels."""

    name: str
    places: list[list[float]]
    colour: str
    ink: str
    status: Status


@dataclass(frozen=True)
class ChipMap:
    qubits: list[Part]
    couplings: list[Part]
    size: list[float]
    scale: dict[str, str]
    """The legend's colours, by label."""


def chip_map(
    qubits: Sequence[str], couplings: Mapping[str, tuple[str, str]], status: Mapping[str, Status]
) -> ChipMap:
    def part(name: str, ends: Sequence[str]) -> Part:
        colour = _colour(status[name].error)
        ink = "#fff" if sum(colors.to_rgb(colour)) < 1.5 else "#000"
        return Part(
            name, [places[end].round(1).tolist() for end in ends], colour, ink, status[name]
        )

    places = {
        name: _SPACING * (at + 0.4) for name, at in layout(qubits, couplings.values()).items()
    }
    return ChipMap(
        [part(name, [name]) for name in qubits],
        [part(name, ends) for name, ends in couplings.items()],
        (np.max([*places.values()], axis=0) + 0.4 * _SPACING).round().tolist(),
        {f"1e{k}": _colour(10.0**k) for k in _DECADES} | {"not measured": _UNKNOWN},
    )


def _colour(error: float | None) -> str:
    if error is None:
        return _UNKNOWN
    share = (math.log10(max(error, 10.0 ** _DECADES[0])) - _DECADES[0]) / (len(_DECADES) - 1)
    return colors.to_hex(colormaps["YlOrRd"](min(share, 1.0)))


def layout(qubits: Sequence[str], couplings: Collection[tuple[str, str]]) -> dict[str, np.ndarray]:
    """A station does not say where its qubits lie, so neighbours are put about 1 apart."""
    index, linked = {name: k for k, name in enumerate(qubits)}, np.zeros((len(qubits),) * 2)
    for first, second in couplings:
        linked[index[first], index[second]] = linked[index[second], index[first]] = 1
    places, left, top, bottom = dict[str, np.ndarray](), 0.0, 0.0, 0.0
    for members in _clusters(linked):
        own = _placed(shortest_path(linked[np.ix_(members, members)]))
        own -= own.min(axis=0)
        if left and left + own[:, 0].max() >= _ROW:
            left, top = 0.0, bottom + 1
        own += (left, top)
        left, bottom = own[:, 0].max() + 1, max(bottom, own[:, 1].max())
        places |= {qubits[k]: at for k, at in zip(members, own, strict=True)}
    return places


def _clusters(linked: np.ndarray) -> Iterator[np.ndarray]:
    count, labels = connected_components(linked)
    return (np.flatnonzero(labels == label) for label in range(count))


def _placed(hops: np.ndarray) -> np.ndarray:
    """Distances on the page follow the number of couplings between two qubits."""
    count = len(hops)
    if hops.max() == count - 1:  # a chain, which goes to and fro
        row, along = np.divmod(hops[hops.max(axis=1).argmax()], _ROW)
        return np.stack([np.where(row % 2, _ROW - 1 - along, along), row], axis=1)
    # Classical scaling gives a start, and stress majorisation then parts qubits that coincide.
    centring = np.eye(count) - 1 / count
    sizes, vectors = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    at = (vectors[:, -2:] * np.sqrt(np.abs(sizes[-2:]))) @ [1j, 1]
    at += 0.1 * np.exp(2.4j * np.arange(count))
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_SETTLING_STEPS):
        at = solve @ (weights * hops * np.exp(1j * np.angle(at[:, None] - at))).sum(axis=1)
    # Couplings are turned to lie along the page's edges, with the long side across it.
    apart = at[:, None] - at
    at *= np.exp(-0.25j * np.angle(np.sum(apart[hops == 1] ** 4))) / np.abs(apart[hops > 0]).min()
    places = np.stack([at.real, at.imag], axis=1)
    places = places[:, np.argsort(-np.ptp(places, axis=0).round(2), kind="stable")]
    return np.where(places[0] > places.mean(axis=0), -places, places)
