import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, load_run

SCALES = np.linspace(0, 2, 20)
RABI = Sequence(name="rabi").sweep(scale=SCALES).gate("X180", amplitude="$scale").measure()


def failing_at(station, call, error):
    fetch, calls = station.readout.fetch, iter(range(1, 1000))

    def fetch_or_fail():
        if next(calls) == call:
            raise error
        return fetch()

    station.readout.max_points(1)
    station.readout.fetch = fetch_or_fail


def test_a_run_stands_alone_and_opens_in_xarray(sim_ideal):
    run = qeed_lab.run(RABI, sim_ideal)
    measurement = load_run(run.path.parent).measurements[0]
    assert measurement.sequence == RABI
    assert measurement.snapshot["instruments"]["q0"]["parameters"]["frequency"]["value"] == 5.1e9
    with xarray.open_dataset(run.path, engine="h5netcdf") as data:
        expected = np.sin(np.pi / 2 * data.scale) ** 2
        np.testing.assert_allclose(data.p1.sel(qubit="q0"), expected, atol=0.06)
        assert (data.attrs["format_version"], data.attrs["status"]) == (3, "complete")
    assert not sim_ideal.sim.emulator.outputs_on


@pytest.mark.parametrize(
    ("error", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, InstrumentError)]
)
def test_an_interruption_keeps_the_points_and_the_next_run_works(sim_ideal, error, seen):
    failing_at(sim_ideal, 8, error)
    with pytest.raises(seen):
        qeed_lab.run(RABI, sim_ideal)
    (folder,) = Path("qeed-data").iterdir()
    partial = load_run(folder).measurements[0]
    assert (len(partial.readings), partial.complete) == (7, False)
    assert "interrupted after 7 of 20" in (folder / "report.html").read_text()
    assert not sim_ideal.sim.emulator.outputs_on
    assert qeed_lab.run("robust_x180", sim_ideal).p1["q0"][0] > 0.99


def test_a_viewer_in_another_process_does_not_stop_the_run(sim_ideal):
    code = "import h5py, sys; file = h5py.File(sys.argv[1]); print(flush=True); input()"
    viewers = []

    def open_viewer(_, done, total):
        if done == 5:
            (path,) = Path("qeed-data").glob("*/run.h5")
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            viewers.append(subprocess.Popen([sys.executable, "-c", code, path], **pipes))
            viewers[0].stdout.readline()

    sim_ideal.readout.max_points(5)
    run = qeed_lab.run(RABI, sim_ideal, progress=open_viewer)
    viewers[0].communicate(b"\n")
    assert viewers[0].returncode == 0
    assert len(load_run(run.path).p1["q0"]) == 20


def test_a_file_that_cannot_be_replaced_as_on_windows_loses_nothing(sim_ideal, monkeypatch):
    replace = Path.replace

    def refuse(scratch, target):
        if target.name == "run.h5" and target.exists():
            raise PermissionError(13, "in use by another process")
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", refuse)
    assert load_run(qeed_lab.run(RABI, sim_ideal).path).measurements[0].complete


def test_runs_within_one_second_keep_their_order(tmp_path):
    from qeed_lab.runs.run_file import _new_folder

    folders = [_new_folder(tmp_path, name).name for name in ("z: a/b", "m", "a") * 4]
    assert folders == sorted(set(folders))
    assert not set(":/") & set("".join(folders))


def test_users_text_stays_text_in_the_report(sim_ideal):
    name = "<script>alert(1)</script> $x^"
    pulse = qeed_lab.load_pulse("cosine").changed(name=name)
    sequence = Sequence(name=name).sweep(p=[pulse], a=[0, 1]).play("$p", amplitude="$a").measure()
    page = qeed_lab.run(sequence, sim_ideal).report.read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_a_readout_of_the_wrong_shape_is_an_instrument_error(sim_ideal):
    sim_ideal.readout.fetch = lambda: np.zeros(3)
    with pytest.raises(InstrumentError, match=r"shaped \(3,\) for 20 points"):
        qeed_lab.run(RABI, sim_ideal)


def test_a_run_needs_a_measure(sim_ideal):
    with pytest.raises(InputError, match="measure"):
        qeed_lab.run(Sequence().gate("X90"), sim_ideal)
    assert not Path("qeed-data").exists()
