"""The joint error of gates that are played together on two qubits with a ZZ coupling."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.dynamics.fidelity import average_infidelity
from qeed_lab.dynamics.ladder import lowering
from qeed_lab.dynamics.stepping import steps_for
from qeed_lab.dynamics.zz_pairs import pair_columns
from qeed_lab.errors import InputError, located
from qeed_lab.files.yaml_text import read_yaml
from qeed_lab.geometry.curves import error_curve
from qeed_lab.plots.envelopes import envelope_panel
from qeed_lab.plots.panels import Curve, Panel
from qeed_lab.pulses import Pulse, load_pulse
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet, load_gate_set
from qeed_lab.pulses.library import plain_at_peak
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import OFFSET, show

_POINTS, _TRANSMON_LEVELS = 41, 4
_MOST_STEPS, _USUAL_ZZ = 50_000, 1e6

Gates = Mapping[str, Pulse]
Pair = tuple[str, str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairInspection:
    """Each figure is by the names of the two gates. Both are driven at the middle of the ZZ range.

    `errors` are the pair's coherent 1 - F at `zz`, and `cosine_errors` those of cosine pulses with
    the same peaks. `overlaps` are the size of the mean of T (x) T over the gates, for the tangents
    T of their z error curves: 1 for two waits, and 0 where ZZ cancels to first order.
    """

    gates: tuple[Gates, Gates]
    zz: float
    errors: dict[Pair, float]
    cosine_errors: dict[Pair, float]
    overlaps: dict[Pair, float]

    @property
    def worst(self) -> float:
        """The largest of `errors`."""
        return max(self.errors.values())

    def errors_at(self, zz: ArrayLike) -> dict[Pair, Reals]:
        """`errors` for each of some other ZZ, in Hz."""
        return _joint_errors(*self.gates, zz)

    def cosine_errors_at(self, zz: ArrayLike) -> dict[Pair, Reals]:
        """The same for the cosines."""
        return _joint_errors(*_cosines(self.gates), zz)

    def __repr__(self) -> str:
        return f"<PairInspection at a ZZ of {show(self.zz, 'Hz')}, worst 1 - F = {self.worst:.2g}>"

    def to_data(self) -> dict[str, Any]:
        """Plain data for JSON, in SI."""
        pairs = [
            {
                "gates": list(pair),
                "infidelity": error,
                "cosine_infidelity": self.cosine_errors.get(pair),
                "overlap": self.overlaps[pair],
            }
            for pair, error in self.errors.items()
        ]
        return {"zz_Hz": self.zz, "worst_infidelity": self.worst, "pairs": pairs}

    def figure(self) -> Any:
        """A matplotlib figure: each qubit's waveforms, and the joint errors against ZZ."""
        from qeed_lab.plots.drawing import figure_of

        zz = 2 * self.zz * np.linspace(0, 1, _POINTS) ** 2
        series = [
            Curve("each pair of gates" if len(self.errors) > 1 else " with ".join(pair), zz, errors)
            for pair, errors in self.errors_at(zz).items()
        ]
        if plain := self.cosine_errors_at(zz):
            label = "cosines, same peak" + ", worst pair" * (len(plain) > 1)
            series.append(Curve(label, zz, np.max([*plain.values()], axis=0), dashed=True))
        axes = "Played together", "ZZ", "Hz", "1 - F of the pair"
        joint = Panel(*axes, tuple(series), log_y=True, y_range=(1e-7, 1.0), marks=(self.zz,))
        return figure_of([*map(envelope_panel, self.gates, ("Qubit", "Neighbour")), joint], 3)

    def _repr_png_(self) -> bytes:
        from qeed_lab.plots.drawing import png_bytes

        return png_bytes(self.figure())


def inspect_pair(
    first: PulseLike | GateSet,
    second: PulseLike | GateSet,
    *,
    zz: float | str | None = None,
    **adjustments: Any,
) -> PairInspection:
    """The errors of two neighbours' gates when they start together, beside those of cosines.

    A qubit is a transmon if its pulses have an anharmonicity. The shorter gate ends in a wait.

    Args:
        first, second: each a pulse or a gate set, or its name or file. Sets give every pair.
        zz: E11 - E10 - E01 + E00, in Hz. By default what two sets were designed for, or else 1 MHz.
        adjustments: options of `load_pulse`, for both pulses.

    Example:
        print(qeed_lab.inspect_pair("R1_pi", "R1_pi", zz="1 MHz").worst)
    """
    gates = _gates_of(first, adjustments), _gates_of(second, adjustments)
    with located("zz"):
        if not (size := _designed_zz(*gates) if zz is None else OFFSET.parse_typed(zz)):
            raise InputError("without a coupling there is no joint error. Give one, such as 1 MHz.")
    errors, plain = (
        {pair: float(error[0]) for pair, error in _joint_errors(*own, size).items()}
        for own in (gates, _cosines(gates))
    )
    overlaps = {(a, b): _overlap(gates[0][a], gates[1][b]) for a, b in errors}
    return PairInspection(
        gates=gates, zz=size, errors=errors, cosine_errors=plain, overlaps=overlaps
    )


