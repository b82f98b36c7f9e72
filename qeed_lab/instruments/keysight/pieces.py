"""Cutting, joining and padding entries. All channels are treated alike, so they stay in step."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.program import Entry, Waveform


def sync_of(entry: Entry) -> NDArray[np.uint8] | None:
    """The entry's marker, on whichever channel it is; None if it stays low."""
    for wave in entry.waveforms.values():
        if wave.markers is not None and np.count_nonzero(wave.markers):
            return wave.markers
    return None


def high_samples(entry: Entry) -> int:
    """In one repeat."""
    count = 0
    for wave in entry.waveforms.values():
        if wave.markers is not None:
            count += int(np.count_nonzero(wave.markers))
    return count


def duration(entries: list[Entry]) -> int:
    return sum(entry.length * entry.repeats for entry in entries)


def part(entry: Entry, start: int, end: int) -> Entry:
    def of(wave: Waveform) -> Waveform:
        marked = wave.markers is not None and wave.markers[start:end].any()
        markers = wave.markers[start:end] if wave.markers is not None and marked else None
        return Waveform(wave.codes[start:end].copy(), wave.top_code, markers)

    return Entry({number: of(wave) for number, wave in entry.waveforms.items()})


def joined(first: Entry, second: Entry) -> Entry:
    """One repeat of each, as one entry."""

    def of(*waves: Waveform) -> Waveform:
        markers = np.concatenate(
            [np.zeros(len(w.codes), np.uint8) if w.markers is None else w.markers for w in waves]
        )
        codes = np.concatenate([wave.codes for wave in waves])
        return Waveform(codes, waves[0].top_code, markers if markers.any() else None)

    return Entry({n: of(wave, second.waveforms[n]) for n, wave in first.waveforms.items()})


def other_repeats(entry: Entry) -> list[Entry]:
    """What is left of an entry when one repeat is taken away."""
    return [replace(entry, repeats=entry.repeats - 1)] if entry.repeats > 1 else []


def rest_after(last: Entry, length: int) -> Entry:
    """A shot's last sample is at rest, so `last` is the entry that ends one."""
    return Entry(
        {
            number: Waveform(np.full(length, wave.codes[-1], np.int16), wave.top_code)
            for number, wave in last.waveforms.items()
        }
    )


def is_rest(entry: Entry, last: Entry) -> bool:
    """Whether it is at the levels at which `last` ends, with Sync low."""
    return sync_of(entry) is None and all(
        (wave.codes == last.waveforms[number].codes[-1]).all()
        for number, wave in entry.waveforms.items()
    )
