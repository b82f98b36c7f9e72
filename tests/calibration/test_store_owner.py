"""Whose calibration a store holds, and what becomes of it outside the program."""

import json
import os
import shutil
from pathlib import Path

import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station
from support import SAMPLES, edited_station

import qeed_lab
from qeed_lab import InputError, open_station
from qeed_lab.calibration import CalibrationStore
from qeed_lab.calibration.store.applying import apply_changes, store_of
from qeed_lab.instruments.station import Bench
from qeed_lab.reports.changes import change_rows

STATED, TUNED, OTHER = 5.1e9, 5.1012e9, 5.1007e9
FLIP = qeed_lab.Sequence(shots=10).gate("X180").measure()


def lab(path="A/lab.yaml"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return Path(edited_station("sim_transmon", to=path)).absolute()


def store(station, errors=None, **settings):
    bench = Bench.of(station)
    apply_changes(bench, "q0", settings, store_of(bench), "test", "", errors or {})


def tune(source, frequency=TUNED, **where):
    with open_station(source, **where) as station:
        store(station, frequency=frequency)


def frequency_of(source, **where):
    with open_station(source, **where) as station:
        return station.q0.frequency()


def released_store(folder):
    shutil.copytree(SAMPLES / "v2/calibration/sim_transmon", folder)
    return pytest.approx(TUNED, abs=5e3)


def test_a_station_is_calibrated_from_any_folder(monkeypatch, qeed):
    file = lab()
    monkeypatch.chdir("A")
    tune("lab.yaml")
    Path("sub").mkdir()
    monkeypatch.chdir("sub")
    assert frequency_of("../lab.yaml") == TUNED
    assert "q0.frequency" in qeed("history --station ../lab.yaml")[1]
    assert "5.1012 GHz" in qeed("diff --station ../lab.yaml")[1]
    assert qeed_lab.track("../lab.yaml").report.parent.samefile("../qeed-data/calibration/lab")
    assert qeed("rollback 0 --station ../lab.yaml")[0] == 0
    monkeypatch.chdir("../..")
    assert frequency_of(file) == STATED


@pytest.mark.parametrize("where", [{}, {"data_dir": "shared"}, {"data_dir": "A/qeed-data"}])
def test_another_folders_file_of_the_same_name_has_its_own(where):
    first, second = lab(), lab("B/lab.yaml")
    tune(first, **where)
    assert frequency_of(second, **where) == STATED
    tune(second, OTHER, **where)
    assert [frequency_of(each, **where) for each in (first, second)] == [TUNED, OTHER]


def test_nor_does_it_resume_the_first_ones_run():
    qeed_lab.calibrate(lab(), "ramsey", points=12)
    with pytest.raises(InputError, match="another station"):
        qeed_lab.calibrate(lab("B/lab.yaml"), "ramsey", resume=True)


def test_a_copied_project_goes_its_own_way_and_a_moved_one_keeps_its_calibration():
    tune(lab())
    shutil.copytree("A", "B")
    assert frequency_of("B/lab.yaml") == TUNED
    tune("B/lab.yaml", OTHER)
    Path("A").rename("C")
    Path("C/lab.yaml").write_text(Path("C/lab.yaml").read_text() + "# moved\n")
    assert (frequency_of("C/lab.yaml"), frequency_of("B/lab.yaml")) == (TUNED, OTHER)


def test_a_file_that_moves_without_its_data_folder_is_known_by_its_text(caplog):
    tune(lab(), data_dir="shared")
    Path("A").rename("B")
    other = edited_station("sim_transmon", ("40 ns", "48 ns"), to="lab.yaml")
    assert frequency_of(other, data_dir="shared") == STATED
    assert "which is gone" in caplog.text
    assert frequency_of("B/lab.yaml", data_dir="shared") == TUNED
    assert frequency_of(lab(), data_dir="shared") == STATED
    Path("deep").mkdir()
    assert frequency_of("B/lab.yaml", data_dir=Path("shared").rename("deep/data")) == TUNED


@pytest.mark.skipif(os.name != "posix", reason="links need a privilege on Windows")
def test_a_link_has_the_calibration_of_its_target():
    tune(lab())
    Path("now.yaml").symlink_to("A/lab.yaml")
    assert frequency_of("now.yaml") == TUNED
    Path("now.yaml").unlink()
    Path("now.yaml").symlink_to(lab("B/lab.yaml"))
    assert frequency_of("now.yaml") == STATED


def test_a_bundled_station_and_a_file_of_its_name_are_two(qeed):
    tune(lab("sim_transmon.yaml"))
    assert frequency_of("sim_transmon") == STATED
    tune("sim_transmon", OTHER)
    assert "5.1007 GHz" in qeed("diff --station sim_transmon")[1]
    assert frequency_of("sim_transmon.yaml") == TUNED


def test_a_station_that_qcodes_loaded_has_its_files_calibration():
    tune(lab())
    for file, wanted in ("A/lab.yaml", TUNED), (lab("B/lab.yaml"), STATED):
        station = Station(config_file=str(file), default=False)
        try:
            station.load_all_instruments()
            qeed_lab.compile_sequence(FLIP, station)
            assert station.q0.frequency() == wanted
        finally:
            Instrument.close_all()


def test_a_released_store_goes_to_the_file_beside_it():
    tuned = released_store("qeed-data/calibration/lab")
    lab("lab.yaml")
    assert (frequency_of(lab()), frequency_of("lab.yaml")) == (STATED, tuned)


def test_with_no_file_beside_it_it_goes_to_the_first_that_opens_it(monkeypatch):
    tuned = released_store("qeed-data/calibration/lab")
    first, second = lab(), lab("B/lab.yaml")
    assert (frequency_of(first), frequency_of(second)) == (tuned, STATED)
    monkeypatch.chdir("B")
    assert frequency_of(first) == tuned


def played(station):
    (measurement,) = qeed_lab.run(FLIP, station).measurements
    stored = CalibrationStore("sim_transmon").version(measurement.calibration_version)
    wanted = {"frequency": STATED, "rabi_per_volt": 350e6} | stored.settings.get("q0", {})
    assert {key: getattr(measurement.setup.qubits["q0"], key) for key in wanted} == wanted
    return stored.number


def test_a_run_names_the_version_that_it_played_after_a_rollback_elsewhere(qeed):
    with open_station("sim_transmon") as station:
        store(station, frequency=TUNED)
        store(station, rabi_per_volt=364e6)
        station.q0.reset_time("500 us")
        qeed("rollback --station sim_transmon")
        assert played(station) == 3
        qeed("rollback 0 --station sim_transmon")
        store(station, t1=80e-6)
        assert (played(station), station.q0.reset_time()) == (5, 500e-6)


def test_so_does_each_step_of_a_calibration():
    def roll_back_once(doing, done, total):
        if (doing, done) == ("fitting ramsey", 1):
            CalibrationStore("sim_transmon").rollback(0)

    with open_station("sim_transmon") as station:
        store(station, rabi_per_volt=364e6)
        result = qeed_lab.calibrate(station, ["ramsey", "t1"], points=12, progress=roll_back_once)
    last = result.run.measurements[-1]
    assert (last.calibration_version, last.setup.qubits["q0"].rabi_per_volt) == (3, 350e6)


def test_a_value_that_is_stored_without_an_error_loses_the_old_one():
    with open_station("sim_transmon") as station:
        store(station, {"frequency": 100.0, "t1": 1e-6}, frequency=OTHER, t1=80e-6)
        store(station, frequency=TUNED)
    assert CalibrationStore("sim_transmon").version().errors == {"q0": {"t1": 1e-6}}


def test_the_newest_files_are_missed(qeed):
    for frequency in TUNED, OTHER, 5.2e9:
        tune("sim_transmon", frequency)
    for number in 2, 3:
        (CalibrationStore("sim_transmon").folder / f"000{number}.yaml").unlink()
    with pytest.raises(InputError, match="qeed rollback 1 .*0003.yaml is missing"):
        frequency_of("sim_transmon")
    listed = json.loads(qeed("history --station sim_transmon --json")[1])["unusable"]
    assert {each["state"] for each in listed} == {"missing"}
    assert "Version 4 is a rollback to 1" in qeed("rollback --station sim_transmon")[1]
    assert frequency_of("sim_transmon") == TUNED


def test_what_a_kill_left_is_tidied_but_not_what_is_being_written():
    tune("sim_transmon")
    folder, run = CalibrationStore("sim_transmon").folder, Path("qeed-data/20260101-000000-001_t1")
    run.mkdir()
    old = [folder / ".tracking.html.0123abcd.tmp", run / ".run.h5.0123abcd.tmp"]
    kept = [run / ".report.html.0123abcd.tmp", run / ".notes.tmp"]
    for path in *old, *kept, folder / ".0002.yaml.0123abcd.tmp":
        path.touch()
    for path in *old, kept[1]:
        os.utime(path, (0, 0))
    frequency_of("sim_transmon")
    assert set(Path("qeed-data").rglob(".*.tmp")) == set(kept)


def test_tracking_starts_after_years_of_checks():
    released_store(folder := Path("qeed-data/calibration/sim_transmon"))
    line = (folder / "checks.jsonl").read_text().splitlines()[0]
    (log := folder / "checks.jsonl").write_text("\n".join([line] * 335_000))
    assert log.stat().st_size > 100e6
    result = qeed_lab.track("sim_transmon")
    log.unlink()
    assert result.ok
    assert 5000 <= len(result.history) < 50_000


def test_checks_that_were_cut_between_two_rows_are_missed(sim_transmon, caplog):
    log = qeed_lab.track(sim_transmon, rounds=2).report.with_name("checks.jsonl")
    log.write_text(log.read_text().splitlines()[0])
    assert len(qeed_lab.track(sim_transmon).history) == 2
    assert "checks.jsonl has lost" in caplog.text


@pytest.mark.parametrize(
    "change", [{"amplitude": 1.000001}, {"duration": 60e-9}, {"z_after": 0.1}, {"phase": 0.1}]
)
def test_a_changed_gate_shows_what_differs(change):
    pulse = qeed_lab.load_pulse("R1_pi")
    pair = [{"iSWAP": each.model_dump(mode="json")} for each in (pulse, pulse.changed(**change))]
    ((name, before, after),) = change_rows({"coupler.gates": tuple(pair)})[1:]
    assert (name, before != after) == (f"coupler.gates.iSWAP.{next(iter(change))}", True)


@pytest.mark.parametrize("spelt", [Path("qeed-data"), "./qeed-data/"])
def test_the_default_folder_may_be_spelt_in_any_way(spelt):
    tune(file := lab())
    assert frequency_of(file, data_dir=spelt) == TUNED


def test_tracking_goes_on_while_a_reader_has_the_marks_open(sim_transmon, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target).stem in ("marks", "checks"):
            raise PermissionError(13, "in use")  # as on Windows
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    assert len(qeed_lab.track(sim_transmon, rounds=2).checks) == 2


def test_a_rollback_past_an_edit_of_the_file_gives_the_value_that_it_names():
    for stated, tuned in ("5.1 GHz", TUNED), ("5.1005 GHz", OTHER):
        edit = (
            "Qubit\n    init:\n      frequency: 5.1 GHz",
            f"Qubit\n    init:\n      frequency: {stated}",
        )
        with open_station(edited_station("sim_transmon", edit)) as station:
            bench = Bench.of(station)
            apply_changes(bench, "q0", {"frequency": tuned}, store_of(bench), "ramsey", "", {})
    CalibrationStore("station.yaml").rollback(1)
    with open_station("station.yaml") as station:
        assert station.q0.frequency() == TUNED
