"""What the AWG cores of a Zurich instrument are sent, and the file that holds it."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.program import Compiled
from qeed_lab.files.text import PathLike, replacing

FORMAT_VERSION = 2

Nodes = dict[str, float]

Wave = NDArray[np.int16]
"""A row for each sample: the codes of the core's two channels, then the markers if one rises.

A core's first marker is bit 0, and its second is bit 2.
"""


@dataclass(frozen=True, repr=False)
class CoreProgram:
    """Entry k of the command table plays `waves[k]`."""

    seqc: str
    waves: tuple[Wave, ...]
    command_table: Mapping[str, Any]
    instructions: int


@dataclass(frozen=True, repr=False)
class ZurichProgram(Compiled):
    """`cores` count from 0, as in LabOne. `channels` are the outputs to switch on.

    `nodes` are settings of our own channels, and `playing_nodes` more, set at each start.
    `shared_nodes` may bear on other channels too. The `held` channels stay on during a pause.
    """

    model: str
    cores: Mapping[int, CoreProgram]
    channels: frozenset[int]
    held: frozenset[int]
    waits: bool
    sample_rate: float
    nodes: Mapping[str, float]
    playing_nodes: Mapping[str, float]
    shared_nodes: Mapping[str, float]
    points: int

    @property
    def memory(self) -> int:
        return max(sum(map(len, core.waves)) for core in self.cores.values())

    @property
    def sizes(self) -> dict[str, int]:
        """Of the fullest core."""
        return {
            "points": self.points,
            "waveforms": max(len(core.waves) for core in self.cores.values()),
            "instructions": self.instructions,
        }

    @property
    def instructions(self) -> int:
        return max(core.instructions for core in self.cores.values())


def write_zip(program: ZurichProgram, path: PathLike) -> Path:
    """The node settings, and each core's SeqC, command table and waveforms as NumPy files."""
    contents = {
        "format": "qeed-lab Zurich program",
        "format_version": FORMAT_VERSION,
        "model": program.model,
        "cores": list(program.cores),
        "sample_rate_Hz": program.sample_rate,
        "nodes": {**program.shared_nodes, **program.nodes, **program.playing_nodes},
        "notes": program.notes,
    }
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("program.json", json.dumps(contents, indent=2))
        for number, core in program.cores.items():
            folder = f"core{number}/"
            archive.writestr(f"{folder}sequence.seqc", core.seqc)
            archive.writestr(f"{folder}command_table.json", json.dumps(core.command_table))
            for index, wave in enumerate(core.waves):
                with archive.open(f"{folder}waves/{index}.npy", "w") as file:
                    np.save(file, wave)
    return Path(path)
