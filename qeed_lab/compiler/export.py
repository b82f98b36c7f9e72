"""Compiled programs as files that any tool can read."""

from pathlib import Path

import numpy as np

from qeed_lab.compiler.program import Program
from qeed_lab.errors import InputError
from qeed_lab.files.tables import write_table
from qeed_lab.files.text import PathLike, replacing

PROGRAM_FORMAT_VERSION = 1
MAX_CSV_ROWS = 5_000_000


def write_csv(program: Program, path: PathLike) -> Path:
    """One row for each sample of each point, without the padding and reset that end a shot."""
    lengths = [shot.length for shot in program.shots]
    if sum(lengths) > MAX_CSV_ROWS:
        raise InputError(
            f"{path} would have {sum(lengths):,} rows, over the limit of {MAX_CSV_ROWS:,}. "
            "Write .h5, which stores waits and repeated waveforms once."
        )
    points = range(len(lengths))
    columns = {
        "point": np.repeat(points, lengths),
        "time_s": np.concatenate([np.arange(n) + 0.5 for n in lengths]) / program.sample_rate,
    }
    for channel in program.outputs:
        columns[f"ch{channel}_V"] = np.concatenate([program.volts(channel, k) for k in points])
    for channel in program.outputs:
        markers = np.concatenate([program.markers(channel, point) for point in points])
        for bit in range(int(markers.max(initial=0)).bit_length()):
            columns[f"ch{channel}_marker{bit + 1}"] = (markers >> bit) & 1
    return write_table(path, columns)


def write_hdf5(program: Program, path: PathLike) -> Path:
    """The distinct waveforms as DAC codes, and the table that plays them."""
    import h5py

    numbers = {digest: number for number, digest in enumerate(program.waveforms)}
    with replacing(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs["format"] = "qeed-lab program"
        file.attrs["format_version"] = PROGRAM_FORMAT_VERSION
        file.attrs["sample_rate_Hz"] = program.sample_rate
        outputs = program.outputs.values()
        file["channels/number"] = list(program.outputs)
        file["channels/amplitude_Vpp"] = [output.amplitude for output in outputs]
        file["channels/offset_V"] = [output.offset for output in outputs]
        file["channels/top_code"] = [output.top_code for output in outputs]
        for digest, waveform in program.waveforms.items():
            file[f"waveforms/{numbers[digest]}/codes"] = waveform.codes
            if waveform.markers is not None:
                file[f"waveforms/{numbers[digest]}/markers"] = waveform.markers
        file["steps/point"] = [k for k, shot in enumerate(program.shots) for _ in shot.entries]
        file["steps/repeats"] = [entry.repeats for entry in program.entries]
        file["steps/waveforms"] = [
            [numbers[entry.waveforms[channel].digest] for channel in program.outputs]
            for entry in program.entries
        ]
    return Path(path)


WRITERS = {".csv": write_csv, ".h5": write_hdf5}
