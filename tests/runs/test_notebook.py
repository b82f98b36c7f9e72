"""Working at a prompt: stations that stay open, labelled data, and QCoDeS's own loops."""

import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from qcodes import dataset
from qcodes.instrument import Instrument
from qcodes.station import Station
from support import ROOT, edited_station

import qeed_lab
from qeed_lab import InputError, Sequence, open_station
from qeed_lab.instruments import Awg
from qeed_lab.sequences import AwgLimits

FLIP = Sequence(shots=100).gate("X180").measure()


@pytest.fixture(autouse=True)
def nothing_left_open():
    yield
    Instrument.close_all()


@pytest.mark.slow
def test_the_example_notebook_runs_and_draws_its_map():
    notebook = nbformat.read(ROOT / "examples" / "ramsey_against_field.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert any("100%" in output.get("text", "") for output in outputs)
    (folder,) = Path("qeed-data").glob("*_ramsey_map")
    data = qeed_lab.load_run(folder).to_xarray()
    assert data.p1.dims == ("magnet_field", "wait")
    # The fringes are slowest where the field brings the spin back to the drive.
    assert float(data.p1.mean("wait").idxmax()) == pytest.approx(0, abs=6e-6)


def test_a_cell_that_opens_a_station_can_be_run_again():
    first = open_station("sim_ideal")
    second = open_station("sim_ideal")
    assert qeed_lab.run(FLIP, second).p1["q0"][0] > 0.99
    with pytest.raises(InputError, match="has been closed"):
        qeed_lab.run(FLIP, first)
    first.close()
    assert Instrument.exist("awg")
    with open_station("sim_spin"), pytest.raises(InputError, match="already open"):
        open_station("sim_ideal")
    assert not Instrument.exist("awg")


def test_a_station_remembers_its_data_folder(tmp_path, monkeypatch):
    station = open_station("sim_transmon", data_dir="A")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    result, run = qeed_lab.calibrate(station, "rabi"), qeed_lab.run(FLIP, station)
    assert result.run.path.parents[1] == run.path.parents[1] == tmp_path / "A"
    assert not list(Path().iterdir())
    again = open_station("sim_transmon", data_dir=tmp_path / "A")
    assert again.q0.rabi_per_volt() == pytest.approx(364e6, rel=0.01)


def loaded_by_qcodes(file):
    Instrument.close_all()
    station = Station(config_file=file, default=False)
    station.load_all_instruments()
    return station


def test_a_plain_qcodes_station_keeps_its_calibration_under_its_files_name():
    one, other = (edited_station("sim_transmon", to=name) for name in ("one.yaml", "other.yaml"))
    found = qeed_lab.calibrate(loaded_by_qcodes(one), "rabi").changes["q0.rabi_per_volt"][1]
    for file, wanted in (one, found), (other, 350e6):
        station = loaded_by_qcodes(file)
        believed = qeed_lab.run(FLIP, station).measurements[0].setup.qubits["q0"]
        assert believed.rabi_per_volt == station.q0.rabi_per_volt() == wanted
    Instrument.close_all()
    assert open_station(one).q0.rabi_per_volt() == found


def test_a_calibration_with_no_stations_name_is_pointed_to(caplog):
    shutil.copytree(ROOT / "tests/samples/v1/calibration", "qeed-data/calibration")
    qeed_lab.compile_sequence(FLIP, loaded_by_qcodes(edited_station("sim_ideal", to="chip.yaml")))
    assert "rename it to chip" in caplog.text
    by_hand = Station(*loaded_by_qcodes("chip.yaml").components.values(), default=False)
    qeed_lab.compile_sequence(FLIP, by_hand)
    assert "set station.metadata['name']" in caplog.text


def test_a_routines_run_has_its_real_axes_and_results_are_short(sim_ideal):
    result = qeed_lab.calibrate(sim_ideal, ["rabi", "ramsey"], points=21)
    data = result.run.to_xarray("ramsey")
    assert (data.p1.dims, data.delay.units) == (("delay", "quadrature"), "s")
    assert data.reference_p1.sel(reference="cal1").min() > 0.99
    assert result.run.to_xarray().p1.dims == ("amplitude",)
    assert result.run.figure("rabi").axes[0].get_xlabel() == "amplitude (mV)"
    program = qeed_lab.compile_sequence("ramsey", sim_ideal)
    for each in sim_ideal, result.run, *result.run.measurements, program:
        assert len(repr(each)) < 200
    plateau = qeed_lab.run("plateau", sim_ideal).to_xarray()
    assert (plateau.p1.dims, plateau.pulse.values.tolist()) == (
        ("pulse", "offset"),
        ["R1_pi", "cosine"],
    )


def test_dond_takes_a_sequence_as_a_parameter_and_makes_no_folder(sim_ideal):
    dataset.initialise_or_create_database_at("lab.db")
    experiment = dataset.new_experiment("dond", "chip")
    scales = np.linspace(0, 1, 5)
    rabi = Sequence(shots=4000).sweep(scale=scales).gate("X180", amplitude="$scale").measure()
    gains = dataset.LinSweep(sim_ideal.sim.q0.rabi_per_volt, 200e6, 400e6, 3)
    expected = np.sin(np.pi / 2 * np.outer([0.5, 0.75, 1], scales)) ** 2
    for sequence, wanted in (rabi, expected), (Sequence().gate("X180").measure(), expected[:, -1]):
        parameter = qeed_lab.as_parameter(sequence, sim_ideal)
        found = dataset.dond(gains, parameter, exp=experiment, show_progress=False)[0]
        np.testing.assert_allclose(found.to_xarray_dataset().p1_q0, wanted, atol=0.05)
    assert not Path("qeed-data").exists()
    assert not sim_ideal.sim.emulator.outputs_on
    with pytest.raises(InputError, match="gives counts"):
        qeed_lab.as_parameter(FLIP, sim_ideal, quantity="signal").get()


def test_an_outside_awg_with_only_the_abstract_methods_stops(sim_ideal):
    class Plain(Awg):
        channel_count, playing = 2, False
        limits = AwgLimits(16, 10**7, 1, 10**7, 1000, 10**6, 16, 2)

        def connect(self):
            pass

        def upload(self, program):
            pass

        def start(self):
            self.playing = True

        def stop(self):
            self.playing = False

    sim_ideal.close_and_remove_instrument("awg")
    sim_ideal.add_component(awg := Plain("awg", sample_rate=1e9))
    qeed_lab.upload(FLIP, sim_ideal, start=True)
    assert awg.playing
    qeed_lab.stop(sim_ideal)
    assert not awg.playing
    for key, value in ("trigger", "external"), ("reference_clock", "external"):
        awg.configure(**{"trigger": None, key: value})
        with pytest.raises(InputError, match="Plain cannot"):
            qeed_lab.upload(FLIP, sim_ideal)
