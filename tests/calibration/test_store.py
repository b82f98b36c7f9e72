import errno
import json
import re
import shutil
from collections import Counter
from pathlib import Path

import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station
from qcodes.validators import Numbers
from support import SAMPLES, edited_station

import qeed_lab
from qeed_lab import InputError, open_station
from qeed_lab.calibration import CalibrationStore
from qeed_lab.files.yaml_text import yaml_text

FREQUENCIES = [5.1e9, 5.1001e9, 5.1002e9, 5.1003e9]
LIMITS = (
    "  readout:\n",
    "    parameters:\n      rabi_per_volt: {limits: [3e8, 3.6e8]}\n  readout:\n",
)


def filled(name="sim_transmon", qubit="q0"):
    store = CalibrationStore(name)
    for frequency in FREQUENCIES[1:]:
        store._record(qubit, {"frequency": (5.1e9, frequency)}, "ramsey", "")
    return store


def frequency_of(source="sim_transmon"):
    with open_station(source) as station:
        return station.q0.frequency()


def ways_back(source, *words):
    with pytest.raises(InputError) as refusal:
        frequency_of(source)
    assert all(word in str(refusal.value) for word in words), refusal.value
    return re.findall(r"`qeed (rollback [^`]+)`", str(refusal.value))


def refuses_every_cut(store, path):
    whole = path.read_bytes()
    assert store.version().settings
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=rf"{path.name}.*qeed rollback {int(path.stem) - 1}"):
            store.version()


def test_a_file_cut_at_any_byte_is_refused():
    store = filled()
    store._record("q0", {"transfer": ([[0, 1], [2, 3]], [[0, 1], [2, 4]])}, "chevron", "")
    refuses_every_cut(store, store.folder / "0004.yaml")


def test_so_is_one_that_the_first_release_wrote():
    shutil.copytree(SAMPLES / "v1" / "calibration", "qeed-data/calibration")
    store = CalibrationStore("station")
    refuses_every_cut(store, store.folder / "0002.yaml")
    gates = {"X180": qeed_lab.load_pulse("cosine").model_dump(mode="json")}
    values = {"q0": {"drag": 0.53125, "gates": gates}}
    head = {"format_version": 1, "number": 1, "time": "", "cause": "drag", "run": ""}
    (store.folder / "0002.yaml").unlink()
    path = store.folder / "0001.yaml"
    path.write_text(yaml_text(head | {"settings": values, "replaces": values}))
    refuses_every_cut(store, path)


def test_a_file_written_by_hand_still_opens():
    (filled().folder / "0004.yaml").write_text("settings: {q0: {frequency: 5.2 GHz}}")
    assert frequency_of() == 5.2e9


@pytest.mark.parametrize(
    "spoil",
    [lambda text: "", lambda text: text.partition("settings")[0], lambda t: t.replace("q0", "q7")],
)
def test_the_way_back_that_is_named_works(qeed, spoil):
    path = edited_station("sim_transmon", to="my chip.yaml")
    store = filled("my chip")
    for name in "0002.yaml", "0003.yaml":
        (store.folder / name).write_text(spoil((store.folder / name).read_text()))
    assert qeed(ways_back(path, "0003.yaml")[0])[0] == 0
    assert frequency_of(path) == FREQUENCIES[1]


def test_a_qubit_that_was_removed_is_dropped_and_the_others_are_kept(qeed):
    filled(qubit="q1")
    filled()
    assert qeed(ways_back("sim_transmon", "0006.yaml", "q1")[-1])[0] == 0
    assert frequency_of() == FREQUENCIES[-1]
    status, _, error = qeed("rollback 0 --only q9 --station sim_transmon")
    assert (status, "q9" in error) == (2, True)


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("settings: [")])
def test_the_other_versions_stay_usable(qeed, spoil):
    store = filled()
    spoil(store.folder / "0002.yaml")
    status, out, _ = qeed("history --station sim_transmon")
    rows = out.splitlines()[1:4]
    assert (status, ["q0.frequency" in row for row in rows]) == (0, [True, False, True])
    assert re.match(r"2 .*(missing|damaged)", rows[1])
    listed = json.loads(qeed("history --station sim_transmon --json")[1])
    assert [[v["number"] for v in listed[key]] for key in ("versions", "unusable")] == [[1, 3], [2]]
    status, out, error = qeed("diff --station sim_transmon --json")
    assert json.loads(out)["changes"]["q0.frequency"]["before"] == FREQUENCIES[1]
    assert (status, "0002.yaml" in error) == (0, True)
    assert qeed("diff 2 3 --station sim_transmon")[0] == 2
    assert (qeed("rollback 2 --station sim_transmon")[0], store.version().number) == (2, 3)
    assert (qeed("rollback --station sim_transmon")[0], frequency_of()) == (0, FREQUENCIES[1])


def test_history_lists_the_folder_once_and_reads_in_proportion(qeed, monkeypatch):
    folder, counts = filled().folder, Counter()
    for number in range(4, 101):
        shutil.copy(folder / "0003.yaml", folder / f"{number:04d}.yaml")
    for name, real in ("open", Path.open), ("glob", Path.glob), ("iterdir", Path.iterdir):

        def counted(path, *arguments, name=name, real=real, **options):
            counts[name] += folder.name in path.parts and path.exists()
            return real(path, *arguments, **options)

        monkeypatch.setattr(Path, name, counted)
    assert qeed("history --station sim_transmon")[0] == 0
    assert counts["glob"] + counts["iterdir"] == 1
    assert 100 <= counts["open"] <= 210


