"""The check by hand: files out, counts in, and a corrected pulse."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hand_played import (
    angles_left,
    counted,
    fill_in,
    from_plain_data,
    from_qasm,
    on_bench,
    on_paper,
)
from support import SAMPLES, infidelity, replayed, write

import qeed_lab
from qeed_lab.exports.gate_check import read_gate_check
from qeed_lab.fitting.causes import Cause
from qeed_lab.workflows import fitting_gate_checks

SAMPLE = SAMPLES / "v3" / "gate_check"
ALPHA = -260e6


def designed():
    return list(read_gate_check(SAMPLE).pulses.values())


def written(gates, folder="check", **options):
    return qeed_lab.write_gate_check(gates, folder, rate="1 GS/s", **options)


def fitted(folder, seed=0, **truth):
    p0 = on_paper(*from_plain_data(folder), **truth)
    return qeed_lab.fit("gate_check", fill_in(folder, counted(p0, seed)))


def test_three_percent_are_corrected_from_the_plain_data(qeed):
    """The bench's line has faults that the fit does not model, and its qubit is 1.2 MHz off."""
    written(designed(), detuning="2 MHz")
    with qeed_lab.open_station("sim_transmon") as station:
        station.sim.q0.rabi_per_volt(1.03 * station.q0.rabi_per_volt())
        fill_in("check", counted(on_bench(station, *from_plain_data("check")), 0))
        status, output, _ = qeed("fit gate_check check --json")
        result = json.loads(output)
        assert (status, result["is_right"]) == (0, False)
        assert qeed("gate-check --rate 1GS/s -o again", *result["pulses"])[0] == 0
        assert np.all(angles_left(station, "check", "check") > 0.025)
        assert np.abs(angles_left(station, "check", "again")).max() < 1e-3
    values = {name: each["value"] for name, each in result["values"].items()}
    assert values["x180_factor"] == pytest.approx(1 / 1.03, abs=1e-3)
    assert values["frequency_offset"] == pytest.approx(1.2e6, abs=20e3)
    assert values["x180_plateau_low"] < -2e6 < 2e6 < values["x180_plateau_high"]


@pytest.mark.slow
def test_three_percent_are_corrected_from_the_openqasm(sim_ideal):
    """R1_5pi_2 turns five times as far as its gate, for a change of amplitude."""
    written(["R1_pi", qeed_lab.load_pulse("R1_5pi_2", duration="80 ns")], prefix="robust_")
    sim_ideal.sim.q0.rabi_per_volt(1.03 * sim_ideal.q0.rabi_per_volt())
    ones = counted(on_bench(sim_ideal, *from_qasm("check")), 0).tolist()
    fit = qeed_lab.fit("gate_check", "check", [{"1": n, "0": 2000 - n} for n in ones])
    assert [1.03 * pulse.amplitude for pulse in fit.pulses] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.slow
def test_the_circuits_hold_the_plain_datas_sequences_and_the_usual_gates():
    written([qeed_lab.load_pulse("wide_X180").changed(z_after=0.2)], detuning="2 MHz")
    plain = on_paper(*from_plain_data("check"), gain=1.02, detuning=1e6)
    np.testing.assert_allclose(on_paper(*from_qasm("check"), gain=1.02, detuning=1e6), plain)
    (path,) = Path("check/circuits").glob("*_axes_1_sin.qasm")
    assert "gate y90 q { U(pi/2, 0*pi/2, 0*pi/2) q; }" in path.read_text()
    assert "gate minus_x180 q { U(pi, 1*pi/2, -1*pi/2) q; }" in path.read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "detuning", "inverted"), [(0.9, 2e6, False), (1.1, -3e6, True)])
def test_ten_percent_have_no_alias_and_the_next_round_is_right(gain, detuning, inverted):
    truth = {"gain": gain, "anharmonicity": ALPHA, "q_sign": -1 if inverted else 1}
    folder = written(designed(), inverted=inverted, detuning="1 MHz")
    first = fitted(folder, detuning=detuning, **truth)
    assert [gain * pulse.amplitude for pulse in first.pulses] == pytest.approx([1, 1], abs=1e-3)
    assert not first.is_right
    assert fitted(written(first.pulses, "again", inverted=inverted), 1, **truth).is_right


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cosine", "wide_X180"])
def test_a_pulse_without_drag_gets_it_and_a_forgotten_anharmonicity_is_named(name):
    pulse = qeed_lab.load_pulse(name, duration="48 ns")
    assert "anharmonicity" in fitted(written(pulse, "forgotten"), anharmonicity=ALPHA).reason
    fit = fitted(written(pulse, anharmonicity=ALPHA), gain=1.02, anharmonicity=ALPHA)
    made = replayed(1.02 * fit.pulses[0].sample(1e9), 1e-9, 0, ALPHA, 4)
    error = infidelity(made, pulse.gate.unitary)
    assert error == pytest.approx(fit.values["x180_corrected_error"].value, rel=0.1, abs=5e-6)
    assert error < fit.values["x180_error"].value / 10


