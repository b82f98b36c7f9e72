"""A run is appended to, and whatever a kill, a viewer or a full disk leaves of it opens."""

import errno
import os
import re
import shutil
import tempfile
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from qcodes import dataset
from support import SAMPLES

import qeed_lab
from qeed_lab import InputError, Sequence, load_run
from qeed_lab.instruments.readings import Shots, checked_readings, no_readings
from qeed_lab.runs import run_file
from qeed_lab.runs.extending import extended
from qeed_lab.runs.measurement import with_readings
from qeed_lab.runs.run_file import RunWriter

THREE = Sequence().sweep(again=range(3)).gate("X180").measure()


@pytest.fixture
def played(sim_ideal):
    return qeed_lab.run(THREE, sim_ideal, data_dir="first").measurements[0]


def begun(played, qubits, points, shots=20):
    empty = with_readings(played, no_readings(len(qubits)))
    columns = {"x": np.zeros(0), "gate": np.zeros(0, str)}
    about = {"shots": shots, "planned_points": points, "units": {"x": "s", "gate": ""}}
    return replace(empty, routine="scan", qubits=tuple(qubits), columns=columns, **about)


def longer(measurement, random, levels=2):
    shots, qubits, done = measurement.shots, len(measurement.qubits), len(measurement.readings)
    states = random.integers(levels, size=(1, shots, qubits))
    rows = {"x": np.array([1e-9 * done]), "gate": np.array(["X" * (1 + done % 3)])}
    return extended(measurement, checked_readings(Shots(states), "r", 1, shots, qubits), rows, "r")


def contents(run):
    def plain(value):
        if hasattr(value, "per_point"):
            return {name: plain(each) for name, each in vars(value).items()}
        if isinstance(value, dict):
            return {name: plain(each) for name, each in value.items()}
        return value.tolist() if isinstance(value, np.ndarray) else value

    return [
        {each.name: plain(getattr(one, each.name)) for each in fields(one)}
        | {"setup": (dict(one.setup.qubits), dict(one.setup.ports))}
        for one in run.measurements
    ]


def interleaved(writer, played):
    """Three measurements at once, which end in another order. Stops after each write."""
    random, own = np.random.default_rng(1), {}
    for qubits, frequency in ("a", 5.11e9), ("ab", 5.12e9), ("abcd", 5.11e9):
        changed = {"q0": played.setup.qubits["q0"].changed(frequency=frequency)}
        empty = replace(begun(played, qubits, 3), setup=replace(played.setup, qubits=changed))
        own[writer.append(empty)] = empty
        yield
    for step, number in enumerate([0, 2, 1, 1, 0, 2, 1, 2, 0]):
        own[number] = longer(own[number], random, 2 + (step > 4))
        writer.update(own[number], number)
        yield
        if own[number].complete:
            writer.update(replace(own[number], fit={"ok": True, "of": number}), number)
            yield


def test_a_kill_at_any_byte_leaves_every_batch_that_was_saved(played):
    writer, saved = RunWriter("data", "x"), {}
    for _ in interleaved(writer, played):
        journal = writer.run.path.with_suffix(".journal")
        saved[journal.stat().st_size] = contents(writer.run)
    whole, killed = journal.read_bytes(), shutil.copytree(journal.parent, Path("killed"))
    cuts = np.random.default_rng(2).integers(min(saved), len(whole), 40).tolist()
    for cut in (*cuts, *saved, *(size - 1 for size in list(saved)[1:])):
        # After a power cut, the file may have its length and not yet its bytes.
        (killed / journal.name).write_bytes(whole[:cut] + bytes(cut % 2 * 50 * (cut in cuts)))
        assert contents(load_run(killed)) == saved[max(size for size in saved if size <= cut)]
    writer.close()
    assert [each.name for each in journal.parent.iterdir()] == ["run.h5"]
    assert contents(load_run(journal.parent)) == saved[len(whole)]
    with xarray.open_dataset(writer.run.path, engine="h5netcdf", group="measurement_3") as data:
        assert data.qubit_counts.sum("state").values.tolist() == [[20] * 4] * 3
        assert data.outcome_counts.sum() == 60


@pytest.mark.parametrize("lost", [0, 5])
def test_a_killed_run_is_carried_on_and_ends_as_one_file(played, lost):
    first, random = RunWriter("data", "x"), np.random.default_rng(3)
    first.update(longer(begun(played, "a", 2), random), first.append(begun(played, "a", 2)))
    folder = shutil.copytree(first.run.path.parent, Path("killed") / first.run.path.parent.name)
    os.truncate(folder / "run.journal", (folder / "run.journal").stat().st_size - lost)
    with closing(RunWriter("killed", "x")) as second:
        second.reopen("sim_ideal")
        second.update(longer(second.run.measurements[0], random))
        assert contents(load_run(folder)) == contents(second.run)
    assert [each.name for each in folder.iterdir()] == ["run.h5"]
    assert len(load_run(folder).measurements[0].readings) == 2 - bool(lost)


@pytest.mark.parametrize("release", ["v1", "v2"])
def test_a_released_run_that_is_carried_on_keeps_all_that_it_held(played, release):
    folder = Path("data/20260101-000000-001_x")
    folder.mkdir(parents=True)
    stored = load_run(shutil.copyfile(SAMPLES / release / "run.h5", folder / "run.h5"))
    with closing(RunWriter("data", "x")) as writer:
        writer.reopen(stored.measurements[0].snapshot["metadata"]["name"])
        writer.append(played)
        assert contents(load_run(folder))[:-1] == contents(stored)
    assert contents(load_run(folder)) == contents(stored) + contents(writer.run)[-1:]