def test_a_fit_beyond_the_limits_is_rejected_and_not_stored(qeed):
    path = edited_station("sim_transmon", LIMITS)
    status, out, _ = qeed("calibrate rabi t1 --json --station", path)
    result = json.loads(out)
    assert (status, result["changes"], CalibrationStore("station").history()) == (1, {}, [])
    assert re.search("rabi_per_volt.*between", result["reason"])
    assert not qeed_lab.load_run(result["run"]).measurements[0].fit["ok"]


def test_a_stored_value_beyond_the_limits_is_refused(qeed):
    filled("station")._record("q0", {"rabi_per_volt": (350e6, 364e6)}, "rabi", "")
    path = edited_station("sim_transmon", LIMITS)
    assert qeed(ways_back(path, "0004.yaml", "rabi_per_volt")[0])[0] == 0
    assert frequency_of(path) == FREQUENCIES[-1]


def test_configure_asks_every_validator_and_changes_all_or_nothing(sim_transmon):
    qubit = sim_transmon.q0
    qubit.t1.add_validator(Numbers(1e-6, 1e-4))
    with pytest.raises(InputError, match="t1"):
        qubit.configure(drag=0.1, t1="200 us")
    assert qubit.drag() == 0.5
    qubit.configure(t1="20 us", anharmonicity=None, drag=0)


def fill_the_disk_for(monkeypatch, *endings):
    def write_text(path, *arguments, real=Path.write_text, **options):
        if any(ending in path.name for ending in endings):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", write_text)


def test_a_full_disk_names_the_store_and_not_only_the_report(sim_transmon, monkeypatch):
    with monkeypatch.context() as patch:
        fill_the_disk_for(patch, ".yaml", ".html")
        with pytest.raises(InputError, match="ramsey.*not stored.*0001.yaml") as failure:
            qeed_lab.calibrate(sim_transmon, "ramsey", points=12)
    assert "report.html" in " ".join(failure.value.__notes__)
    assert sim_transmon.q0.frequency() == 5.1e9
    assert qeed_lab.calibrate(sim_transmon, "ramsey", resume=True).ok
    assert CalibrationStore("sim_transmon").version().cause == "ramsey"


def test_a_report_that_fails_alone_says_what_was_stored(sim_transmon, monkeypatch):
    fill_the_disk_for(monkeypatch, ".html")
    with pytest.raises(InputError, match="report.html.*calibration: q0.frequency.*run.h5"):
        qeed_lab.calibrate(sim_transmon, "ramsey", points=12)


def test_nothing_is_played_for_a_store_that_cannot_take_the_result(sim_transmon):
    (filled().folder / "0003.yaml").write_text("")
    with pytest.raises(InputError, match="qeed rollback 2"):
        qeed_lab.calibrate(sim_transmon, "ramsey")
    assert not list(Path("qeed-data").glob("2*"))


def opened_by_qcodes(file):
    station = Station(config_file=file, default=False)
    station.load_all_instruments()
    return station


@pytest.mark.parametrize(
    ("opened", "initial"),
    [
        (open_station, ""),
        (opened_by_qcodes, "    parameters:\n      frequency: {initial_value: 5.1002e+9}\n"),
    ],
)
def test_a_value_set_by_hand_does_not_cost_the_calibration(opened, initial, caplog):
    file = edited_station("sim_transmon", ("  readout:\n", f"{initial}  readout:\n"))
    try:
        station = opened(file)
        station.q0.frequency(5.1005e9)
        assert qeed_lab.calibrate(station, "ramsey", points=12).ok
    finally:
        Instrument.close_all()
    assert frequency_of(file) == pytest.approx(5.1012e9, abs=5e4)
    assert "edited" not in caplog.text
    assert frequency_of(edited_station("sim_transmon", ("5.1 GHz", "5.1005 GHz"))) == 5.1005e9


def test_a_station_that_a_script_sets_up_keeps_its_calibration():
    def built():
        Instrument.close_all()
        parts = opened_by_qcodes(edited_station("sim_transmon")).components.values()
        station = Station(*parts, default=False)
        station.metadata["name"] = "chip"
        station.q0.rabi_per_volt(355e6)
        return station

    try:
        found = qeed_lab.calibrate(built(), "rabi", points=12).changes["q0.rabi_per_volt"][1]
        qeed_lab.compile_sequence("robust_x180", station := built())
        assert station.q0.rabi_per_volt() == found
    finally:
        Instrument.close_all()


@pytest.mark.parametrize("line", ["frequency: .nan", "frequency: soon", "signal_0: [.inf, 0]"])
def test_history_marks_a_value_that_no_station_could_take(qeed, line):
    (filled().folder / "0004.yaml").write_text(f"settings: {{q0: {{{line}}}}}")
    listed = json.loads(qeed("history --station sim_transmon --json")[1])
    assert [(each["number"], each["state"]) for each in listed["unusable"]] == [(4, "damaged")]
