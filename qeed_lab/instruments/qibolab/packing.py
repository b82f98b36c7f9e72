"""Shots as Qibolab sequences that its controllers play with exactly our timing.

Qibolab's own joining of sequences goes by nominal durations, which its QM driver does not keep to,
and on Qblox it overlooks the waveform memory. So shots are joined here, with an `Align` after each.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.errors import CapacityError, InputError
from qeed_lab.exports.qibolab import exact_duration
from qeed_lab.instruments.qibolab.cutting import Tone, in_blocks, on_grid
from qeed_lab.instruments.vendor_link import import_extra

__all__ = ["FULL_SCALE", "Batch", "Read", "Shot", "Tone", "forget_waveforms", "pack", "play"]

# In ns. They are the QM's. A Qblox sequencer needs about as long to prepare a turn and a pulse.
_GRID, _SHORTEST = 4, 16
# The QM adds up its frame in 16 bits, so only such steps add up without a drift.
_PHASE_STEPS = 2**16
# An amplitude of 1 is beyond a DAC's highest step, and this leaves room for our rounding.
FULL_SCALE = 0.9999
# Qibolab's work on an `Align` grows with the steps around it, so no shot joins more than these.
_STEPS_TO_JOIN = 12_000
# A sequence's readouts give under a million results in so many shots. Qibolab's Qblox driver
# cannot join the states of a call that it has had to split.
_SHOTS_IN_A_CALL = 30_000


class Read(NamedTuple):
    """A Qibolab `Readout` that starts at `start`, in ns."""

    start: float
    channel: str
    readout: Any


class Shot(NamedTuple):
    """`tones` is by channel. `rest` is the least wait after the shot's end, in ns."""

    tones: Mapping[str, Sequence[Tone]]
    reads: Sequence[Read]
    rest: float


class Batch(NamedTuple):
    """For one `Platform.execute` of single shots. `ids` has those of each shot's results."""

    sequences: list[Any]
    relaxation_time: int
    ids: list[list[Any]]


@dataclass(frozen=True)
class _Controller:
    """What Qibolab's driver makes of a sequence. The bounds are those of one channel."""

    samples: int
    waveforms: int
    steps: int
    readouts: int
    is_qblox: bool

    def delay(self, ns: int) -> int:
        """On a QM, a delay of d becomes d // 4 + 1 cycles."""
        return ns if self.is_qblox else ns - 1

    def can_wait(self, ns: int) -> bool:
        """On Qblox, a long wait becomes a loop of 65535 ns and a rest, which must be 4 or more."""
        return not self.is_qblox or ns <= 65535 or ns % 65535 >= 4

    def busy(self, read: Read, config: Any) -> int:
        """How long a readout holds its channel. On Qblox the acquisition follows the probe."""
        if not self.is_qblox:
            return _on_grid(read.readout.duration)
        times = max(config.delay, 4), 340, read.readout.acquisition.duration
        if any(each % 1 for each in times):
            raise InputError(
                f"the delay and the readout of {read.channel} must be whole ns, since Qibolab cuts "
                "them short and the channels would drift apart. Round them in the platform."
            )
        return int(sum(times))


# I and Q are taken to share a memory, of 65536 samples on a QM and 16384 on Qblox.
_CONTROLLERS = {
    "QmController": _Controller(32_768, 32_768, 1_000_000, 30, is_qblox=False),
    "Cluster": _Controller(8192, 512, 12_000, 32, is_qblox=True),
}


class _Piece(NamedTuple):
    """A Qibolab pulse from `start` to `end` in ns, at a phase in steps of the frame."""

    start: int
    end: int
    pulse: Any
    phase: int


class _CutShot(NamedTuple):
    pieces: dict[str, list[_Piece]]
    reads: list[Read]
    rest: float


def pack(platform: Any, shots: Sequence[Shot]) -> list[Batch]:
    """The shots in order, in as few calls as the controller allows."""
    if not shots:
        return []
    kinds = {k.__name__ for each in platform.instruments.values() for k in type(each).__mro__}
    for kind in kinds & _CONTROLLERS.keys():
        controller, pulses = _CONTROLLERS[kind], dict[tuple[float, bytes], Any]()
        cut = [_cut(shot, platform, controller, pulses) for shot in shots]
        joined = [_join(group, platform, controller) for group in _groups(cut, controller)]
        # Each call resets a Cluster, which is slow. In one call a QM's sequences are joined again.
        calls = [joined] if controller.is_qblox else [[each] for each in joined]
        return [
            Batch([each for each, _ in call], _SHORTEST, [i for _, ids in call for i in ids])
            for call in calls
        ]
    # The emulator alone plays I cos + Q sin.
    plain = [_plain(shot, platform, -1 if "EmulatorController" in kinds else 1) for shot in shots]
    rest = math.ceil(max(shot.rest for shot in shots))
    return [Batch([each for each, _ in plain], rest, [ids for _, ids in plain])]


