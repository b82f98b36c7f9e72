"""What a lab that is new to the exports and the check by hand is likely to give them."""

import json
from pathlib import Path

import numpy as np
import pytest
from lab_transmon import Transmon, qua_config
from support import SAMPLES

import qeed_lab
from qeed_lab import InputError
from qeed_lab.workflows import fitting_gate_checks

CHECK = SAMPLES / "v3" / "gate_check"
PLAN = json.loads((CHECK / "check.json").read_text())
COUNT, SHOTS = len(PLAN["sequences"]), PLAN["shots"]
ONES = np.arange(COUNT) * (SHOTS // COUNT)
STATES = np.arange(SHOTS) < ONES[:, None]


@pytest.fixture(scope="module")
def x180():
    return Transmon().x180(40)


def test_a_transmons_anharmonicity_without_its_sign_is_not_read_as_an_inverting_line(x180):
    with pytest.raises(InputError, match="negative for a transmon"):
        qeed_lab.read_qua(qua_config(x180), "xy", anharmonicity="250 MHz")
    qubit = qeed_lab.read_pi_pulse(x180.conj(), 1e9, anharmonicity="250 MHz", inverted=False)
    assert qubit.rabi_per_unit == pytest.approx(310e6, rel=2e-4)


def test_a_negative_drag_does_not_move_an_octaves_tone_to_its_image(x180):
    config = qua_config(x180.conj(), "RF_inputs")
    with pytest.raises(InputError, match="inverted=False, with line_drag=-"):
        qeed_lab.read_qua(config, "xy", anharmonicity="-250 MHz")
    assert qeed_lab.read_qua(config, "xy", anharmonicity="-250 MHz", inverted=True).inverted


@pytest.mark.parametrize("counts", [ONES, ONES / SHOTS, STATES, 2 * STATES.T])
def test_counts_may_be_an_array_in_the_sequences_order(counts, monkeypatch):
    seen = []
    monkeypatch.setattr(fitting_gate_checks, "Observed", lambda *given, **_: seen.append(given))
    monkeypatch.setattr(fitting_gate_checks, "fit_gate_check", lambda *_: None)
    np.save("counts.npy", counts)
    Path("counts.json").write_text(json.dumps(counts.tolist()))
    for source in [counts, "counts.npy", "counts.json"][: 4 - counts.ndim]:
        qeed_lab.fit("gate_check", CHECK, source)
        np.testing.assert_allclose(seen.pop(), [ONES / SHOTS, [SHOTS] * COUNT])


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (ONES[1:], f"has {COUNT} sequences"),
        (np.zeros((COUNT, COUNT)), "One of its axes"),
        (STATES * 1e-3, "Threshold them"),
        (ONES * 5, "For other shots"),
        (ONES / SHOTS - 0.1, "from 0 to 1"),
        (np.full(COUNT, np.nan), "from 0 to 1"),
        ("absent.npy", "cannot be read"),
    ],
)
def test_arrays_that_are_no_counts_are_refused(counts, words):
    with pytest.raises(InputError, match=words):
        qeed_lab.fit("gate_check", CHECK, counts)
