"""A bring-up is one version of the store, and a version can be named by a date."""

import json
import shutil
from datetime import date
from pathlib import Path

import pytest

from qeed_lab import open_station
from qeed_lab.calibration import CalibrationStore
from qeed_lab.calibration.store import versions
from qeed_lab.calibration.store.applying import apply_changes, store_of
from qeed_lab.calibration.store.version_file import read_version
from qeed_lab.calibration.store.versions import one_version
from qeed_lab.instruments.station import Bench

STEPS = {"ramsey": {"frequency": 5.101e9}, "drag": {"drag": 0.4}, "t1": {"t1": 4e-5}}


def take(station, cause):
    bench = Bench.of(station)
    apply_changes(bench, "q0", STEPS[cause], store_of(bench), cause, "a run", {})


@pytest.fixture
def brought_up(sim_transmon):
    """The folder `killed` has the store as it was before the end."""
    with one_version(store_of(Bench.of(sim_transmon)), "tune_up"):
        for cause in STEPS:
            take(sim_transmon, cause)
        shutil.copytree("qeed-data", "killed")
    sim_transmon.close()


def test_it_is_one_version_and_one_file_with_its_steps_inside(brought_up, qeed):
    (version,) = json.loads(qeed("history --station sim_transmon --json")[1])["versions"]
    assert (version["cause"], [s["cause"] for s in version["steps"]]) == ("tune_up", list(STEPS))
    assert version["settings"] == {"q0": {"frequency": 5.101e9, "drag": 0.4, "t1": 4e-5}}
    assert [each.name for each in Path("qeed-data").rglob("0*")] == ["0001.yaml"]
    assert "3 settings of q0, in 3 steps" in qeed("history --station sim_transmon")[1]
    assert "q0.drag" in qeed("history --steps --station sim_transmon")[1]
    assert CalibrationStore("sim_transmon").rollback().settings == {}


@pytest.mark.parametrize(("lost_bytes", "t1"), [(0, 4e-5), (1, None), (40, None)])
def test_a_kill_keeps_every_step_that_was_written(brought_up, lost_bytes, t1):
    (journal,) = Path("killed").rglob("*.steps.jsonl")
    journal.write_bytes(journal.read_bytes()[: -lost_bytes or None])
    for _ in range(2):
        with open_station("sim_transmon", data_dir="killed") as station:
            assert (station.q0.drag(), station.q0.t1()) == (0.4, t1)
    assert not journal.exists()


def test_a_rollback_from_elsewhere_is_not_written_over(sim_transmon):
    with one_version(store := store_of(Bench.of(sim_transmon)), "tune_up"):
        take(sim_transmon, "ramsey")
        take(sim_transmon, "drag")
        CalibrationStore("sim_transmon").rollback(0)
        take(sim_transmon, "t1")
    assert [len(each.steps) for each in store.history()] == [2, 0, 1]
    assert store.version().settings == {"q0": {"t1": 4e-5}}
    assert sim_transmon.q0.frequency() == 5.1e9


def test_a_date_names_the_version_that_was_in_use_then(sim_transmon, qeed, monkeypatch):
    for day, cause in zip((3, 10, 20), STEPS, strict=True):
        now = f"2026-05-{day:02d}T12:00:00"
        monkeypatch.setattr("qeed_lab.calibration.store.versions._now", lambda now=now: now)
        take(sim_transmon, cause)

    def changed(dates):
        return set(json.loads(qeed(f"diff {dates} --station sim_transmon --json")[1])["changes"])

    assert changed("2026-05-10") == {"q0.drag", "q0.t1"}
    assert changed("2026-05-10T13:00") == {"q0.t1"}
    assert changed("2020-01-01 2026-05-11") == {"q0.frequency", "q0.drag"}
    assert CalibrationStore("sim_transmon").rollback(date(2026, 5, 4)).cause == "rollback to 1"
    assert "no date" in qeed("diff 10/05/2026 --station sim_transmon")[2]


def test_zeros_that_a_power_cut_left_cost_no_earlier_step(brought_up):
    (journal,) = Path("killed").rglob("*.steps.jsonl")
    journal.write_bytes(journal.read_bytes()[:-40] + bytes(4096))
    with open_station("sim_transmon", data_dir="killed") as station:
        assert (station.q0.drag(), station.q0.t1()) == (0.4, None)


def test_a_reader_gets_every_step_though_another_opens_the_store_meanwhile(brought_up, monkeypatch):
    def overtaken(path):
        monkeypatch.setattr(versions, "read_version", read_version)
        version = read_version(path)
        versions.take_up(CalibrationStore("sim_transmon", "killed"))
        return version

    monkeypatch.setattr(versions, "read_version", overtaken)
    assert len(CalibrationStore("sim_transmon", "killed").version().steps) == len(STEPS)