def _designed_zz(first: Gates, second: Gates) -> float:
    one, two = ([*gates.values()][-1].designed_for for gates in (first, second))
    return float(one.get(f"zz_to_{two.get('qubit')}_Hz") or _USUAL_ZZ)


def _joint_errors(first: Gates, second: Gates, sizes: ArrayLike) -> dict[Pair, Reals]:
    pulses, zz = [*first.values(), *second.values()], np.ravel(sizes).astype(float)
    if not zz.size or not np.isfinite(zz).all():
        raise InputError("zz must hold finite numbers, and at least one.")
    if not first or not second:
        return {}
    duration = max(each.duration for each in pulses)
    fastest = [abs(each.anharmonicity or 0) + 9 * np.abs(zz).max() for each in pulses]
    count = round(
        max(steps_for(p, f) * duration / p.duration for p, f in zip(pulses, fastest, strict=True))
    )
    if count > _MOST_STEPS:
        raise InputError("these gates need too many steps. Check their durations and the ZZ.")
    one, two = (
        np.stack([_steps(pulse, duration, count) for pulse in own.values()], axis=1)
        for own in (first, second)
    )
    columns = np.concatenate(pair_columns(one, two, math.tau * duration * zz))
    return {
        (a, b): average_infidelity(
            own, np.kron(first[a].envelope_unitary, second[b].envelope_unitary)
        )
        for (a, b), own in zip(product(first, second), columns, strict=True)
    }


def _steps(pulse: Pulse, duration: float, count: int) -> np.ndarray:
    """A pulse that was designed as an AWG's samples is played as those."""
    rate = float(pulse.designed_for.get("sample_rate_Hz", 4 * count / pulse.duration))
    areas = np.r_[0, np.cumsum(pulse.sample(rate))]
    edges = np.linspace(0, pulse.duration, len(areas))
    turns = np.diff(np.interp(np.linspace(0, duration, count + 1), edges, areas * edges[1]))
    n = np.arange(_TRANSMON_LEVELS if pulse.anharmonicity else 2)
    raising = turns[:, None, None] / 2 * lowering(len(n)).T
    bend = np.diag((pulse.anharmonicity or 0) * n * (n - 1) / 2 * duration / count)
    cycles, vectors = np.linalg.eigh(bend + raising + raising.conj().swapaxes(1, 2))
    return vectors * np.exp(-1j * math.tau * cycles)[:, None] @ vectors.conj().swapaxes(1, 2)


def _overlap(*pulses: Pulse) -> float:
    times = (np.arange(2048) + 0.5) / 2048 * max(each.duration for each in pulses)
    one, two = (
        np.array([np.interp(times, curve.times, own) for own in curve.tangents.T])
        for curve in (error_curve(each.with_drag(0)) for each in pulses)
    )
    return float(np.linalg.norm(one @ two.T) / len(times))


def _wait(like: Pulse) -> Pulse:
    plain = load_pulse("cosine", duration=like.duration, anharmonicity=like.anharmonicity)
    return plain.changed(gate=SET_GATES["I"], amplitude=0.0)


def _cosines(gates: tuple[Gates, Gates]) -> tuple[Gates, Gates]:
    """Plain gates at each qubit's peak, which idle by waiting."""
    found: list[Gates] = []
    for own in gates:
        peak = max(each.max_rabi for each in own.values())
        plain = {
            name: cosine
            for name, each in own.items()
            if peak and each.gate.angle
            if (cosine := plain_at_peak(each.gate, peak, each.anharmonicity))
        }
        idle = [name for name, each in own.items() if plain and not each.gate.angle]
        found.append({name: _wait(next(iter(plain.values()))) for name in idle} | plain)
    return found[0], found[1]


def is_gate_set(source: Any) -> bool:
    """Whether it is a gate set, or the file of one."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (".yaml", ".yml"):
        return isinstance(data := read_yaml(source), dict) and "gates" in data
    return isinstance(source, GateSet)


def _gates_of(source: Any, adjustments: dict[str, Any]) -> Gates:
    if not is_gate_set(source):
        pulse = load_pulse(source, **adjustments).for_one_qubit()
        return {pulse.name: pulse}
    for key in adjustments:
        raise InputError(f"a gate set is inspected as it is, so `{key}` does not apply. Remove it.")
    gates = (source if isinstance(source, GateSet) else load_gate_set(source)).gates
    return {name: gates.get(name) or _wait(gates["X180"]) for name in SET_GATES}
