"""When a batch's readout triggers come, for a digitiser that checks their times."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from qeed_lab.compiler.blocks import SHORTEST_IDLE
from qeed_lab.compiler.program import Compiled, Entry, Program
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import together
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.instruments.digitiser import Pace

# The longer end must stand out from a follower's jitter, and from the error of a free clock.
_LEAST_EXTRA = 0.5e-6
_LEAST_EXTRA_SHARE = 1e-3


def with_longer_end(
    points: list[Mapping[str, Schedule]], setup: Setup
) -> list[Mapping[str, Schedule]]:
    """If all gaps were equal, nothing would show that the very first trigger was lost."""
    leader, timing = next(iter(setup.timings.items()))
    if len(points) == 1 or timing.trigger:
        return points
    last = points[-1][leader]
    extra = max(_LEAST_EXTRA * timing.sample_rate, _LEAST_EXTRA_SHARE * (last.length + last.reset))
    lost_in_padding = SHORTEST_IDLE + setup.on(leader).period_step
    reset = last.reset + round(extra) + lost_in_padding
    longer = {k: replace(points[-1][k], reset=reset) for k in together(setup.timings) or [leader]}
    return [*points[:-1], {**points[-1], **longer}]


def pace_of(
    points: list[Mapping[str, Schedule]], programs: Mapping[str, Compiled], setup: Setup
) -> Pace:
    """Exact where the leader plays stored samples. Any other leader may pad its shots a little."""
    leader, timing = next(iter(setup.timings.items()))
    marked, program = setup.awg_of(READOUT_MARKER), programs[leader]
    rises = np.array([[rise for rise, _ in each[marked].triggers] for each in points])
    rises = rises / setup.timings[marked].sample_rate
    periods = [each[leader].length + each[leader].reset for each in points]
    if isinstance(program, Program):
        # An AWG may add a rest that plays once, a rest in each round, or padding before a shot.
        shots = program.shots[-len(points) :]
        periods = [_samples(shot.entries) for shot in shots]
        periods[-1] += _samples(program.entries) - sum(_samples(s.entries) for s in program.shots)
        padding = [s.length - each[leader].length for s, each in zip(shots, points, strict=True)]
        rises += np.array(padding)[:, None] / timing.sample_rate
    following = np.array(periods) / timing.sample_rate + np.roll(rises[:, 0], -1)
    gaps = np.diff(np.column_stack([rises, following]))
    return Pace(tuple(gaps.ravel().tolist()), timing.trigger is not None, rises.shape[1])


def _samples(entries: Iterable[Entry]) -> int:
    return sum(entry.length * entry.repeats for entry in entries)
