import json
from pathlib import Path

import numpy as np
import pytest
from qcodes import dataset
from support import write

import qeed_lab
from qeed_lab import InputError

TIMES = np.linspace(0, 100, 41)
ONES = np.random.default_rng(0).binomial(1000, 0.02 + 0.95 * np.exp(-TIMES / 20))
ROWS = [f"{t:g},{n / 1000:g}" for t, n in zip(TIMES, ONES, strict=True)]
CLEAN = "\n".join(["t_us,p1", *ROWS]) + "\n"
SIGNAL = (1 + 2j + ONES / 1000 * (0.5 - 1j)) * 1e-3


def table(**columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return write("data.csv", "\n".join([",".join(columns), *rows]))


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("t_us", "Delay (µs)").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("T1 of the left qubit\n\n# cooldown 3\n" + CLEAN.upper().replace("\n", "\n\n")).encode(),
        "\n".join(["t [us],p1", *ROWS[::-1], *ROWS[:5], ",,"]).encode(),
        ("# " + CLEAN.replace(",", " ")).encode(),
    ],
    ids=["bom", "utf-16", "cp1252", "decimal comma", "titles", "unsorted and repeated", "numpy"],
)
def test_tables_as_people_save_them_give_the_clean_result(content):
    Path("saved.csv").write_bytes(content)
    assert (
        qeed_lab.fit("t1", "saved.csv").values
        == qeed_lab.fit("t1", write("clean.csv", CLEAN)).values
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"counts": ONES, "shots": [1000] * 41},
        {"n0": 1000 - ONES, "n1": ONES},
        {"signal_V": -SIGNAL.real},
        {"I (V)": SIGNAL.real, "Q (V)": SIGNAL.imag},
        {"magnitude": abs(SIGNAL), "phase_deg": np.angle(SIGNAL, deg=True)},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_every_kind_of_reading(columns):
    t1 = qeed_lab.fit("t1", table(t_ns=TIMES * 1000, **columns)).values["t1"]
    assert t1.value == pytest.approx(20e-6, abs=3 * t1.error)
    assert t1.error < 0.5e-6


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"t": TIMES, "p1": ONES / 1000}, "has no unit"),
        ({"t_us": TIMES, "a": ONES, "b": ONES, "c": ONES}, "cannot tell which columns"),
        ({"t_us": TIMES, "p1": ONES / 10}, "percentages"),
        ({"t_us": TIMES, "signal": ONES, "phase": ONES}, "neither deg nor rad"),
        ({"t_MHz": TIMES, "p1": ONES / 1000}, "must hold a delay"),
    ],
)
def test_doubt_is_named(columns, message):
    with pytest.raises(InputError, match=message):
        qeed_lab.fit("t1", table(**columns))


def test_options_name_the_columns(qeed):
    table(temperature=ONES * 0, wait_for_us=TIMES, a=ONES, b=ONES[::-1])
    status, out, _ = qeed("fit t1 data.csv --x wait_for_us --y a --json")
    assert (status, json.loads(out)["values"]["t1"]["value"]) == (0, pytest.approx(20e-6, rel=0.05))


@pytest.mark.parametrize("routine", ["t1", "ramsey", "rabi", "drag", "spectroscopy", "rb"])
def test_noise_and_constants_are_rejected(routine):
    x = {"t1": "t_us", "ramsey": "t_us", "spectroscopy": "f_MHz"}.get(routine, "x")
    for seed in range(12):
        y = 0.5 + np.random.default_rng(seed).normal(0, 0.02, 41) * bool(seed)
        assert not qeed_lab.fit(routine, table(**{x: np.arange(1, 42), "p1": y})).ok


@pytest.mark.parametrize(
    ("routine", "x", "curve", "reason"),
    [
        ("t1", "t_us", np.exp(-TIMES / 400), "too short a sweep"),
        ("t1", "t_us", np.exp(-TIMES / 20) * np.cos(TIMES / 5) ** 2, "does not describe"),
        ("rabi", "amp", np.sin(np.pi / 2 * TIMES / 170) ** 2, "pi amplitude lies beyond"),
        ("spectroscopy", "f_MHz", 1 / (1 + (TIMES - 101) ** 2 / 100), "at its edge"),
    ],
)
def test_bad_data_are_rejected_with_the_reason(qeed, routine, x, curve, reason):
    counts = np.random.default_rng(1).binomial(1000, curve)
    status, out, _ = qeed(
        f"fit {routine} --json", table(**{x: TIMES, "counts": counts, "shots": [1000] * 41})
    )
    assert (status, reason in json.loads(out)["reason"]) == (1, True)


def test_counts_of_none_and_of_all_are_fitted():
    counts = np.random.default_rng(2).binomial(1000, np.sin(np.pi / 2 * TIMES / 25) ** 2)
    found = qeed_lab.fit("rabi", table(amp_mV=TIMES, counts=counts, shots=[1000] * 41)).values
    assert {0, 1000} <= set(counts)
    assert found["pi_amplitude"].value == pytest.approx(25e-3, abs=3 * found["pi_amplitude"].error)
    assert 2e-6 < found["pi_amplitude"].error < 5e-5


def test_of_two_drag_minima_the_middle_one_is_chosen_and_the_other_mentioned():
    drags = np.linspace(-1, 2, 61)
    p1 = np.sin(np.pi * (drags - 0.3) / 1.5) ** 2 + np.random.default_rng(3).normal(0, 0.01, 61)
    fit = qeed_lab.fit("drag", table(drag=drags, p1=p1))
    assert fit.values["drag"].value == pytest.approx(0.3, abs=0.005)
    assert "another minimum at 1.8" in fit.warnings[0]


def test_a_labs_qcodes_database_is_read_and_left_unchanged():
    connection = dataset.connect("lab.db")
    recorder = dataset.Measurement(dataset.new_experiment("lab", "chip", conn=connection))
    recorder.register_custom_parameter("delay", unit="us")
    recorder.register_custom_parameter("s21", unit="V", setpoints=["delay"], paramtype="complex")
    with recorder.run() as saver:
        saver.add_result(("delay", TIMES), ("s21", SIGNAL))
    connection.close()
    before = Path("lab.db").read_bytes()
    assert qeed_lab.fit("t1", "lab.db", run_id=1).values["t1"].value == pytest.approx(
        20e-6, rel=0.05
    )
    assert Path("lab.db").read_bytes() == before
    with pytest.raises(InputError, match="cannot read a data set"):
        qeed_lab.fit("t1", "lab.db", run_id=7)
