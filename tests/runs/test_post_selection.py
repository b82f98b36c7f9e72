"""Several readings in a shot, with a readout whose loading errors and parities are planted."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import write

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, load_run
from qeed_lab.compiler.schedule import Decoding, Reading
from qeed_lab.fitting.measured import observed_in
from qeed_lab.instruments import Shots
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import Plan, measure
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.runs.selecting import sorted_out

SHOTS = 400
LOADED = [{"acquire": "2 us", "name": "loaded", "keep": 0}, {"delay": "1 us"}]
FLIPS = Sequence(shots=SHOTS).sweep(a=[0, 0.5, 1]).gate("X180", amplitude="$a").measure()
P1 = np.array([0.0, 0.5, 1.0])


def plant(station, wrong=(0.2, 0.2, 0.2), volts=None, p1=P1):
    """A shot that was loaded wrongly gives the opposite result. Returns the readings of both."""
    random, count = np.random.default_rng(1), len(p1)
    loaded = random.random((count, SHOTS)) < np.resize(wrong, count)[:, None]
    both = np.stack([loaded, loaded ^ (random.random((count, SHOTS)) < p1[:, None])], axis=1)
    readout, asked = station.readout, []
    readout.gives_shots = True
    readout.arm_for_shots = lambda qubits, points, shots, readings: asked.append(points)

    def fetch():
        rows = both[(np.arange(asked[-1]) + sum(asked[:-1])) % count].reshape(-1, SHOTS)
        return Shots(rows if volts is None else volts * rows)

    readout.fetch = fetch
    station.q0.configure(prepare=LOADED)
    return both


@pytest.mark.parametrize("max_points", [2, 1000])
def test_counts_are_of_the_kept_shots_and_every_reading_is_saved(sim_ideal, max_points):
    both = plant(sim_ideal)
    sim_ideal.readout.max_points(max_points)
    run = qeed_lab.run(FLIPS, sim_ideal)
    found, kept = load_run(run.path).measurements[0], ~both[:, 0]
    assert found.reading_names == (("loaded", "q0"), ("", "q0"))
    assert np.array_equal(found.all_states, both.swapaxes(1, 2))
    assert found.readings[:, 1].tolist() == (kept & both[:, 1]).sum(axis=1).tolist()
    assert found.p1["q0"][[0, 2]].tolist() == [0, 1]
    assert observed_in(found).shots.tolist() == kept.sum(axis=1).tolist()
    assert (run.kept_share, found.notes) == (kept.mean(), ())
    assert f"kept {kept.mean():.1%}" in run.report.read_text(encoding="utf-8")
    everything = found.post_selected()
    np.testing.assert_allclose(everything.p1["q0"], both[:, 1].mean(axis=1))
    np.testing.assert_allclose(everything.of_reading("loaded").p1["q0"], 1 - found.kept_share)
    assert found.post_selected(loaded=1).p1["q0"][[0, 2]].tolist() == [1, 0]
    data = found.to_xarray()
    assert np.array_equal(data.all_states.sel(reading="loaded q0"), both[:, 0])
    with xarray.open_dataset(run.path) as stored:
        np.testing.assert_allclose(stored.kept_share, data.kept_share)


def test_a_killed_run_holds_every_reading_and_an_outer_sweep_is_selected_too(sim_ideal):
    both = plant(sim_ideal, volts=2e-3)
    sim_ideal.q0.configure(discriminator={"centres": [0, 2e-3]})
    sequence, writer = FLIPS.outer_sweep("q0.reset_time", [1e-4, 2e-4]), RunWriter("runs", "x")
    measure(Plan(sequence), Bench.of(sim_ideal), writer)
    journal = load_run(writer.run.path).measurements[0]
    writer.close()
    for found in journal, load_run(writer.run.path).measurements[0]:
        np.testing.assert_allclose(found.all_signals[3:], 2e-3 * both.swapaxes(1, 2), rtol=1e-6)
        assert np.array_equal(found.kept[3:], ~both[:, 0])
        assert found.of_reading("loaded").p1["q0"].tolist() == [0] * 6
        assert found.to_xarray().p1.values[:, 2].tolist() == [1, 1]


def test_a_share_that_follows_the_sweep_and_a_point_with_no_shot_are_told(sim_ideal):
    plant(sim_ideal, wrong=(0.1, 0.4, 1))
    found = qeed_lab.run(FLIPS, sim_ideal).measurements[0]
    assert "kept no shot at 1 of 3 points, first at point 3" in found.notes[0]
    assert "changes along the sweep, from 0.0%" in found.notes[1]
    assert np.isnan(found.p1["q0"]).tolist() == [False, False, True]
    assert found.panels[-1].title == "Post-selection"


def test_a_run_that_keeps_nothing_says_so_and_a_fit_is_rejected(sim_ideal):
    plant(sim_ideal, wrong=(1, 1, 1))
    run = qeed_lab.run(FLIPS, sim_ideal)
    assert run.measurements[0].notes[0].startswith("post-selection kept no shot. ")
    assert run.measurements[0].post_selected().p1["q0"][0] == 1
    result = qeed_lab.calibrate(sim_ideal, "rabi", shots=SHOTS)
    assert not result.ok
    assert "post-selection kept no shot" in result.fits[0].reason


def test_without_a_threshold_only_the_sequences_own_keep_is_refused(sim_ideal):
    both = plant(sim_ideal, volts=2e-3)
    found = qeed_lab.run(FLIPS, sim_ideal).measurements[0]
    np.testing.assert_allclose(found.readings[:, 0], 2e-3 * both[:, 1].mean(axis=1))
    assert found.kept is None
    assert "not selected by the reading 'loaded'" in found.notes[0]
    sim_ideal.q0.configure(prepare=[])
    own = Sequence(shots=SHOTS).measure(name="first", keep=0).delay("1 us").measure()
    with pytest.raises(InputError, match="no discriminator suits"):
        qeed_lab.run(own, sim_ideal, data_dir="refused")
    assert load_run(next(Path("refused").iterdir())).measurements[0].all_signals.shape == (
        1,
        SHOTS,
        2,
    )


def test_readouts_without_single_shots_refuse(sim_ideal):
    plant(sim_ideal)
    sim_ideal.readout.fetch = lambda: np.ones(6)
    with pytest.raises(InstrumentError, match="did not return Shots"):
        qeed_lab.run(FLIPS, sim_ideal)
    sim_ideal.readout.max_points(1)
    with pytest.raises(InputError, match="2 readings.*max_points is 1"):
        qeed_lab.run(FLIPS, sim_ideal)
    sim_ideal.readout.gives_shots = False
    with pytest.raises(InputError, match="need single shots"):
        qeed_lab.run(FLIPS, sim_ideal)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda s: s.measure(keep=0), "has a `name`"),
        (lambda s: s.measure(name="a", keep=3), "keep"),
        (lambda s: s.measure(name="a").delay("1 us").measure(name="a"), "reads q0 twice"),
        (lambda s: s.measure(name="a").measure(), "too close.*delay of 10 ns"),
        (
            lambda s: (
                s.sweep(k=[0, 1]).choose("$k", [s.measure(name="a"), s]).delay(1e-6).measure()
            ),
            "other readings",
        ),
    ],
)
def test_readings_that_cannot_be_told_apart_are_refused(sim_ideal, build, words):
    with pytest.raises(InputError, match=words):
        qeed_lab.run(build(Sequence()), sim_ideal)


def test_a_decoding_gives_the_xor_of_readings_point_by_point():
    raw = np.array([[[0, 0], [0, 1], [1, 0], [1, 1]]] * 2, np.int8)
    readings = [Reading("parity", "q0", 0), Reading("", "q0", 1)]
    both = Decoding("q0", (("parity", "q0"), ("", "q0")))
    read = sorted_out(raw, readings, ["q0"], {}, [[both], []], as_read=False)
    assert read.single_shots[..., 0].tolist() == [[0, 1, 1, 0], [0, 1, 0, 1]]


def test_the_command_gives_the_kept_share_of_a_qubit_that_survives_its_reading(qeed):
    steps = "[gate: $gate, {measure: q0, name: first, keep: 1}, delay: 1 us, measure]"
    path = write("twice.yaml", f"sweep: {{gate: [I, X90]}}\nsteps: {steps}")
    found = json.loads(qeed("run", path, "--station", "sim_ideal", "--json")[1])
    assert found["p1"] == {"q0": [None, 1]}
    assert found["kept_shares"] == pytest.approx([0, 0.5], abs=0.05)
    assert found["kept_share"] == pytest.approx(0.25, abs=0.03)
    assert "Post-selection kept 2" in qeed("run", path, "--station", "sim_ideal")[1]


def test_a_resumed_routine_keeps_the_readings_that_it_had(sim_ideal):
    sim_ideal.q0.configure(prepare=LOADED)
    sim_ideal.readout.max_points(20)
    fetch, calls = sim_ideal.readout.fetch, []

    def failing():
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return fetch()

    sim_ideal.readout.fetch = failing
    with pytest.raises(KeyboardInterrupt):
        qeed_lab.calibrate(sim_ideal, "rabi", shots=100)
    before = load_run(next(Path().glob("**/run.h5"))).measurements[0]
    result = qeed_lab.calibrate(sim_ideal, "rabi", shots=100, resume=True)
    (found,) = load_run(result.run.path).measurements
    assert (result.ok, len(before.kept), len(found.kept)) == (True, 10, found.planned_points)
    assert np.array_equal(found.all_states[:10], before.all_states)
