"""Several sweeps in one table are never pooled unasked."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from layouts import data_set

import qeed_lab
from qeed_lab import InputError, fit

T = np.linspace(0, 160, 41)
NOISE = np.random.default_rng(0).normal(0, 0.01, (5, 41))
FAST, SLOW = np.exp(-T / 20) + NOISE[0], np.exp(-T / 40) + NOISE[1]
BOTH = {"t_us": np.r_[T, T], "p1": np.r_[FAST, SLOW]}


def t1s(found):
    return [each.values["t1"].value * 1e6 for each in found]


def database():
    rows = zip(np.repeat([0.1, 0.2], 41), *BOTH.values(), strict=True)
    data_set(rows, ("flux", "V"), ("wait", "us")).conn.close()
    return "lab.db"


def grid():
    np.savez("grid.npz", flux=[0.1, 0.2], t_us=T, p1=[FAST, SLOW])
    return "grid.npz"


@pytest.mark.parametrize(
    ("make", "by"),
    [
        (lambda: {"qubit": np.repeat(["q0", "q1"], 41), **BOTH}, "qubit"),
        (lambda: {"flux_V": np.repeat([0.1, 0.2], 41), **BOTH}, "flux"),
        (
            lambda: pd.DataFrame({**BOTH, "power": np.repeat([-3, 0], 41)}).sort_values("t_us"),
            "power",
        ),
        (lambda: {"repetition": np.repeat([0, 1], 41), **BOTH}, "repetition"),
        (lambda: xr.DataArray([FAST, SLOW], {"flux": [0, 1], "t_us": T}), "flux"),
        (database, "flux"),
        (grid, "flux"),
        (lambda: {"t_us": T, "p1_q0": FAST, "p1_q1": SLOW}, "channel"),
        (lambda: {"t_us": T, "left": FAST, "right": SLOW}, "channel"),
        (lambda: {"t_us": T, "run_1": FAST, "run_2": SLOW}, "channel"),
        (
            lambda: {"t_us": T, "q0_i": FAST, "q0_q": NOISE[2], "q1_i": NOISE[3], "q1_q": SLOW},
            "channel",
        ),
    ],
)
def test_two_sweeps_are_asked_about_and_fitted_each(make, by):
    data = make()
    with pytest.raises(InputError, match=f"`by` {by}"):
        fit("t1", data)
    assert t1s(fit("t1", data, by=by)) == pytest.approx([20, 40], rel=0.05)


def test_unlike_sweeps_are_noticed_even_without_a_label():
    with pytest.raises(InputError, match="repeated sweeps differ"):
        fit("t1", BOTH)
    assert t1s(fit("t1", BOTH, by="sweep")) == pytest.approx([20, 40], rel=0.05)


def test_repeats_are_pooled_and_make_the_error_smaller():
    repeats = np.exp(-T / 20) + NOISE
    one = fit("t1", {"t_us": T, "y": repeats[0]}).values["t1"]
    repeats[4, 30:] = np.nan
    wide = fit("t1", {"t_us": T} | {f"rep {k}": y for k, y in enumerate(repeats)})
    long = {"t_us": np.tile(T, 5), "y": repeats.ravel(), "minute": np.repeat(range(5), 41)}
    assert wide.values == fit("t1", long, pool="minute").values
    assert wide.values["t1"].error == pytest.approx(one.error / 5**0.5, rel=0.3)
    assert "11 rows" in wide.warnings[0]


@pytest.mark.parametrize(
    "header", ["t_us,1,2,3", "t_us,p1_0,p1_1,p1_2", "t_us,Trace 1,Trace 2,Trace 3"]
)
def test_numbered_columns_are_repeats_only_if_the_user_says_so(header):
    alike, unlike = np.exp(-T / 20) + NOISE[:3], np.exp(-T / [[20], [30], [40]]) + NOISE[:3]
    np.savetxt("t.csv", np.c_[T, alike.T], delimiter=",", header=header, comments="")
    with pytest.raises(InputError, match="'t.csv', pool='channel'"):
        fit("t1", "t.csv")
    assert t1s([fit("t1", "t.csv", pool="channel")]) == pytest.approx([20], rel=0.03)
    np.savetxt("t.csv", np.c_[T, unlike.T], delimiter=",", header=header, comments="")
    with pytest.raises(InputError, match="`by` channel"):
        fit("t1", "t.csv")
    assert t1s(fit("t1", "t.csv", by="channel")) == pytest.approx([20, 30, 40], rel=0.05)


def test_single_shots_are_counted():
    states = np.random.default_rng(1).random((300, 41)) < np.exp(-T / 20)
    pd.DataFrame({"t_us": np.tile(T, 300), "state": states.ravel() * 1}).to_csv(
        "s.csv", index=False
    )
    counted = fit("t1", {"t_us": T, "counts": states.sum(axis=0), "shots": [300] * 41})
    assert fit("t1", "s.csv").values == counted.values


def test_the_curves_of_interleaved_benchmarking_and_unlike_qubits_stay_apart():
    m, noise = np.repeat([1, 30, 100, 300, 600], 8), NOISE[:2, :40] / 3
    reference, interleaved = 0.5 + 0.5 * np.array([[0.996], [0.99]]) ** m + noise
    with pytest.raises(InputError, match="`by` channel"):
        fit("rb", {"n_cliffords": m, "reference": reference, "interleaved": interleaved})
    both = {"qubit": np.repeat([0, 1], 40), "m": np.r_[m, m], "p1": np.r_[reference, interleaved]}
    with pytest.raises(InputError, match="`by` qubit"):
        fit("rb", both)
    errors = [each.values["error_per_clifford"].value for each in fit("rb", both, by="qubit")]
    assert errors == pytest.approx([2e-3, 5e-3], rel=0.05)


def test_a_chevron_gives_a_table_a_plot_and_json(qeed):
    t, detuning = (a.ravel() for a in np.meshgrid(np.linspace(0, 400, 41), [-6, -3, 0, 3, 6]))
    rate = np.hypot(10, detuning)
    p1 = (10 / rate * np.sin(np.pi * rate * t / 1e3)) ** 2 + NOISE.ravel()
    p1[-41:] = np.nan
    pd.DataFrame({"detuning_MHz": detuning, "duration_ns": t, "p1": p1}).to_csv("c.csv")
    assert qeed("fit rabi c.csv")[0] == 2
    status, out, _ = qeed("fit rabi c.csv --by detuning --json --plot c.png")
    *fits, last = json.loads(out)["fits"]
    assert (status, last["ok"], [each["at"] for each in fits]) == (1, False, [-6, -3, 0, 3])
    found = [each["values"]["rabi_frequency"]["value"] for each in fits]
    assert found == pytest.approx(1e6 * rate[:-41:41], rel=3e-3)
    assert "detuning (MHz)" in qeed("fit rabi c.csv --by detuning")[1]


def test_our_own_run_is_fitted_by_its_outer_axis(sim_ideal):
    sweep = {"T1": {"parameter": "sim.q0.t1", "values": [20e-6, 40e-6]}, "wait": (T / 1e6).tolist()}
    run = qeed_lab.run(
        qeed_lab.Sequence().sweep(**sweep).gate("X180").delay("$wait").measure(), sim_ideal
    )
    assert t1s(fit("t1", run, by="T1")) == pytest.approx([20, 40], rel=0.05)
