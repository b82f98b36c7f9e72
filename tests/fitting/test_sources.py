"""Whatever it was saved as, a sweep gives the clean result, or a question that names the cause."""

import gzip
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from layouts import LAYOUTS
from scipy.io import savemat
from support import write

from qeed_lab import InputError, fit, load_pulse
from qeed_lab.pulses.line_response import load_line_response


def sweep(seed):
    random = np.random.default_rng(seed)
    t = np.arange(41) * random.choice([0.5, 2.5, 5])
    return t, random.binomial(
        1000, 0.02 + 0.95 * np.exp(-t / t[-1] / random.uniform(0.1, 0.3))
    ) / 1000


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_clean_result_or_asks(name, seed):
    t, p = sweep(seed)
    # A signal has even noise, where a population has that of its shots.
    column = {"signal": 2 + p} if name == "complex" else {"p1": p}
    clean, data = fit("t1", {"t_us": t, **column}).values["t1"], LAYOUTS[name](t, p)
    if name.startswith("ask"):
        with pytest.raises(InputError, match=r"has no unit|thousands|which column is the axis"):
            fit("t1", data)
        return
    found = fit("t1", data)
    assert (found.reason, found.reading[0][:5]) == ("", "axis:")
    assert found.values["t1"].value == pytest.approx(clean.value, rel=1e-5)


def test_arrays_may_follow_each_other_and_the_axis_may_be_given_its_unit():
    t, p = sweep(0)
    assert fit("t1", t, p, x_unit="us").values == fit("t1", {"t_us": t, "p1": p}).values
    overruled = fit("t1", {"t_us": t, "p1": p}, x_unit="ns")
    assert overruled.values == fit("t1", {"t_ns": t, "p1": p}).values


@pytest.mark.parametrize(
    "rows",
    [
        't_ns,counts,shots\n0,490,500\n"5,000",377,500',
        "t_ns;counts;shots\n5.000;377;500\n10.000;300;500",
    ],
)
def test_a_mark_that_may_part_thousands_is_asked_about(rows):
    with pytest.raises(InputError, match="thousands separator"):
        fit("t1", write("t.csv", rows))


def test_a_legacy_qcodes_file_keeps_its_unit():
    f = np.linspace(4983, 5023, 81)
    rows = (f"{x}\t{1 / (1 + (x - 5003) ** 2 / 9)}" for x in f)
    path = write("s.dat", "\n".join(["# f\ts", '# "Frequency (MHz)"\t"Signal"', "# 81", *rows]))
    assert fit("spectroscopy", path).values["frequency"].value == pytest.approx(5.003e9)


def test_a_response_without_units_and_a_pulse_that_starts_late_are_refused():
    rows = [f"{f},{1 / np.hypot(1, f / 80)},{-np.arctan(f / 80)}" for f in range(0, 2000, 20)]
    with pytest.raises(InputError, match="'frequency' has no unit"):
        load_line_response(write("line.csv", "\n".join(["frequency,magnitude,phase", *rows])))
    rows = [f"{100.5 + k},{20 * np.sin(np.pi * (k + 0.5) / 50) ** 2}" for k in range(50)]
    with pytest.raises(InputError, match=r"first row is at 100\.5 ns"):
        load_pulse(write("pulse.csv", "\n".join(["time_ns,omega_x_MHz", *rows])))


def test_a_labber_log_of_traces_is_fitted_for_each_step():
    f, named = np.linspace(6.9e9, 7.1e9, 101), h5py.string_dtype()
    lines = np.array([1 - 0.8 / (1 + 2j * (f - centre) / 10e6) for centre in (6.98e9, 7.03e9)]).T
    with h5py.File("vna.hdf5", "w") as file:
        file["Channels"] = np.array(
            [("Flux", "V"), ("S21", "")], [("name", named), ("unitPhys", named)]
        )
        file["Log list"] = np.array([("S21",)], [("channel_name", named)])
        file["Data/Channel names"] = np.array([("Flux", "")], [("name", named), ("info", named)])
        file["Data/Data"] = np.array([0.1, 0.2]).reshape(2, 1, 1)
        file["Traces/S21"], file["Traces/S21_t0dt"] = (
            np.stack([lines.real, lines.imag], 1),
            [[f[0], 2e6]],
        )
        file["Traces/S21"].attrs.update({"complex": True, "x, name": "Frequency", "x, unit": "Hz"})
    found = fit("resonator", "vna.hdf5", by="flux")
    assert [each.values["frequency"].value for each in found] == pytest.approx([6.98e9, 7.03e9])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps([1.0]), "is a pickle"),
        (gzip.compress(b"t,p1"), "gzip archive. .* Unpack"),
        (bytes(range(256)), "not a text file"),
        (b"\x93NUMPY\x01\x00", "may be damaged"),
        (b"\x89HDF\r\n\x1a\n", "may be damaged"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_another_format_is_named_with_the_way_out(content, message):
    Path("data.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        fit("t1", "data.csv")


def test_objects_in_numpy_files_are_never_unpickled():
    class Trap:
        def __reduce__(self):
            return open, ("sprung", "w")

    np.save("a.npy", np.array([Trap(), Trap()]))
    np.savez("b.npz", t=np.array([Trap(), Trap()]))
    for name in "a.npy", "b.npz":
        with pytest.raises(InputError, match="pickled objects"):
            fit("t1", name)
    assert not Path("sprung").exists()


def test_a_file_that_would_expand_past_the_limit_is_refused():
    zeros = np.zeros(14_000_000)
    np.savez_compressed("a.npz", t=zeros)
    savemat("a.mat", {"s": {"t": zeros}}, do_compression=True)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("t", (10**12,), float, chunks=(1000,))
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", zeros.tobytes())
    np.savez("grid.npz", t=np.zeros(5), y=np.zeros((5, 5)))
    for name in "a.npz", "a.mat", "a.h5", "a.xlsx":
        with pytest.raises(InputError, match="expands to more than 100 MB"):
            fit("t1", name)
    with pytest.raises(InputError, match="in only one way"):
        fit("t1", "grid.npz")


def test_of_several_sheets_one_must_be_named():
    with pd.ExcelWriter("two.xlsx") as writer:
        for seed, name in enumerate("AB"):
            pd.DataFrame(dict(zip(["t_us", "p1"], sweep(seed), strict=True))).to_excel(
                writer, sheet_name=name
            )
    with pytest.raises(InputError, match=r"the sheets A \(t_us, p1\), B"):
        fit("t1", "two.xlsx")
    assert fit("t1", "two.xlsx", sheet="B").values == fit("t1", *sweep(1), x_unit="us").values


def test_a_small_table_loads_nothing_heavy():
    code = (
        "import sys; from qeed_lab.cli import main; assert main(['fit', 't1', 'pandas.csv']) == 0;"
        "print({'jax', 'qcodes', 'matplotlib', 'pandas', 'h5py'} & set(sys.modules))"
    )
    LAYOUTS["pandas.csv"](*sweep(0))
    out = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert "axis: t_us\n  signal: p1" in out.stdout
    assert out.stdout.endswith("set()\n")
