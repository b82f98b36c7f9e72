"""What the generator of a QA channel is sent: readout tones in slots, and their order."""

import json
import math
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from qeed_lab.compiler.modulation import envelope_volts
from qeed_lab.compiler.program import AwgLimits, Compiled, check_capacity
from qeed_lab.compiler.readout_windows import readout_carrier
from qeed_lab.compiler.schedule import Play, Schedule
from qeed_lab.errors import InputError, located
from qeed_lab.files.text import PathLike, replacing
from qeed_lab.instruments.zurich.lowering import GRID
from qeed_lab.instruments.zurich.shf import RATE, check_peak
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.units import show

LONGEST = 4096
"""In samples, of a tone and of an integration."""
_FORMAT_VERSION = 1
# A wait, a startQA with the longest masks, and a loop around them.
_INSTRUCTIONS_PER_RUN = 10
_SPARE_INSTRUCTIONS = 16


@dataclass(frozen=True, repr=False)
class QaProgram(Compiled):
    """`waves` are I + 1j Q with full scale at 1. Trigger k plays the sum of those in `slots[k]`.

    `core` is the QA channel, from 0 as in LabOne, and `nodes` are settings below it.
    """

    core: int
    waves: tuple[Complexes, ...]
    slots: tuple[tuple[int, ...], ...]
    nodes: Mapping[str, float]
    points: int

    @property
    def memory(self) -> int:
        return sum(map(len, self.waves))

    @property
    def sizes(self) -> dict[str, int]:
        return {"points": self.points, "waveforms": len(self.waves)}

    @property
    def seqc(self) -> str:
        """Every integrator and the scope start at each shot. The readout chooses among them."""
        lines, runs = [], _runs(self.slots)
        for slots, count in runs:
            tones = " | ".join(f"QA_GEN_{slot}" for slot in slots)
            shot = f"waitDigTrigger(1); startQA({tones}, QA_INT_ALL, true);"
            lines.append(f"repeat ({count}) {{ {shot} }}" if count > 1 < len(runs) else shot)
        loop = (f"  {line}" for line in lines or ["waitDigTrigger(1);"])
        heading = f"// qeed-lab Zurich QA program, format version {_FORMAT_VERSION}"
        return "\n".join([heading, "while (true) {", *loop, "}\n"])


class ToneSlots:
    """Gives each distinct tone of each qubit a slot, so that its echo finds an integrator too."""

    def __init__(self, awg: str, full_scale: float, max_voltage: float, limits: AwgLimits) -> None:
        self._awg, self._limits = awg, limits
        self._full_scale, self._max_voltage = full_scale, max_voltage
        self._known: dict[Play, int] = {}
        self._checked: set[tuple[int, ...]] = set()
        self.waves: list[Complexes] = []
        self.points = 0

    def by_trigger(self, schedules: Iterable[Schedule]) -> tuple[tuple[int, ...], ...]:
        triggers = []
        for schedule in schedules:
            with located(schedule.label):
                triggers += self._by_trigger(schedule)
            self.points += 1
        instructions = _SPARE_INSTRUCTIONS + _INSTRUCTIONS_PER_RUN * len(_runs(triggers))
        check_capacity(instructions, self._limits.max_steps, "sequencer instructions")
        return tuple(triggers)

    def _by_trigger(self, schedule: Schedule) -> list[tuple[int, ...]]:
        """Tones that overlap are of one reading."""
        groups, wanted = list[list[Play]](), {readout_carrier(k): k for k in schedule.measured}
        for tone in sorted(schedule.pulses, key=lambda tone: tone.start):
            wanted.pop(tone.qubit, None)
            if not tone.qubit.endswith(readout_carrier("")):
                raise InputError(
                    f"{self._awg} plays only the readout tones of `measure`, but this sequence has "
                    f"another pulse on {tone.port}. Remove it, or play it from another AWG."
                )
            if not groups or all(each.start + each.length <= tone.start for each in groups[-1]):
                groups.append([])
            groups[-1].append(tone)
        if wanted:
            raise InputError(
                f"{next(iter(wanted.values()))} is measured, but has no tone on {self._awg}. "
                "Name that AWG's port as the qubit's `readout_port`."
            )
        return [self._reading(tones) for tones in groups or [[]]]

    def _reading(self, tones: list[Play]) -> tuple[int, ...]:
        first = min((tone.start for tone in tones), default=0)
        slots = tuple(sorted(self._slot(t._replace(start=t.start - first)) for t in tones))
        if slots and slots not in self._checked:
            total = np.zeros(LONGEST, complex)
            for slot in slots:
                total[: len(self.waves[slot])] += self.waves[slot]
            self._check_peak(total)
            self._checked.add(slots)
        return slots

    def _slot(self, tone: Play) -> int:
        if tone not in self._known:
            self.waves.append(self._wave(tone))
            self._known[tone] = len(self._known)
            slots = math.ceil(self._limits.memory / LONGEST)
            check_capacity(len(self.waves), slots, "slots for readout tones")
            check_capacity(sum(map(len, self.waves)), self._limits.memory, "samples of memory")
        return self._known[tone]

    def _wave(self, tone: Play) -> Complexes:
        end = tone.start + tone.length
        if end > LONGEST:
            raise InputError(
                f"the readout tones last {show(end / RATE, 's')}, but {self._awg} plays at most "
                f"{show(LONGEST / RATE, 's')}. Use a shorter `readout_duration`."
            )
        volts = envelope_volts(tone.amplitude * tone.pulse.sample(RATE), tone.carrier)
        turns = tone.drive_offset * (np.arange(tone.length) + 0.5) / RATE
        wave = volts * np.exp(1j * math.tau * turns) / self._full_scale
        self._check_peak(wave)
        return np.pad(wave, (tone.start, -end % GRID))

    def _check_peak(self, wave: Complexes) -> None:
        peak = self._full_scale * float(np.abs(wave).max())
        check_peak(peak, self._max_voltage, self._full_scale, self._awg, 1e-12)


def _runs(points: Iterable[tuple[int, ...]]) -> list[tuple[tuple[int, ...], int]]:
    """Equal points in a row, with their count. One that measures nothing sends no trigger."""
    return [(slots, len(list(run))) for slots, run in groupby(filter(None, points))]


def write_zip(program: QaProgram, path: PathLike) -> Path:
    """The node settings, the SeqC, and each slot's waveform as a NumPy file."""
    own = f"qachannels/{program.core}"
    contents = {
        "format": "qeed-lab Zurich QA program",
        "format_version": _FORMAT_VERSION,
        "sample_rate_Hz": RATE,
        "nodes": {f"{own}/{key}": value for key, value in program.nodes.items()},
        "notes": program.notes,
    }
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("program.json", json.dumps(contents, indent=2))
        archive.writestr("sequence.seqc", program.seqc)
        for slot, wave in enumerate(program.waves):
            with archive.open(f"waves/{slot}.npy", "w") as file:
                np.save(file, wave)
    return Path(path)
