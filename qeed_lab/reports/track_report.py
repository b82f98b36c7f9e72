"""The history of a station's checks, as a page."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from qeed_lab.calibration.store.check_log import Check
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.reports.page import Section, times_text, write_report
from qeed_lab.units import show

_MOST_DRAWN, _MOST_LISTED = 5000, 20
# By the field of a check: its label, its unit, and the settings that mend it.
_DRAWN = {
    "frequency": ("frequency", "Hz", {"frequency"}),
    "rabi_per_volt": ("gain (%)", "", {"rabi_per_volt"}),
    "zz": ("ZZ", "Hz", {"zz"}),
    "gate_angle": ("largest error of its gates", "rad", {"gates", "phases"}),
}


def write_track_report(
    path: Path, station: str, checks: Sequence[Check], first: int, elapsed: float
) -> Path:
    """The checks from `first` on are those of this call, which has taken `elapsed` seconds."""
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
    times = times_text(sum(each.instrument_time_s for each in checks[first:]), elapsed)
    subtitle = f"Station {station}, from {checks[0].time[:10]}. {times}"
    subtitle += " Both times are of that command alone, and the second includes its waits."
    return write_report(path, "Tracking", subtitle, sections)


def history_panels(checks: Sequence[Check]) -> Iterator[Panel]:
    """Of one qubit or coupler: what each check found, beside what was believed until then."""
    seconds = np.array([datetime.fromisoformat(each.time).timestamp() for each in checks])
    seconds -= seconds[:1]
    unit, size = ("hours", 3600) if seconds.max(initial=0) > 7200 else ("minutes", 60)
    for key, (label, y_unit, repairs) in _DRAWN.items():
        rows = [k for k, each in enumerate(checks) if getattr(each, key) is not None]
        if not rows:
            continue
        found, times = [checks[k] for k in rows], seconds[rows] / size
        y, error = np.array([(getattr(e, key), getattr(e, f"{key}_error")) for e in found]).T
        believed = np.array([each.believed.get(key, np.nan) for each in found])
        origin, title = found[0].believed.get(key, y[0]), found[0].qubit
        scale = 1.0 if y_unit else 100 / (origin or 1)
        if key == "gate_angle":
            origin = 0.0
        else:
            title += ", counted from " + (
                show(origin, "Hz", 8) if y_unit else f"{show(origin, 'Hz', 5)}/V"
            )
        mended = np.array([not repairs.isdisjoint(each.repaired) for each in found])
        series: list[Points | Curve] = [
            Points(name, times[own], scale * (y[own] - origin), scale * error[own])
            for name, own in (("left as it was", ~mended), ("repaired", mended))
            if own.any()
        ]
        if (known := np.isfinite(believed)).any():
            # A repair is a step from what was believed to what was found.
            steps = np.c_[believed, np.where(mended, y, believed)][known].ravel()
            series.append(Curve("believed", np.repeat(times[known], 2), scale * (steps - origin)))
        yield Panel(title, f"{unit} since the first check", "", label, tuple(series), y_unit)
