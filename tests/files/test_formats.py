"""Each format gives its numbers, its own metadata, and word of whatever it leaves out."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from qcodes import dataset
from scipy.io import savemat
from support import write

from qeed_lab import InputError, fit
from qeed_lab.tables.sources.formats import read_data
from qeed_lab.tables.sources.labelled import of_object

F = np.linspace(5.995e9, 6.005e9, 21)
S21 = 0.1 * np.exp(0.6j) * (1 - 0.8 / (1 + 2j * (F - 6e9) / 1e6))
S11 = 0.3 - S21
T = np.linspace(0, 100, 41)
PAIRS = {
    "RI": lambda s: (s.real, s.imag),
    "MA": lambda s: (abs(s), np.angle(s, deg=True)),
    "DB": lambda s: (20 * np.log10(abs(s)), np.angle(s, deg=True)),
}


def decay(t, t1=20):
    return np.exp(-t / t1) + np.random.default_rng(t1).normal(0, 0.005, len(t))


def touchstone(name, form, *parameters, f=F):
    rows = np.column_stack([f / 1e6, *(part for s in parameters for part in PAIRS[form](s))])
    np.savetxt(name, rows, header=f"! 20 °C\n# MHz S {form} R 50", comments="", encoding="cp1252")
    return name


def signal(table, name):
    i, q = (table.numbers(table.require(f"{name}_{part}")) for part in "iq")
    return i + 1j * q


def headers(table):
    return [each.header for each in table.columns]


@pytest.mark.parametrize("form", PAIRS)
@pytest.mark.parametrize("ending", ["s2p", "txt"])
def test_touchstone_gives_the_transmission_and_names_the_rest(form, ending):
    path = touchstone(f"a.{ending}", form, S11, S21, S21 / 2, S11 / 2)
    table = read_data(path)
    assert [c.swept for c in table.columns] == [True, False, False]
    assert table.numbers(table.require("frequency (Hz)")) == pytest.approx(F)
    assert signal(table, "S21") == pytest.approx(S21)
    assert "S11, S12, S22" in table.notes[0]
    assert signal(read_data(path, "S12"), "S12") == pytest.approx(S21 / 2)
    assert signal(read_data(path, "S11"), "S11") == pytest.approx(S11)
    with pytest.raises(InputError, match="named with `sheet`: S11"):
        fit("resonator", path, y="S11")


def test_touchstone_of_one_measured_port():
    unused = np.full(len(F), 1e-10)
    one = [touchstone(name, "MA", S11) for name in ("a.s1p", "misnamed.s2p")]
    for path in (*one, touchstone("b.s2p", "DB", S11, unused, unused, unused)):
        assert signal(read_data(path), "S11") == pytest.approx(S11)


def test_touchstone_that_would_lose_rows_is_refused():
    with pytest.raises(InputError, match="must rise"):
        read_data(touchstone("a.s2p", "RI", *[S21] * 4, f=np.roll(F, 10)))
    with pytest.raises(InputError, match="cut short"):
        read_data(write("b.s1p", "# Hz S RI R 50\n1 2 3\n2 3 4\n3 4"))


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_named_as_touchstone_is_never_loaded(protocol):
    class Trap:
        def __reduce__(self):
            return open, ("sprung", "w")

    Path("a.s2p").write_bytes(pickle.dumps(Trap(), protocol) + b"\n# Hz S RI R 50\n")
    with pytest.raises(InputError):
        read_data("a.s2p")
    assert not Path("sprung").exists()


def test_qubits_on_axes_of_their_own_are_channels_whatever_their_units_and_lengths():
    slow = np.linspace(0, 200, 31)
    axes = {"t_a": ("t_a", T, {"units": "us"}), "t_b": ("t_b", slow * 1e3, {"units": "ns"})}
    data = xr.Dataset({"p1_a": ("t_a", decay(T)), "p1_b": ("t_b", decay(slow, 40))}, axes)
    data.to_netcdf("a.nc", engine="h5netcdf")
    with h5py.File("a.h5", "w") as file:
        file["a/t_us"], file["a/p1"], file["b/t_us"] = T, decay(T), slow
        file["b/p1"] = decay(slow, 40)
    for source in data, "a.nc", "a.h5":
        found = [each.values["t1"].value for each in fit("t1", source, by="channel")]
        assert found == pytest.approx([20e-6, 40e-6], rel=0.03)
        with pytest.raises(InputError, match="channel"):
            fit("t1", source)


@pytest.mark.parametrize("labels", [{}, {"ReIm": ["im", "re"]}])
def test_an_axis_of_real_and_imaginary_parts_is_one_signal(labels):
    parts = np.c_[S21.real, S21.imag][:, :: -1 if labels else 1]
    axes = {"f": ("f", F, {"units": "NA"}), **labels}
    table = of_object(xr.Dataset({"y": (("f", "ReIm"), parts), "gain": 3}, axes)).chosen(None)
    assert signal(table, "y") == pytest.approx(S21)
    assert (table.require("f").unit, len(table.columns)) == ("", 3)
    assert table.notes[0].endswith("gain")


def test_matlab_cells_are_read_and_settings_are_named():
    cells = np.array([2e6, T], dtype=object)
    savemat("a.mat", {"Data": decay(T), "Sweep": cells, "Config": {"pad": np.zeros(8)}})
    with h5py.File("b.mat", "w") as file:  # as MATLAB 7.3 lays them out
        file["Data"], file["#refs#/a"], file["#refs#/b"] = decay(T)[None], [[2e6]], T[None]
        file["Config/pad"] = np.zeros(8)
        file["Sweep"] = np.array([[file[f"#refs#/{k}"].ref for k in "ab"]], dtype=h5py.ref_dtype)
    for table in map(read_data, ["a.mat", "b.mat"]):
        assert headers(table) == ["Data", "Sweep_2"]
        assert "Sweep_1" in table.notes[0] and "Config/pad" in table.notes[0]
        assert fit("t1", table.source, x_unit="us").reading[0] == "axis: Sweep_2 in us"


def test_records_of_several_qubits_are_channels():
    records = {f"q{k}": np.rec.fromarrays([T, decay(T, k)], names="t_us,p1") for k in (20, 40)}
    np.savez("a.npz", **records)
    found = [each.values["t1"].value for each in fit("t1", "a.npz", by="channel")]
    assert found == pytest.approx([20e-6, 40e-6], rel=0.03)


def test_two_sweeps_in_one_group_can_each_be_named():
    np.savez("a.npz", f=F, s21=S21, t_us=T, p1=decay(T))
    with h5py.File("a.h5", "w") as file:
        file.create_group("data").update(np.load("a.npz"))
    for path in "a.npz", "a.h5":
        with pytest.raises(InputError, match="sheets") as asked:
            read_data(path)
        assert [len(read_data(path, **each).lines) for each in asked.value.answers] == [21, 41]


def test_points_that_qcodes_took_off_a_grid_keep_both_their_axes():
    axes = {"a": [0.1, 0.2], "t": ("t", [1, 2, 3], {"units": "us"})}
    axes["points"] = ("points", [0, 2, 4, 5], {"compress": "a t"})
    table = of_object(xr.Dataset({"y": ("points", [5, 6, 7, 8])}, axes)).chosen(None)
    assert {c.header: table.numbers(c).tolist() for c in table.columns} == {
        "a": [0.1, 0.1, 0.2, 0.2],
        "t (us)": [1, 3, 2, 3],
        "y": [5, 6, 7, 8],
    }


def test_raw_data_are_taken_before_their_fit_and_unlike_sweeps_are_asked_about():
    with h5py.File("a.h5", "w") as file:
        file["data0/f"], file["data0/s21"] = F, S21
        file["analysis0/f"], file["analysis0/curve"] = F, abs(S21)
    table = read_data("a.h5")
    assert headers(table) == ["f", "s21_i", "s21_q"]
    assert "analysis0" in table.notes[0]
    assert headers(read_data("a.h5", "analysis0")) == ["curve", "f"]
    with h5py.File("a.h5", "a") as file:
        file["decay/t_us"], file["decay/p1"] = T, decay(T)
    with pytest.raises(InputError, match=r"data0 \(f, s21_i, s21_q\), decay") as asked:
        fit("t1", "a.h5")
    assert asked.value.answers[-1] == {"sheet": "decay"}
    assert fit("t1", "a.h5", sheet="decay").values["t1"].value == pytest.approx(20e-6, rel=0.03)


def test_groups_that_share_an_axis_make_one_table():
    with h5py.File("a.h5", "w") as file:
        file["axes/t_us"] = T
        for k, name in enumerate(["q0/i", "q0/q", "q1/i", "q1/q"]):
            file[name] = decay(T, 20 + k)
    assert headers(read_data("a.h5")) == ["t_us", "q0/i", "q0/q", "q1/i", "q1/q"]


def test_unlike_sweeps_in_a_database_or_in_memory_are_picked_by_the_answer_offered():
    connection = dataset.connect("lab.db")
    recorder = dataset.Measurement(dataset.new_experiment("lab", "chip", conn=connection))
    for axis, unit, name in ("f", "Hz", "level"), ("t", "us", "p1"):
        recorder.register_custom_parameter(axis, unit=unit)
        recorder.register_custom_parameter(name, setpoints=[axis])
    with recorder.run() as saver:
        saver.add_result(("f", F), ("level", abs(S21)))
        saver.add_result(("t", T), ("p1", decay(T)))
    for source in saver.dataset, "lab.db":
        with pytest.raises(InputError, match="sheets level") as asked:
            fit("t1", source)
        found = fit("t1", source, **asked.value.answers[-1])
        assert found.values["t1"].value == pytest.approx(20e-6, rel=0.03)
    connection.close()
