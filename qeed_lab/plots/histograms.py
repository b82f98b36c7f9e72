"""What a single point gave, as bars."""

from collections.abc import Mapping

import numpy as np

from qeed_lab.plots.panels import Bars, Panel

_MOST_BARS, _MOST_DIGITS = 32, 26


def outcome_panel(counts: Mapping[str, int], qubits: tuple[str, ...]) -> Panel:
    """Every outcome if they are few, and else the most frequent."""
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
    if len(qubits) > _MOST_DIGITS:
        names = [f"{name[:12]}...{name[-12:]}" for name in names]
    bars = Bars("", tuple(names), shares, np.sqrt(shares * (1 - shares) / total))
    return Panel(title, f"states of {order}", "", "share of shots", (bars,))


def qubit_panel(qubits: tuple[str, ...], values: np.ndarray, label: str) -> Panel:
    return Panel("Each qubit", "", "", label, (Bars("", qubits, values),))
