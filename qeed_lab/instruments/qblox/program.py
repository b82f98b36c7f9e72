"""A compiled sequence for a Qblox module, and its file."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from qeed_lab.compiler.program import Compiled
from qeed_lab.files.text import PathLike, write_text
from qeed_lab.instruments.qblox.listening import Listening
from qeed_lab.instruments.qblox.q1asm import wait_trigger
from qeed_lab.instruments.qblox.shared_settings import TRIGGER_ADDRESS, TRIGGER_ENABLED
from qeed_lab.instruments.qblox.track import Track
from qeed_lab.instruments.qblox.wiring import Wiring

FORMAT_VERSION = 1
_WAITS = re.compile(r"wait_trigger \d+,")


@dataclass(frozen=True, repr=False)
class QbloxProgram(Compiled):
    """`tracks` are by sequencer number, as are the lanes of `wiring`.

    With a `trigger_address`, each shot waits for a trigger on that address of the network.
    """

    wiring: Wiring
    tracks: Mapping[int, Track]
    points: int
    trigger_address: int | None
    listening: Listening | None = None

    def listening_to(self, address: int) -> "QbloxProgram":
        """The same program, with its triggers on another address."""
        tracks = {
            number: replace(track, text=_WAITS.sub(wait_trigger(address), track.text))
            for number, track in self.tracks.items()
        }
        return replace(self, tracks=tracks, trigger_address=address)

    @property
    def memory(self) -> int:
        return max(sum(map(len, track.waveforms)) for track in self.tracks.values())

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "points": self.points,
            "waveforms": max(len(track.waveforms) for track in self.tracks.values()),
            "instructions": max(track.instructions for track in self.tracks.values()),
            "sequencers": len(self.tracks),
        }


def write_json(program: QbloxProgram, path: PathLike) -> Path:
    """Each sequencer's `sequence`, and the values of the vendor's parameters that go with it."""
    wiring = program.wiring
    sequencers = {
        number: {
            "parameters": {
                **lane.parameters,
                **program.tracks[number].parameters,
                **lane.connections,
                "sync_en": True,
            },
            "sequence": program.tracks[number].sequence,
        }
        for number, lane in wiring.lanes.items()
    }
    document = {
        "format": "qeed-lab qblox program",
        "format_version": FORMAT_VERSION,
        "module": wiring.model.name,
        "parameters": {**wiring.parameters, **wiring.offsets},
        "sequencers": sequencers,
    }
    if program.trigger_address:
        document["cluster"] = {TRIGGER_ADDRESS: program.trigger_address, TRIGGER_ENABLED: True}
    return write_text(path, json.dumps(document) + "\n")