def test_damage_and_a_missing_journal_are_reported(played, caplog):
    writer = RunWriter("data", "x")
    list(interleaved(writer, played))
    folder = shutil.copytree(writer.run.path.parent, Path("copy"))
    (folder / "run.journal").write_bytes((folder / "run.journal").read_bytes()[:-1] + b"?")
    assert load_run(folder).measurements[0].fit is None
    assert "run.journal is damaged" in caplog.text
    (folder / "run.journal").unlink()
    assert not load_run(folder).measurements[0].complete
    assert "no data without the run.journal" in caplog.text


def test_each_shot_is_written_once_to_the_journal_and_rarely_copied(played):
    random, measurement, copies = np.random.default_rng(4), begun(played, "a", 64, 4000), 0
    writer = RunWriter("data", "x")
    writer.append(measurement)
    journal = writer.run.path.with_suffix(".journal")
    start = journal.read_bytes(), writer.run.path.read_bytes()
    for _ in range(64):
        before, measurement = measurement, longer(measurement, random)
        copies += not np.shares_memory(before.single_shots, measurement.single_shots)
        writer.update(measurement)
    assert copies <= 7
    assert journal.read_bytes().startswith(start[0])
    assert writer.run.path.read_bytes() == start[1]
    assert journal.stat().st_size - len(start[0]) < 1.2 * 64 * 4000


def test_extending_one_measurement_twice_gives_two(played):
    random = np.random.default_rng(5)
    start = longer(longer(begun(played, "a", 9), random), random)
    first = longer(start, random)
    shots = first.single_shots.copy()
    assert not np.array_equal(longer(start, random).single_shots, shots)
    assert np.array_equal(first.single_shots, shots)


def test_a_further_measurement_costs_the_same_on_a_larger_station(played):
    def cost(count):
        qubits = {f"q{k}": played.setup.qubits["q0"] for k in range(count)}
        snapshot = {"instruments": dict.fromkeys(qubits, played.snapshot)}
        sizes = []
        for measurements in 1, 4:
            with closing(RunWriter("data", "x")) as writer:
                for k in range(measurements):
                    qubits |= {f"q{k}": qubits["q0"].changed(frequency=5e9 + k)}
                    setup = replace(played.setup, qubits=dict(qubits))
                    writer.append(replace(played, setup=setup, snapshot=snapshot | {"at": k}))
                journal = writer.run.path.with_suffix(".journal").stat().st_size
            sizes.append(np.array([journal, writer.run.path.stat().st_size]))
        last = load_run(writer.run.path).measurements[-1]
        assert (last.setup.qubits, last.snapshot["at"]) == (qubits, 0)
        return sizes[1] - sizes[0]

    assert (cost(30) < 1.2 * cost(4)).all()


def test_measurements_in_progress_together_each_get_a_data_set(played):
    with closing(RunWriter("data", "x", "lab.db")) as writer:
        list(interleaved(writer, played))
    with closing(dataset.connect("lab.db")) as connection:
        for run_id, number in enumerate([0, 2, 1], 1):
            stored = dataset.load_by_id(run_id, connection)
            name = "p1_a" if number else "p1"
            assert (stored.completed, stored.metadata["qeed_measurement"]) == (True, number + 1)
            found = stored.get_parameter_data()[name][name]
            assert found.tolist() == writer.run.measurements[number].p1["a"].tolist()


@pytest.mark.parametrize(
    ("room", "words", "points"),
    [
        (0, "No space.*It holds nothing.*are in (.*h5)", 0),
        (3, "No space.*only 1 of 3 points. All the data, 2 of 3 points, are in (.*h5)", 2),
        (5, "report.html: No space.*All the data are saved, in (.*h5)", 3),
        (6, "report.html: No space.*All the data are saved, in (.*h5)", 3),
    ],
)
def test_a_full_disk_says_what_was_saved(sim_ideal, monkeypatch, tmp_path, room, words, points):
    def full(path):
        return "qeed-data" in str(path) and next(left, None) is None

    def replace_if_room(scratch, target):
        if full(target):
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(scratch, target)

    def record_if_room(number, before, *rest):
        record = record_of(number, before, *rest)
        if before and full("qeed-data"):
            with next(Path("qeed-data").glob("*/run.journal")).open("ab") as file:
                file.write(record[:-9])
            raise OSError(errno.ENOSPC, "No space left on device")
        return record

    rename, record_of, left = Path.replace, run_file.record_of, iter(range(room))
    monkeypatch.setattr(Path, "replace", replace_if_room)
    monkeypatch.setattr(run_file, "record_of", record_if_room)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    sim_ideal.readout.max_points(1)
    with pytest.raises(InputError, match=words) as caught:
        qeed_lab.run(THREE, sim_ideal)
    assert len(load_run(re.search(words, str(caught.value))[1]).p1["q0"]) == points
    if room == 3:
        assert len(load_run(next(Path("qeed-data").iterdir())).p1["q0"]) == 1
    assert not sim_ideal.sim.emulator.outputs_on
