"""Digests of what each bundled sequence compiles to on each bundled station.

python tests/fingerprints.py > FILE.json
"""

import hashlib
import json
import re
import tempfile
import zipfile
from pathlib import Path

import qeed_lab

SEQUENCES = ["iswap", "plateau", "rabi", "ramsey", "robust_x180", "spectator", "sqrt_swap", "t1"]
STATIONS = [
    "awg5014c",
    "awg5208",
    "awg70002",
    "hdawg",
    "keysight_33600a",
    "qblox_qcm",
    "shfsg",
    "sim_ideal",
    "sim_spin_pair",
    "sim_transmon",
    "sim_transmon_pair",
]
_TIMESTAMPS = re.compile(rb"<Timestamp>[^<]*<|WAVEFORM_TIMESTAMP_\d+\0.{16}", re.DOTALL)


def _file_bytes(path):
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    if "program.json" in files:
        files = _labelled_as_format_1(files)
    return b"".join(name.encode() + data for name, data in files.items())


def _labelled_as_format_1(files):
    """The stored digests are of Zurich's format 1, which had no folder for its one core."""
    contents = json.loads(files["program.json"])
    [core] = contents["cores"]
    contents = {"core" if key == "cores" else key: value for key, value in contents.items()}
    labels = json.dumps(contents | {"format_version": 1, "core": core}, indent=2)
    files = {name.removeprefix(f"core{core}/"): data for name, data in files.items()}
    seqc = files["sequence.seqc"].replace(b"format version 2", b"format version 1")
    return files | {"program.json": labels.encode(), "sequence.seqc": seqc}


def _table_bytes(program):
    rows = [
        (entry.repeats, [(n, wave.digest) for n, wave in entry.waveforms.items()])
        for entry in getattr(program, "entries", ())
    ]
    levels = [
        (n, o.amplitude, o.offset, o.bits) for n, o in getattr(program, "outputs", {}).items()
    ]
    notes = tuple(note for note in program.notes if "never tuned up" not in note)
    return repr((rows, levels, notes)).encode()


def fingerprints(station, **awg):
    """By sequence: a digest for the table of waveforms and for each vendor's file, or `refused`."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, qeed_lab.open_station(station) as opened:
        opened.awg.configure(**awg)
        endings = sorted(opened.awg.writers.keys() - {".csv", ".h5"})
        for name in SEQUENCES:
            try:
                program = qeed_lab.compile_sequence(name, opened)
            except qeed_lab.InputError:
                found[name] = "refused"
                continue
            contents = {"table": _table_bytes(program)}
            for ending in endings:
                path = opened.awg.writers[ending](program, Path(folder, f"out{ending}"))
                contents[ending] = _TIMESTAMPS.sub(b"", _file_bytes(path))
            found[name] = {k: hashlib.sha256(v).hexdigest()[:24] for k, v in contents.items()}
    return found


if __name__ == "__main__":
    print(json.dumps({station: fingerprints(station) for station in STATIONS}, indent=1))
