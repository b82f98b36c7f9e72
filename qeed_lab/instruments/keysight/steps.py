"""A shot as steps that a Trueform generator can play.

Sync can rise only as a step begins, and can fall inside one only away from its ends. So a shot is
cut at each rising edge into stretches, in which Sync is first high and then low. Within a stretch,
a step that cannot be played takes samples from its neighbour.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from qeed_lab.compiler.program import AwgLimits, Entry, Shot, check_capacity
from qeed_lab.errors import InputError
from qeed_lab.instruments.keysight.pieces import (
    duration,
    high_samples,
    is_rest,
    joined,
    other_repeats,
    part,
    rest_after,
    sync_of,
)

# Sync can fall only this many samples or more from either end of a waveform.
MARKER_MARGIN = 4


def as_steps(shot: Shot, limits: AwgLimits, period_step: int, *, ends_in_rest: bool) -> Shot:
    """The same samples and edges. Its `length` grows by any padding in front.

    With `ends_in_rest`, its last step holds nothing but rest.
    """
    if any(entry.waits for entry in shot.entries[1:]):
        raise InputError("this instrument can wait for a trigger only before a shot.")
    shortest, last, waits = limits.min_length, shot.entries[-1], shot.entries[0].waits
    stretches, padding = _stretches(shot, limits.max_steps), 0
    _check_edges(stretches, shortest)
    if len(stretches) > 1 and (early := duration(stretches[0])) < shortest:
        if waits:
            raise InputError(
                f"a marker rises {early} samples after the trigger, but the Sync output needs 0, "
                f"or {shortest} or more. Put a delay before the marker."
            )
        # In whole period steps, so that each edge keeps its place on the other clocks' grids.
        padding = -(-(shortest - early) // period_step) * period_step
        stretches[0].insert(0, rest_after(last, padding))
    steps = []
    for stretch in stretches:
        steps += _playable(stretch, shortest, last if stretch is stretches[-1] else None)
    if ends_in_rest and (len(steps) == 1 or not is_rest(steps[-1], last)):
        steps.append(rest_after(last, shortest))
    _lengthen(steps, -duration(steps) % period_step, last)
    if steps[0].waits != waits:
        steps[0] = replace(steps[0], waits=waits)
    return Shot(tuple(steps), shot.length + padding)


def _stretches(shot: Shot, max_steps: int) -> list[list[Entry]]:
    stretches: list[list[Entry]] = []
    was_high = False
    for entry in shot.entries:
        for piece in _cut_at_rises(entry, max_steps):
            high = high_samples(piece)
            if not stretches or (high and not was_high):
                stretches.append([])
            stretches[-1].append(piece)
            was_high = high == piece.length
    return stretches


def _cut_at_rises(entry: Entry, max_steps: int) -> list[Entry]:
    markers = sync_of(entry)
    if markers is None or markers.all():
        return [entry]
    rises = (np.flatnonzero(markers[1:] > markers[:-1]) + 1).tolist()
    check_capacity(max(len(rises), 1) * entry.repeats, max_steps, "sequence steps")
    return [part(entry, *span) for span in pairwise([0, *rises, entry.length])] * entry.repeats


def _check_edges(stretches: list[list[Entry]], shortest: int) -> None:
    for stretch in stretches:
        high = sum(high_samples(piece) * piece.repeats for piece in stretch)
        length = duration(stretch)
        if 0 < high < MARKER_MARGIN:
            raise InputError(
                f"the marker lasts {high} samples, but the Sync output needs {MARKER_MARGIN}. "
                "Raise the readout's marker_duration, or the duration of this marker."
            )
        if not high or stretch is stretches[-1]:
            continue
        if length - high < MARKER_MARGIN:
            raise InputError(
                f"the marker is low for {length - high} samples between two pulses, but the Sync "
                f"output needs {MARKER_MARGIN}. Move the pulses apart, or join them."
            )
        if length < shortest:
            raise InputError(
                f"two marker pulses begin {length} samples apart, but the Sync output needs "
                f"{shortest}. Move the pulses apart, or raise the sample rate."
            )


def _playable(stretch: list[Entry], shortest: int, last: Entry | None) -> list[Entry]:
    """`last` is the shot's last entry if the stretch ends the shot, which may then be padded."""
    done, ahead = list[Entry](), list(stretch)
    while ahead:
        step = ahead.pop(0)
        high = high_samples(step)
        falls = 0 < high < step.length or (high and last is not None and not ahead)
        missing = max(shortest, high + MARKER_MARGIN if falls else 0) - step.length
        falls_too_soon = falls and high < MARKER_MARGIN
        if not falls_too_soon and missing <= 0:
            done.append(step)
        elif step.repeats > 1:
            ahead[:0] = [*other_repeats(step), replace(step, repeats=1)]
        elif not falls_too_soon and last and all(is_rest(each, last) for each in ahead):
            # Only rest follows, so more of it here is padding at the shot's end.
            missing = max(missing, high + MARKER_MARGIN - step.length)
            ahead.insert(0, joined(step, rest_after(last, missing)))
        elif not falls_too_soon and ahead:
            ahead[:1] = [joined(step, ahead[0]), *other_repeats(ahead[0])]
        else:
            before = done.pop()
            done += other_repeats(before)
            ahead.insert(0, joined(before, step))
    return done


def _lengthen(steps: list[Entry], samples: int, last: Entry) -> None:
    """Add rest at the end, if possible to a step that plays once, which costs no further step."""
    if not samples:
        return
    rest, index = rest_after(last, samples), len(steps) - 1
    while index and steps[index].repeats > 1 and is_rest(steps[index], last):
        index -= 1
    if steps[index].repeats == 1 and high_samples(steps[index]) < steps[index].length:
        steps[index] = joined(steps[index], rest)
    else:
        steps[-1:] = [*other_repeats(steps[-1]), joined(steps[-1], rest)]
