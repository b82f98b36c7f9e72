"""The history of a station's checks, as a page."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from qeed_lab.calibration.store.check_log import Check
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.reports.page import Section, write_report
from qeed_lab.units import show

_MOST_DRAWN, _MOST_LISTED = 5000, 20


def write_track_report(path: Path, station: str, checks: Sequence[Check]) -> Path:
    sections = []
    for qubit in dict.fromkeys(each.qubit for each in checks):
        own = [each for each in checks if each.qubit == qubit][-_MOST_DRAWN:]
        events = [
            [each.time[:19].replace("T", " "), ", ".join(each.repaired), each.reason]
            for each in own
            if each.repaired or each.reason
        ]
        shots, repairs = sum(each.shots for each in own), sum(bool(each.repaired) for each in own)
        sections.append(
            Section(
                qubit,
                f"Checks: {len(own):,}. With a repair: {repairs:,}. Shots: {shots:,}.",
                own[-1].reason,
                tables=[[["Time", "Repaired", "Lost because"], *events[-_MOST_LISTED:]]],
                panels=list(history_panels(own)),
            )
        )
    return write_report(
        path, "Tracking", f"Station {station}, from {checks[0].time[:10]}.", sections
    )


def history_panels(checks: Sequence[Check]) -> Iterator[Panel]:
    """Of one qubit, each against what its first check found."""
    found = [each for each in checks if each.frequency and each.rabi_per_volt]
    if not found:
        return
    seconds = np.array([datetime.fromisoformat(each.time).timestamp() for each in found])
    seconds -= seconds[0]
    unit, size = ("hours", 3600) if seconds.max() > 7200 else ("minutes", 60)
    for key, y_unit in ("frequency", "Hz"), ("rabi_per_volt", ""):
        y, error = np.array([(getattr(e, key), getattr(e, f"{key}_error")) for e in found]).T
        scale, title = (
            (1, show(y[0], "Hz", 8)) if y_unit else (100 / y[0], f"{show(y[0], 'Hz', 5)}/V")
        )
        mended = np.array([key in each.repaired for each in found])
        series = tuple(
            Points(label, seconds[rows] / size, scale * (y[rows] - y[0]), scale * error[rows])
            for label, rows in (("left as it was", ~mended), ("repaired", mended))
            if rows.any()
        )
        label = "frequency" if y_unit else "gain (%)"
        yield Panel(
            f"{found[0].qubit}, counted from {title}",
            f"{unit} since the first check",
            "",
            label,
            series,
            y_unit,
        )
