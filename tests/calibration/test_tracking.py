import json
from pathlib import Path

import pytest
from support import edited_station

import qeed_lab
from qeed_lab import InputError, track
from qeed_lab.calibration import CalibrationStore

TUNED = {"frequency": 5.1012e9, "rabi_per_volt": 364e6, "drag": 0.54, "t2": 90e-6, "t2_star": 20e-6}
LOG = Path("qeed-data/calibration/sim_transmon/checks.jsonl")


@pytest.fixture
def tuned(sim_transmon):
    sim_transmon.q0.configure(**TUNED)
    return sim_transmon


def test_only_what_has_moved_is_repaired(tuned):
    assert (track(tuned).changes, CalibrationStore("sim_transmon").history()) == ({}, [])
    tuned.sim.q0.frequency(5.1012e9 - 800e3)
    result = track(tuned)
    assert result.changes == {"q0.frequency": (5.1012e9, pytest.approx(5.1004e9, abs=15e3))}
    assert result.shots < 4000
    tuned.sim.q0.rabi_per_volt(364e6 * 1.06)
    result = track(tuned)
    assert result.changes == {"q0.rabi_per_volt": (364e6, pytest.approx(364e6 * 1.06, rel=2e-3))}
    assert [len(axes.lines) > 1 for axes in result.figure().axes] == [True, True]
    assert "Checks: 3. With a repair: 2." in result.report.read_text()


@pytest.mark.parametrize(("offset", "gain"), [(6e6, 1), (-90e6, 0.6), (0, 1.33)])
def test_a_move_beyond_the_checks_reach_is_searched_for(tuned, offset, gain):
    tuned.sim.q0.frequency(5.1012e9 + offset)
    tuned.sim.q0.rabi_per_volt(364e6 * gain)
    assert track(tuned).ok
    assert tuned.q0.frequency() == pytest.approx(5.1012e9 + offset, abs=20e3)
    assert tuned.q0.rabi_per_volt() == pytest.approx(364e6 * gain, rel=3e-3)


def test_a_lost_qubit_is_said_to_be_and_changes_nothing(qeed):
    path = edited_station("sim_transmon", ("364 MHz", "1 kHz"))
    status, out, _ = qeed("track --json --shots 50 --station", path)
    result = json.loads(out)
    assert (status, result["changes"], result["checks"][0]["frequency"]) == (1, {}, None)
    assert result["reason"].startswith("q0: no signal")


def test_it_keeps_its_pace_with_outputs_off_and_survives_an_interruption(tuned, monkeypatch):
    waits = []

    def sleep(seconds):
        assert not tuned.sim.emulator.running
        waits.append(seconds)
        if len(waits) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("qeed_lab.workflows.tracking.wait", sleep)
    with pytest.raises(KeyboardInterrupt):
        track(tuned, every="1 h")
    assert waits == pytest.approx([3600, 3600], abs=100)
    assert "Checks: 2." in LOG.with_name("tracking.html").read_text()
    (folder,) = Path("qeed-data").glob("2*")
    assert [each.complete for each in qeed_lab.load_run(folder).measurements] == [True, True]
    assert len(track(tuned, duration="30 s").checks) == 1


def test_a_history_that_was_cut_short_loses_only_that_line(tuned, caplog):
    track(tuned, rounds=2)
    LOG.write_text(LOG.read_text()[:-20])
    assert len(track(tuned).history) == len(track(tuned).history) - 1 == 2
    assert "from line 2" in caplog.text


@pytest.mark.parametrize("bad", [{"every": "5 MHz"}, {"rounds": 0}, {"qubit": "q9"}, {"shots": 0}])
def test_bad_options_are_refused_before_anything_is_played(sim_ideal, bad):
    with pytest.raises(InputError):
        track(sim_ideal, **bad)
    assert not Path("qeed-data").exists()
