"""Our schedules as tones and readouts on a Qibolab platform's channels."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qeed_lab.compiler.modulation import check_below_nyquist, envelope_volts
from qeed_lab.compiler.program import Compiled
from qeed_lab.compiler.schedule import Acquire, Marker, Play, Schedule
from qeed_lab.device.ports import Mixer
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, located
from qeed_lab.instruments.qibolab.packing import FULL_SCALE, Batch, Read, Shot, Tone, pack
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.units import show

QubitId = int | str
_MIXER_KEYS = "mixer_gain", "mixer_phase", "mixer_offset_i", "mixer_offset_q", "invert_q"


@dataclass(frozen=True, repr=False)
class QibolabBatch(Compiled):
    """Each of `calls` is for one `Platform.execute`, with these `updates`.

    The updates move the drives to our frequencies for that call alone. Every point has a result
    for each of the qubits `measured`. `stored` has the length of each distinct pulse, by qubit.
    """

    calls: list[Batch]
    updates: list[dict[str, dict[str, float]]]
    measured: tuple[str, ...]
    stored: list[list[int]]

    @property
    def memory(self) -> int:
        return max(map(sum, self.stored))

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "points": sum(len(call.ids) for call in self.calls),
            "waveforms": sum(map(len, self.stored)),
            "calls": len(self.calls),
        }


def to_batch(
    schedules: Iterable[Schedule],
    setup: AwgView,
    platform: Any,
    qubits: Mapping[str, QubitId],
    *,
    conjugate: bool = False,
) -> QibolabBatch:
    """`qubits` has the platform's name for each of ours. `conjugate` is for I cos + Q sin."""
    _check_wiring(setup, qubits)
    drives = {name: platform.qubits[qubits[name]].drive for name in setup.qubits}
    made: dict[str, dict[tuple[Any, ...], Complexes]] = {name: {} for name in drives}
    shots, measured, ns = [], tuple[str, ...](), 1e9 / setup.sample_rate
    for schedule in schedules:
        with located(schedule.label):
            _check_shot(schedule, setup)
            tones: dict[str, list[Tone]] = {}
            for play in schedule.pulses:
                own = made[play.qubit]
                key = play.pulse, abs(play.amplitude), play.drive_offset, play.bend
                if key not in own:
                    samples = _amplitudes(play, setup)
                    own[key] = samples.conj() if conjugate else samples
                # Volts turn the other way than the envelope, and a negative height is half a turn.
                phase = math.pi * (play.amplitude < 0) - play.phase
                tones.setdefault(drives[play.qubit], []).append(Tone(play.start, own[key], phase))
        measured = schedule.measured
        natives = (platform.natives.single_qubit[qubits[name]] for name in measured)
        reads = [Read(schedule.windows[0].start * ns, *each.MZ[0]) for each in natives]
        after = max(schedule.length - schedule.marker[1], 0) if schedule.marker else 0
        shots.append(Shot(tones, reads, (after + schedule.reset) * ns))
    updates = {drives[name]: {"frequency": each.frequency} for name, each in setup.qubits.items()}
    stored = [[len(each) for each in own.values()] for own in made.values()]
    return QibolabBatch(pack(platform, shots), [updates], measured, stored)


def _amplitudes(play: Play, setup: AwgView) -> Complexes:
    """I + iQ without its phase. A detuning is in the samples, so the channel keeps its frame."""
    rate, limit = setup.sample_rate, min(setup.qubits[play.qubit].max_voltage, FULL_SCALE)
    check_below_nyquist(play.drive_offset, rate)
    check_below_nyquist(play.carrier.frequency + play.drive_offset, rate)
    envelope = abs(play.amplitude) * play.bent(play.pulse.sample(rate))
    turns = play.drive_offset * (np.arange(len(envelope)) + 0.5) / rate
    samples = envelope_volts(envelope * np.exp(-1j * math.tau * turns), play.carrier)
    if not (peak := np.abs(samples).max()) <= limit:
        raise InputError(
            f"{play.qubit}'s pulse at a Rabi frequency of {show(np.abs(envelope).max(), 'Hz')} "
            f"needs an amplitude of {peak:.4g}, but the limit is {limit:.4g}. Use a longer or "
            "weaker pulse."
        )
    return samples


def _check_wiring(setup: AwgView, qubits: Mapping[str, QubitId]) -> None:
    """A setting that nothing would play is refused."""
    driven = (name for name, coupler in setup.couplers.items() if coupler.has_gates)
    for name in (*(setup.qubits.keys() - qubits.keys()), *setup.ports, *driven):
        raise InputError(
            f"{name} cannot be played through Qibolab. Such a station has only QibolabQubits, and "
            "Couplers of `kind: fixed`."
        )
    for name, qubit in setup.qubits.items():
        for key in _MIXER_KEYS:
            if getattr(qubit, key) != Mixer.model_fields[key].default:
                raise InputError(f"{name}'s mixer is the platform's to correct. Remove `{key}`.")


def _check_shot(schedule: Schedule, setup: AwgView) -> None:
    others = (each for each in schedule.events if not isinstance(each, Acquire | Marker))
    if not all(isinstance(each, Play) and each.qubit in setup.qubits for each in others):
        raise InputError(
            "through Qibolab, a line plays only its own qubit's pulses. Remove any tone on a port, "
            "and give `leave_crosstalk: true` to a qubit that states `crosstalk`."
        )
    read_at = schedule.windows[0].start if schedule.windows else math.inf
    if len(schedule.triggers) > 1 or any(play.start >= read_at for play in schedule.pulses):
        raise InputError("through Qibolab, a shot ends with its one `measure`. Move that last.")
