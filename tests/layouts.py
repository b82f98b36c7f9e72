"""One T1 sweep in the layouts and formats of many labs, each by that format's own writer."""

import h5py
import numpy as np
import openpyxl
import pandas as pd
import xarray as xr
from qcodes import dataset
from scipy.io import savemat
from support import write

LAYOUTS = {}


def layout(function):
    LAYOUTS[function.__name__] = function
    return function


def text(name, header, row, ending="csv"):
    def written(t, p):
        rows = (
            row.format(k=k, us=us, ns=round(us * 1e3), s=us / 1e6, p=y, pc=100 * y)
            for k, (us, y) in enumerate(zip(t, p, strict=True))
        )
        return write(f"data.{ending}", "\n".join([header, *rows]) + "\n")

    LAYOUTS[name] = written


text("frame with its index", "Unnamed: 0,t_us,p1", "{k},{us},{p}")
text("signal first", "p1,t_us", "{p},{us}")
text("bystanders", "timestamp,T (K),Delay (us),p1,note", "17{k:04},0.01,{us},{p},fine")
text("savetxt", "# Delay (us) p1", "{us:.18e} {p:.18e}", "txt")
text("savetxt of several words", "# Wait after pulse (us) p1", "{us:.18e} {p:.18e}", "txt")
text("origin", "Delay,p1\nus,arb. units\nswept,averaged", "{us},{p}")
text("remarks under the header", "t_us,p1\nafter the pulse,of the left qubit", "{us},{p}")
text("qcodes legacy", '# wait\tp1\n# "Delay (us)"\t"P1"\n# 41', "{us}\t{p}", "dat")
text("units in cells", "t,p1", "{us} us,{pc:.10g}%")
text("units in cells, tabs", "t\tp1", "{ns} ns\t{pc:.10g} %")
text("a unit in the last cell", "p1,t", "{p},{ns} ns")
text("units between spaces", "t p1", "{us}us {pc:.10g}%")
text("ask: row numbers by another name", "n,w,p1", "{k},{s},{p}")
text("seconds without a header", "", "{s},{p}")
text("ask: no unit", "t,p1", "{us},{p}")
text("ask: thousands", "t_ns,p1", '"{ns:,}",{p}')


@layout
def mixed_prefixes_and_a_gap(t, p):
    rows = [
        f"{us * 1e3:.10g} ns,{y}" if us < 9 else f"{us} µs,{y}" for us, y in zip(t, p, strict=True)
    ]
    return write("data.csv", "\n".join(["t,p1", *rows, "900 us,nan", "950 us,"]))


def frame(t, p):
    return pd.DataFrame({"t_us": t, "p1": p})


def labelled(t, p):
    return xr.DataArray(p, {"delay": ("delay", t, {"units": "us"})}, name="p1")


LAYOUTS |= {
    "DataFrame": frame,
    "Series": lambda t, p: frame(t, p).set_index("t_us")["p1"],
    "DataArray": labelled,
    "Dataset with a fixed axis": lambda t, p: labelled(t, p).expand_dims(flux=[0.1]).to_dataset(),
    "timedelta": lambda t, p: pd.DataFrame({"t": pd.to_timedelta(t, unit="us"), "p1": p}),
    "dict": lambda t, p: {"t_us": list(t), "p1": list(p), "averages": 1000},
    "pair": lambda t, p: (t / 1e6, p),
    "matrix": lambda t, p: np.c_[t / 1e6, p],
    "complex": lambda t, p: {"t_us": t, "s21": 0.3 + 1j + p * (1 - 2j)},
    "ask: bare microseconds": lambda t, p: np.c_[t, p],
}


def saved(name, save):
    def written(t, p):
        save(name, t, p)
        return name

    LAYOUTS[name] = written


saved("pandas.csv", lambda f, t, p: frame(t, p).to_csv(f))
saved("european.csv", lambda f, t, p: frame(t, p).to_csv(f, sep=";", decimal=","))
saved("pandas.xlsx", lambda f, t, p: frame(t, p).to_excel(f))
saved("rows.npy", lambda f, t, p: np.save(f, [t / 1e6, p]))
saved("records.npy", lambda f, t, p: np.save(f, frame(t, p).to_records(index=False)))
saved("named.npz", lambda f, t, p: np.savez_compressed(f, p1=p, t_us=t, shots_in_all=5))
saved("unnamed.npz", lambda f, t, p: np.savez(f, t / 1e6, p))
saved(
    "plain.mat", lambda f, t, p: savemat(f, {"t_us": t, "p1": p, "who": "a"}, do_compression=True)
)
saved("struct.mat", lambda f, t, p: savemat(f, {"run": {"p1": p[:, None], "t_us": t}}))
saved("xarray.nc", lambda f, t, p: labelled(t, p).to_netcdf(f, engine="h5netcdf"))
saved("classic.nc", lambda f, t, p: labelled(t, p).to_netcdf(f, engine="scipy"))


@layout
def workbook(t, p):
    book = openpyxl.Workbook()
    book.active.append(["Cooldown", 3])
    sheet = book.create_sheet("T1")
    for row in [["Left qubit"], [], ["Delay", "p1"], ["us", "%"], *zip(t, p, strict=True)]:
        sheet.append(list(row))
    for cell in sheet["B"][4:]:
        cell.number_format = "0.0%"
    book.save("book.xlsx")
    return "book.xlsx"


@layout
def plain_hdf5(t, p):
    with h5py.File("plain.h5", "w") as file:
        file["sweep/p1"], file["sweep/wait"] = p, t
        file["sweep/wait"].attrs["units"] = "us"
    return "plain.h5"


def data_set(rows, *axes):
    connection = dataset.connect("lab.db")
    recorder = dataset.Measurement(dataset.new_experiment("lab", "chip", conn=connection))
    for name, unit in axes:
        recorder.register_custom_parameter(name, unit=unit)
    recorder.register_custom_parameter("p1", setpoints=[name for name, _ in axes])
    with recorder.run() as saver:
        for row in rows:
            saver.add_result(*zip([*dict(axes), "p1"], map(float, row), strict=True))
    return saver.dataset


@layout
def qcodes_data_set(t, p):
    return data_set(zip(t, p, strict=True), ("awg_wait", "us"))


@layout
def interrupted_database(t, p):
    data_set([*zip(t, p, strict=True), (900, np.nan)], ("awg_wait", "us")).conn.close()
    return "lab.db"


@layout
def qcodes_export(t, p):
    (found := qcodes_data_set(t, p)).export("netcdf", ".")
    return found.export_info.export_paths["nc"]
