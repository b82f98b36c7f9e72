"""What a single point gave, as bars."""

from collections.abc import Mapping

import numpy as np

from qeed_lab.plots.panels import Bars, Panel

_MOST_BARS, _MOST_DIGITS = 32, 26


def outcome_panel(
    counts: Mapping[str, int],
    qubits: tuple[str, ...],
    corrected: Mapping[str, tuple[float, float]] | None = None,
) -> Panel:
    """Every outcome if they are few, and else the most frequent. `corrected` has their errors."""
    total, title = sum(counts.values()), "Outcomes"
    if 2 ** len(qubits) <= _MOST_BARS:
        names = [f"{k:0{len(qubits)}b}" for k in range(2 ** len(qubits))]
    else:
        names = sorted(sorted(counts, key=counts.__getitem__, reverse=True)[:_MOST_BARS])
    shares = np.array([counts.get(name, 0) for name in names]) / total
    if len(names) < len(counts):
        title = (
            f"The commonest {len(names)} of {len(counts):,} outcomes: {shares.sum():.0%} of shots"
        )
    order = ", ".join(qubits) if len(qubits) <= 6 else f"{qubits[0]} to {qubits[-1]}"
    beside = corrected and np.array([corrected.get(name, (np.nan, 0)) for name in names]).T
    if len(qubits) > _MOST_DIGITS:
        names = [f"{name[:12]}...{name[-12:]}" for name in names]
    errors = np.sqrt(shares * (1 - shares) / total)
    bars = [Bars("as read" if corrected else "", tuple(names), shares, errors)]
    if isinstance(beside, np.ndarray):
        bars.append(Bars("corrected", tuple(names), *beside))
    return Panel(title, f"states of {order}", "", "share of shots", tuple(bars))


def qubit_panel(
    qubits: tuple[str, ...], values: np.ndarray, label: str, errors: np.ndarray | None = None
) -> Panel:
    return Panel("Each qubit", "", "", label, (Bars("", qubits, values, errors),))