@pytest.mark.slow
@pytest.mark.parametrize("is_plain", [False, True])
def test_the_wrong_sign_of_q_is_named(is_plain):
    gates = qeed_lab.load_pulse("cosine", drag=0.5, anharmonicity=ALPHA) if is_plain else designed()
    fit = fitted(written(gates), gain=1.03, anharmonicity=ALPHA, q_sign=-1)
    assert "Q has the wrong sign" in fit.reason
    assert not fit.pulses


@pytest.mark.slow
def test_decay_missing_rows_and_counts_in_the_wrong_rows():
    plan = from_plain_data(written("wide_X180"))
    p0, lengths = on_paper(*plan, gain=1.05), np.array([len(names) for _, names in plan[2]])
    names = [each.name for each in read_gate_check(Path("check")).sequences]

    def fit(p0, without=()):
        # State 0 reads as 1 here, which must not matter.
        counts = ({"1": 2000 - n, "0": n} for n in counted(p0, 1).tolist())
        kept = {k: each for k, each in zip(names, counts, strict=True) if k not in without}
        return qeed_lab.fit("gate_check", "check", kept)

    decayed = fit(0.5 + (p0 - 0.5) * np.exp(-lengths / 60), ["x180_angle_4_sin", "ground_0_cos"])
    assert decayed.values["x180_factor"].value == pytest.approx(1 / 1.05, abs=1e-3)
    assert "2 of the" in decayed.warnings[0]
    assert "x90_angle" in fit(p0, [k for k in names if "x90_angle" in k and "sin" in k]).reason
    assert fit(np.roll(p0, 1)).cause is Cause.MISFIT
    assert fit(np.full(len(p0), 0.4)).cause is Cause.NO_SIGNAL


@pytest.mark.slow
def test_the_stored_check_opens_and_gives_what_it_gave():
    shutil.copytree(SAMPLE, "stored")
    fit = qeed_lab.fit("gate_check", "stored/counts.csv")
    assert fit.values["x180_factor"].value == pytest.approx(1 / 1.03, abs=1e-3)
    written(designed())
    for name in "circuits/01_frequency_1_cos.qasm", "circuits/14_x180_angle_2_sin.qasm":
        assert Path("check", name).read_text() == (SAMPLE / name).read_text()


def test_counts_in_every_form_are_read_alike(monkeypatch):
    monkeypatch.setattr(
        fitting_gate_checks,
        "fit_gate_check",
        lambda _, rows, data: (rows.tolist(), np.round(data.y, 9).tolist()),
    )
    names = [each.name for each in read_gate_check(written("cosine")).sequences]
    ones = [25 * k for k in range(len(names))]
    expected = list(range(len(names))), [n / 2000 for n in ones]
    qiskit = [{"0": 2000 - n, "1": n} if n else {"0": 2000} for n in ones]
    rows = [f"{n / 20:.2f};{k};2000".replace(".", ",") for k, n in zip(names, ones, strict=True)]
    for counts in (
        [fill_in("check", ones)],
        [qiskit],
        [qiskit, write("qiskit.json", json.dumps(qiskit))],
        [write("shuffled.csv", "\n".join(["P1 (%);Sequence;Shots", *rows[::-1]]))],
        [{"sequence": names, "p1": expected[1], "shots": [2000] * len(names)}],
    ):
        assert qeed_lab.fit("gate_check", "check", *counts) == expected
    assert qeed_lab.fit("gate_check", fill_in("check", ["", *ones[1:]]))[0] == expected[0][1:]


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ("ground_0_cos,2000,", "either a column `ones`"),
        ("ground_0_cos,2000,0.31", "a share belongs under `p1`"),
        ("ground_0_cos,2000,2001", "a part of the row's shots"),
        ("ground_1_cos,2000,3", "line 2: unknown sequence"),
        ("ground_0_cos,2000,3\nground_0_cos,2000,4", "line 3: ground_0_cos has counts already"),
        ([{"0": 5}], "the list has 1 items"),
        ({"ground_0_cos": {"01": 5}}, "one qubit's counts"),
    ],
)
def test_counts_that_cannot_be_read_are_refused(counts, words):
    if isinstance(counts, str):
        counts = write("counts.csv", f"sequence,shots,ones\n{counts}\n")
    with pytest.raises(qeed_lab.InputError, match=words):
        qeed_lab.fit("gate_check", SAMPLE, counts)


def test_counts_are_never_overwritten_or_left_beside_other_pulses():
    before = fill_in(written("cosine"), range(73)).read_text()
    assert (written("cosine") / "counts.csv").read_text() == before
    with pytest.raises(qeed_lab.InputError, match="holds another check"):
        written("wide_X180")
    with pytest.raises(qeed_lab.InputError, match="Give pulses for X180 and X90"):
        written("wide_H", "other")
