"""A lost trigger on a digitiser with no timestamps, as far as its shots can show it."""

import numpy as np
import pytest

from qeed_lab import InstrumentError
from qeed_lab.compiler.readout_windows import ReadoutWindow
from qeed_lab.instruments import Acquisition, Shots, Tally
from qeed_lab.instruments.readings import checked_readings

POINTS, SHOTS = 25, 1000
RABI = 0.03 + 0.9 * np.sin(np.linspace(0, 5, POINTS)) ** 2


def states(chances, lost=(), seed=0):
    """In the order of the triggers that were seen. `chances` has a row for each round, or one."""
    every = np.resize(chances, 2 * POINTS * SHOTS)
    seen = np.delete(every, lost)[: POINTS * SHOTS]
    return (np.random.default_rng(seed).random(len(seen)) < seen).astype(np.int8)


def as_shots(values):
    return checked_readings(Shots(values.reshape(SHOTS, POINTS).T), "own", POINTS, SHOTS, 1)


def by_tally(values):
    tally = Tally(Acquisition(("q0",), SHOTS, ((ReadoutWindow(0, 0, 1e-6),),) * POINTS))
    signals = 5e-3 + 1e-3j * values + np.random.default_rng(1).normal(0, 1e-4, len(values))
    for part in np.array_split(signals[:, None], 7):
        tally.add(part)
    return tally.readings()


@pytest.mark.parametrize("read", [as_shots, by_tally])
@pytest.mark.parametrize("lost", [[5000], [12_345], [20_000], [8000, 8001], [6000, 17_000]])
def test_the_batch_is_dropped(read, lost):
    with pytest.raises(InstrumentError, match="a trigger was missed.*dropped"):
        read(states(RABI, np.array(lost)))


@pytest.mark.parametrize("read", [as_shots, by_tally])
def test_noise_drift_and_rare_events_are_no_lost_trigger(read):
    rounds, x = np.linspace(0, 1, SHOTS)[:, None], np.arange(POINTS)
    lines = [1 / (1 + (x - 10 + steps * rounds) ** 2 / 4) for steps in (1, 2, 3, 5)]
    fading = [RABI * (1 - 0.5 * (rounds > 0.4)), RABI * rounds]
    for seed, chances in enumerate([RABI, 0.5, 1e-4, 1e-3, 0, *lines, *fading] * 2):
        assert read(states(chances, np.array([], int), seed)) is not None
