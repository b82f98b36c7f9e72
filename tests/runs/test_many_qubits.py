"""Counts of many qubits take no array of 2^N, and keep their correlations."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import qeed_lab
from qeed_lab import InputError, InstrumentError, load_run
from qeed_lab.instruments import Acquisition, Counts, Outcomes, Shots, Tally
from qeed_lab.instruments.readings import checked_readings
from qeed_lab.runs.hdf5 import write_run
from qeed_lab.runs.measurement import with_readings


def shots_of(qubits, seed=0):
    """Two points of a GHZ state, read with errors, among them a state 2."""
    random = np.random.default_rng(seed)
    states = np.repeat(random.random((2, 200, 1)) < [[[0.5]], [[0.2]]], qubits, axis=2)
    return np.where(
        random.random(states.shape) < 0.01, 2, states ^ (random.random(states.shape) < 0.01)
    )


@pytest.fixture
def measured(sim_ideal, tmp_path):
    played = qeed_lab.run("robust_x180", sim_ideal).measurements[0]

    def saved(fetched, qubits):
        read = with_readings(played, checked_readings(fetched, "r", 2, 200, qubits))
        names = tuple(f"q{k}" for k in range(qubits))
        write_run(tmp_path / "run.h5", [replace(read, qubits=names, shots=200, planned_points=2)])
        return load_run(tmp_path).measurements[0]

    return saved


def counted(states):
    return Counter("".join(map(str, row)) for row in np.minimum(states, 1))


@pytest.mark.parametrize("qubits", [1, 2, 3, 9, 25, 100])
@pytest.mark.parametrize("given", [Shots, Outcomes.of_shots])
def test_the_counts_are_those_of_the_shots(measured, tmp_path, qubits, given):
    states = shots_of(qubits)
    found = measured(given(states), qubits)
    assert (tmp_path / "run.h5").stat().st_size < 200_000
    np.testing.assert_allclose(list(found.p1.values()), (states > 0).mean(axis=1).T)
    np.testing.assert_allclose(list(found.leakage.values()), (states == 2).mean(axis=1).T)
    for point, own in enumerate(states):
        assert found.counts_at(point) == counted(own)
        shares = {name: each[point] for name, each in found.probabilities.items() if each[point]}
        assert shares == {name: count / 200 for name, count in counted(own).items()}
    assert len(found.probabilities) == 2**qubits or qubits > 8
    assert found.to_xarray().p1.size == 2 * qubits


@pytest.mark.parametrize(
    ("qubits", "axes"), [(2, [1]), (2, [1, 0]), (30, [7]), (30, [9, 2]), (30, [4, 29, 0])]
)
def test_some_qubits_look_as_if_only_they_had_been_read(measured, qubits, axes):
    states = shots_of(qubits)
    view = measured(Shots(states), qubits).of_qubits(*(f"q{k}" for k in axes))
    alone = measured(Shots(states[:, :, axes]), len(axes))
    assert np.array_equal(view.readings, alone.readings)
    assert np.array_equal(view.single_shots, states[:, :, axes])
    assert view.counts_at(-1) == counted(states[1][:, axes])
    with pytest.raises(InputError, match="q99"):
        view.of_qubits("q99")


def test_a_labs_counts_of_three_qubits_are_still_taken(measured):
    states, counts = shots_of(3), np.zeros((2, 3, 3, 3), int)
    np.add.at(counts, (np.arange(2)[:, None], *states.transpose(2, 0, 1)), 1)
    assert measured(Counts(counts), 3).counts_at(1) == counted(states[1])


def test_counts_with_an_axis_for_each_qubit_are_read_from_a_run_file(measured, tmp_path):
    """The first two releases stored every measurement in that form."""
    states, counts = shots_of(3), np.zeros((2, 3, 3, 3), int)
    np.add.at(counts, (np.arange(2)[:, None], *states.transpose(2, 0, 1)), 1)
    dense = replace(measured(Counts(counts), 3), readings=counts, outcomes=None)
    write_run(tmp_path / "run.h5", [dense])
    (found,) = load_run(tmp_path).measurements
    assert (found.readings.shape, found.counts_at(0)) == ((2, 3, 3), counted(states[0]))


@pytest.mark.parametrize(
    ("states", "words"),
    [(shots_of(4), "needs those of 3 qubits"), (1000 * shots_of(3), "at most 4")],
)
def test_outcomes_of_the_wrong_form_are_refused(measured, states, words):
    with pytest.raises(InstrumentError, match=words):
        measured(Outcomes.of_shots(states), 3)


def test_a_digitiser_counts_forty_qubits(measured):
    class ByLevel:
        centres = (0, 1, 2)

        def states(self, signals):
            return np.rint(signals.real).astype(int)

    states = shots_of(40)
    tally = Tally(Acquisition(("q",) * 40, 200, ((), ()), discriminators=(ByLevel(),) * 40))
    for signals in np.array_split(states.swapaxes(0, 1).reshape(400, 40) + 0j, 77):
        tally.add(signals)
    found = measured(tally.readings(), 40)
    assert [found.counts_at(point) for point in (0, 1)] == list(map(counted, states))
