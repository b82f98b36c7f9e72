"""run.journal: a run that is in progress, as records that are only ever added at the end.

A record is its length, its CRC-32, a line of JSON, and the bytes of the arrays that the line lists.
It holds what is new of one measurement. A kill can cut only the last record short.
"""

import json
import logging
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qeed_lab.files.schema import check_format_version
from qeed_lab.instruments.outcomes import Outcomes
from qeed_lab.runs.changes import StationChanges
from qeed_lab.runs.extending import joined
from qeed_lab.runs.measurement import BY_SHOT, RUN_FORMAT_VERSION, Measurement, points_from

logger = logging.getLogger(__name__)

_HEAD = struct.Struct("<QI")
_ARRAYS = ("readings", "single_shots", "traces", "trace_times", *BY_SHOT)
_OF_OUTCOMES = ("states", "counts", "per_point")
_PLAIN = (
    *("routine", "qubits", "shots", "planned_points", "units", "started", "calibration_version"),
    *("seed", "seconds", "notes", "options", "fit", "sequence_json", "reading_names"),
)


def journal_of(run: Path) -> Path:
    return run.with_suffix(".journal")


def record_of(
    number: int, before: Measurement | None, now: Measurement, station: StationChanges
) -> bytes:
    """What `now` has beyond `before`. `station` must have followed the earlier records."""

    def is_new(name: str) -> bool:
        return before is None or getattr(before, name) is not getattr(now, name)

    line: dict[str, Any] = {"format_version": RUN_FORMAT_VERSION, "measurement": number}
    line["fields"] = {name: getattr(now, name) for name in _PLAIN if is_new(name)}
    if is_new("setup"):
        line["station"] = station.to(now)
    arrays = []
    if before is None or len(now.readings) > len(before.readings):
        new = points_from(now, len(before.readings) if before else 0)
        arrays += [("data", k, getattr(new, k)) for k in _ARRAYS if getattr(new, k) is not None]
        arrays += [("columns", name, values) for name, values in new.columns.items()]
        if new.outcomes:
            arrays += [("outcomes", name, getattr(new.outcomes, name)) for name in _OF_OUTCOMES]
            line["levels"] = new.outcomes.levels
    line["arrays"] = [(part, name, each.dtype.str, each.shape) for part, name, each in arrays]
    text = json.dumps(line, default=np.generic.item).encode()
    body = b"".join([text, b"\n", *(each.tobytes() for *_, each in arrays)])
    return _HEAD.pack(len(body), zlib.crc32(body)) + body


def read_journal(path: Path) -> list[Measurement]:
    """All that its whole records hold. If there is no such file, that is nothing."""
    measurements: dict[int, Measurement] = {}
    station = StationChanges()
    for body in _bodies(path):
        start = body.index(b"\n") + 1
        line = json.loads(body[:start])
        check_format_version(line, RUN_FORMAT_VERSION, str(path))
        parts: dict[str, dict[str, Any]] = {"data": {}, "columns": {}, "outcomes": {}}
        for part, name, kind, shape in line["arrays"]:
            values = np.frombuffer(body, kind, math.prod(shape), start)
            parts[part][name], start = values.reshape(shape).copy(), start + values.nbytes
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in line["fields"].items()
        }
        if "reading_names" in fields:
            fields["reading_names"] = tuple(map(tuple, fields["reading_names"]))
        if "station" in line:
            fields |= station.after(line["station"])
        if parts["data"]:
            fields |= {**parts["data"], "columns": parts["columns"]}
        if parts["outcomes"]:
            fields["outcomes"] = Outcomes(**parts["outcomes"], levels=tuple(line["levels"]))
        if (before := measurements.get(line["measurement"])) is None:
            now = Measurement(**fields)
        else:
            now = replace(before, **fields)
        measurements[line["measurement"]] = joined(before, now) if before and parts["data"] else now
    return list(measurements.values())


def _bodies(path: Path) -> Iterator[bytes]:
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return
    with file:
        # A run that is in progress may add to the file meanwhile.
        size = file.seek(0, 2)
        file.seek(0)
        while size - file.tell() > _HEAD.size:
            length, crc = _HEAD.unpack(file.read(_HEAD.size))
            if not 0 < length <= size - file.tell():  # a power cut can leave zeros
                return
            body = file.read(length)
            if zlib.crc32(body) != crc:
                start = file.tell() - length - _HEAD.size
                logger.warning("%s is damaged, so only its first %d bytes are read.", path, start)
                return
            yield body