def play(platform: Any, batches: Iterable[Batch], shots: int, **options: Any) -> list[list[Any]]:
    """For each `Shot` and each of its reads, an array whose first axis is the repetition."""
    single = _qibolab().AveragingMode.SINGLESHOT
    found = []
    for sequences, relaxation, ids in batches:
        rounds = []
        for done in range(0, shots, _SHOTS_IN_A_CALL):
            forget_waveforms(platform)
            count = min(shots - done, _SHOTS_IN_A_CALL)
            asked = {"nshots": count, "relaxation_time": relaxation, "averaging_mode": single}
            rounds.append(platform.execute(sequences, **asked, **options))
        found += [[np.concatenate([each[i] for each in rounds]) for i in own] for own in ids]
    return found


def forget_waveforms(platform: Any) -> None:
    """Qibolab's QM driver keeps every pulse that it has played, and uploads them all each time."""
    for controller in platform.instruments.values():
        if any(kind.__name__ == "QmController" for kind in type(controller).__mro__):
            config = controller.config
            tables = (each.operations for each in config.elements.values())
            for table in (config.pulses, config.waveforms, *tables):
                table.clear()


@cache
def _qibolab() -> Any:
    return import_extra("qibolab", "qibolab")


def _on_grid(ns: float) -> int:
    return _GRID * math.ceil(round(ns / _GRID, 6))


def _per_ns(platform: Any, channel: str) -> float:
    rate = getattr(platform.config(channel), "sampling_rate", None)
    return float(rate / 1e9 if rate else platform.sampling_rate)


def _pulse(tone: Tone, per_ns: float, channel: str, phase: float = 0.0) -> Any:
    if not (peak := np.abs(tone.samples).max()) <= FULL_SCALE + 1e-6:
        raise InputError(
            f"the pulses on {channel} need an amplitude of {peak:.5g}, but the limit is "
            f"{FULL_SCALE}. Use longer or weaker ones."
        )
    duration = exact_duration(len(tone.samples), per_ns)
    shape = _qibolab().Custom(i_=tone.samples.real.copy(), q_=tone.samples.imag.copy())
    return _qibolab().Pulse(duration=duration, amplitude=1, envelope=shape, relative_phase=phase)


def _plain(shot: Shot, platform: Any, sense: int) -> tuple[Any, list[Any]]:
    """For a controller with no grid but its samples."""
    steps, delay = [], _qibolab().Delay
    for channel, tones in shot.tones.items():
        now, per_ns = 0, _per_ns(platform, channel)
        for tone in on_grid(tones, 1, 1, sense):
            if tone.start > now:
                steps.append((channel, delay(duration=(tone.start - now) / per_ns)))
            steps.append((channel, _pulse(tone, per_ns, channel, tone.phase % math.tau)))
            now = tone.end
    _check_reads(shot.reads)
    readouts = [read.readout.new() for read in shot.reads]
    for read, readout in zip(shot.reads, readouts, strict=True):
        if read.start:
            steps.append((read.channel, delay(duration=read.start)))
        steps.append((read.channel, readout))
    return _qibolab().PulseSequence(steps), [each.id for each in readouts]


def _check_reads(reads: Sequence[Read]) -> None:
    """A QM takes an unknown time to save a result, so it could not time a second."""
    if len({read.channel for read in reads}) < len(reads):
        raise InputError("through Qibolab, a shot reads each qubit once. Leave one `measure`.")


