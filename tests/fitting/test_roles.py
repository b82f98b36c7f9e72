"""A column's role and unit come from its name or the user. Each answer to a question works."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import qeed_lab
from qeed_lab import InputError, fit
from qeed_lab.tables.questions import Question

T, F = np.linspace(0, 100, 41), np.linspace(5.995e9, 6.005e9, 101)
NOISE = np.random.default_rng(0).normal(0, 0.004, (2, 101))
DECAY = np.exp(-T / 20) + NOISE[0, :41]


def notch(centre=6e9):
    return 0.1j * (1 - 0.7 / (1 + 2j * (F - centre) / 1e6) + NOISE[0] + 1j * NOISE[1])


def question(*data, **options):
    with pytest.raises(Question) as raised:
        fit(*data, **options)
    return raised.value


@pytest.mark.parametrize("size", ["dB", "linear"])
@pytest.mark.parametrize("angle", ["deg", "rad"])
@pytest.mark.parametrize("names", [("a", "b"), ("mag", "phase")])
def test_a_magnitude_and_a_phase_in_any_units_give_what_the_quadratures_give(names, size, angle):
    line = notch()
    sizes = 20 * np.log10(abs(line)) if size == "dB" else abs(line)
    data = {"f": F, names[0]: sizes, names[1]: np.angle(line, deg=angle == "deg")}
    stated = {"columns": {"a": "magnitude", "b": "phase"}} if "a" in data else {}
    assert not stated or stated in question("resonator", data).answers
    (answer,) = (
        each
        for each in question("resonator", data, **stated).answers
        if [text.partition(":")[2] for text in each.get("columns", {}).values()] == [size, angle]
    )
    clean = fit("resonator", {"f": F, "s21": line}).values["linewidth"].value
    assert fit("resonator", data, **answer).values["linewidth"].value == pytest.approx(clean, 1e-4)


def test_a_magnitude_beside_an_unnamed_column_is_asked_about():
    data = {"t_us": T, "level (dB)": DECAY, "v_7": DECAY[::-1]}
    assert {"columns": {"level (dB)": "magnitude", "v_7": "phase"}} in question("t1", data).answers


def test_a_decay_in_decibels_is_fitted_as_an_amplitude():
    found = fit("t1", {"t_us": T, "S21 (dB)": 20 * np.log10(0.2 + DECAY)}).values["t1"]
    assert found.value == pytest.approx(20e-6, rel=0.03)


@pytest.mark.parametrize("header", ["it's $HOME", "a=b", 'the "wait"', "-w, left", "two\nlines"])
def test_the_command_and_the_call_work_as_pasted_whatever_the_header(qeed, header):
    pd.DataFrame({header: T, "p1": DECAY}).to_csv("run 7.csv", index=False)
    clean = fit("t1", {"t_us": T, "p1": DECAY}).values["t1"].value
    status, _, error = qeed("fit t1 --json --y p1", "run 7.csv")
    words = next(shlex.split(line) for line in error.splitlines() if "qeed fit" in line)
    assert (status, "--y" in words) == (2, True)
    assert json.loads(qeed("", *words[1:])[1])["values"]["t1"]["value"] == pytest.approx(clean)
    call = next(line for line in str(question("t1", "run 7.csv")).splitlines() if ".fit(" in line)
    assert eval(call.strip(), {"qeed_lab": qeed_lab}).values["t1"].value == pytest.approx(clean)


def test_the_option_overrules_names_and_units():
    data = {"p1 (V)": T, "t_us": DECAY, "signal": DECAY[::-1]}
    found = fit("t1", data, columns={"p1": "axis:us", "t_us": "signal:V"})
    assert found.values["t1"].value == pytest.approx(20e-6, rel=0.03)
    assert "columns left out: signal" in found.reading
    with pytest.raises(InputError, match="Did you mean 'magnitude'"):
        fit("t1", data, columns={"p1": "magnitud"})


@pytest.mark.parametrize("options", [{}, {"x_unit": "GHz"}])
def test_an_absurd_size_is_called_so_whoever_gave_the_unit(options):
    data = {"f (GHz)": F, "s21": notch()}
    asked = question("resonator", data, **options)
    assert "6.005e+18 Hz, which is absurd" in str(asked)
    found = fit("resonator", data, **asked.answers[0]).values["frequency"]
    assert found.value == pytest.approx(6e9, abs=2e4)


def test_unlike_resonators_in_one_table_are_not_pooled():
    data = {"f": np.r_[F, F], "s21": np.r_[notch(), notch(6.001e9)]}
    fits = fit("resonator", data, **question("resonator", data).answers[0])
    assert [each.values["frequency"].value for each in fits] == pytest.approx([6e9, 6.001e9], 1e-5)


def test_two_further_axes_are_asked_about_in_turn():
    flux, power, t = (each.ravel() for each in np.meshgrid([0, 10], [0, 5], T, indexing="ij"))
    p1 = np.exp(-t / (20 + flux + power)) + np.tile(NOISE[0, :41], 4)
    data = {"flux": flux, "power": power, "t_us": t, "p1": p1}
    answer = question("t1", data, **question("t1", data).answers[0]).answers[0]
    found = [each.values["t1"].value for each in fit("t1", data, **answer)]
    assert found == pytest.approx([20e-6, 25e-6, 30e-6, 35e-6], rel=0.03)


def test_a_faint_channel_with_a_result_of_its_own_is_not_dropped():
    data = {"t_us": T, "p1_q0": DECAY, "p1_q1": np.exp(-T / 8) + 5 * NOISE[1, :41]}
    assert {"by": "channel"} in question("t1", data).answers


def test_shots_in_a_column_for_each_state_may_have_any_names():
    shots = np.random.default_rng(1).normal([[0], [3]], 1, (2, 400))
    clean = fit("readout", {"prepared": np.repeat(["g", "e"], 400), "v": shots.ravel()})
    data = dict(zip(("off", "on"), shots, strict=True))
    assert fit("readout", data, **question("readout", data).answers[0]).values == clean.values
    assert clean.values["assignment_fidelity"].value == pytest.approx(0.933, abs=0.03)