def _cut(
    shot: Shot, platform: Any, controller: _Controller, pulses: dict[tuple[float, bytes], Any]
) -> _CutShot:
    """The whole shot moves later by under 4 ns, which puts its readouts on the grid."""
    _check_reads(shot.reads)
    first = shot.reads[0].start if shot.reads else 0
    shift = _on_grid(first) - first
    reads = [read._replace(start=_on_grid(read.start + shift)) for read in shot.reads]
    for asked, read in zip(shot.reads, reads, strict=True):
        if abs(asked.start + shift - read.start) > 1e-3:
            raise InputError(f"a shot's readouts must start a multiple of {_GRID} ns apart.")
    pieces: dict[str, list[_Piece]] = {}
    for channel, tones in shot.tones.items():
        per_ns = round(_per_ns(platform, channel))
        moved = [tone._replace(start=tone.start + round(shift * per_ns)) for tone in tones]
        whole = on_grid(moved, _GRID * per_ns, _SHORTEST * per_ns)
        cut = [block for tone in whole for block in in_blocks(tone)]
        for tone, following in zip(cut, [*cut[1:], None], strict=False):
            # Rounded far below the DAC's step, so that equal waveforms are found to be so.
            samples = np.round(tone.samples, 7) + 0j
            if following and not controller.can_wait((following.start - tone.end) // per_ns):
                samples = np.pad(samples, (0, _GRID * per_ns))
            tone = tone._replace(samples=samples)
            if (key := (per_ns, samples.tobytes())) not in pulses:
                pulses[key] = _pulse(tone, per_ns, channel)
            phase = round(tone.phase / math.tau * _PHASE_STEPS)
            piece = _Piece(tone.start // per_ns, tone.end // per_ns, pulses[key], phase)
            pieces.setdefault(channel, []).append(piece)
    return _CutShot(pieces, reads, shot.rest)


def _groups(shots: list[_CutShot], controller: _Controller) -> Iterator[list[_CutShot]]:
    """Runs of shots that fit into the controller together."""
    group: list[_CutShot] = []
    stored: dict[str, dict[int, int]] = {}
    steps, reads = Counter[str](), Counter[str]()
    for shot in shots:
        own = {
            c: {id(p.pulse): len(p.pulse.envelope.i_) for p in s} for c, s in shot.pieces.items()
        }
        own_steps = Counter({channel: _steps(each) for channel, each in shot.pieces.items()})
        # Qibolab bounds a QM's readouts over all its channels.
        own_reads = Counter(read.channel if controller.is_qblox else "" for read in shot.reads)
        if fault := _excess(own, own_steps, controller):
            raise CapacityError(f"one shot needs {fault}. Use fewer or shorter pulses in it.")
        both = {c: stored.get(c, {}) | own.get(c, {}) for c in stored.keys() | own.keys()}
        if group and (
            _excess(both, steps + own_steps, controller)
            or (steps + own_steps).total() > _STEPS_TO_JOIN
            or max((reads + own_reads).values(), default=0) > controller.readouts
        ):
            yield group
            group, both, steps, reads = [], own, Counter(), Counter()
        group.append(shot)
        stored, steps, reads = both, steps + own_steps, reads + own_reads
    yield group


def _steps(pieces: list[_Piece]) -> int:
    """Instructions: a pulse, a turn and a wait take one each, and a long wait takes four."""
    count, now, phase = 5, 0, 0
    for piece in pieces:
        gap = piece.start - now
        count += 1 + bool((piece.phase - phase) % _PHASE_STEPS) + (gap > 0) + 3 * (gap > 65535)
        now, phase = piece.end, piece.phase
    return count


def _excess(stored: dict[str, dict[int, int]], steps: Counter[str], limits: _Controller) -> str:
    for channel, lengths in stored.items():
        for need, most, what in (
            (sum(lengths.values()), limits.samples, "samples"),
            (len(lengths), limits.waveforms, "waveforms"),
            (steps[channel], limits.steps, "instructions"),
        ):
            if need > most:
                return f"{need} {what} on {channel}, but the controller holds {most}"
    return ""


def _join(shots: list[_CutShot], platform: Any, controller: _Controller) -> tuple[Any, list[Any]]:
    """One sequence that ends with its last shot's rest, and the ids of each shot's results."""
    qibolab = _qibolab()
    channels = sorted({c for s in shots for c in (*s.pieces, *(read.channel for read in s.reads))})
    sequence, ids = qibolab.PulseSequence(), list[list[Any]]()
    # When each channel's last pulse ended, from the sequence's start, and the frame it left.
    ends, frames = dict.fromkeys(channels, 0), dict.fromkeys(channels, 0)
    delay = cache(lambda ns: qibolab.Delay(duration=controller.delay(ns)))
    turn = cache(lambda steps: qibolab.VirtualZ(phase=math.tau * steps / _PHASE_STEPS))

    def origin_after(rest: float, firsts: Mapping[str, int]) -> int:
        """Qblox merges all waits between two pulses, and must be able to play the sum."""
        origin = _on_grid(max(ends.values()) + max(rest, _SHORTEST))
        while not all(controller.can_wait(origin + at - ends[c]) for c, at in firsts.items()):
            origin += _GRID
        return origin

    rest = 0.0
    for shot in shots:
        events = {channel: list(pieces) for channel, pieces in shot.pieces.items()}
        ids.append([])
        for read in shot.reads:
            start, busy = int(read.start), controller.busy(read, platform.config(read.channel))
            events[read.channel] = [_Piece(start, start + busy, read.readout.new(), 0)]
            ids[-1].append(events[read.channel][0].pulse.id)
        aligned = max(ends.values())
        origin = origin_after(rest, {channel: each[0].start for channel, each in events.items()})
        for channel, pieces in events.items():
            now = aligned - origin
            for piece in pieces:
                if piece.start > now:
                    sequence.append((channel, delay(piece.start - now)))
                if steps := (piece.phase - frames[channel]) % _PHASE_STEPS:
                    sequence.append((channel, turn(steps)))
                sequence.append((channel, piece.pulse))
                now, frames[channel] = piece.end, piece.phase
            ends[channel] = origin + now
        sequence.align(channels)
        rest = shot.rest
    # The driver adds a cycle, and the call's own `relaxation_time`.
    last = origin_after(rest, dict.fromkeys(channels, _GRID + _SHORTEST)) - max(ends.values())
    sequence.extend((channel, delay(last)) for channel in channels)
    return sequence, ids
