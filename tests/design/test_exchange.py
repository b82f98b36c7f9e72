"""Gate sets on transmons whose ZZ comes from an exchange, judged by a model that is not ours."""

from itertools import product
from pathlib import Path

import coupled_stack as lab
import numpy as np
import pytest

import qeed_lab
from qeed_lab import InputError
from qeed_lab.design import design_gate_sets, layer_errors

PAIR = "q0", "q1"


def true_errors(sets, error):
    """By pair of gates, the worst of eight phases of the second qubit's carrier."""
    config, found = lab.configuration(), {}
    layers = qeed_lab.add_gate_sets(config, sets=sets)
    for names in product(("I", "X90", "X180"), repeat=2):
        own = dict(zip(PAIR, (name.replace("X", "x") for name in names), strict=True))
        samples = [lab.samples_of(config, q, layers.operations[q][g]) for q, g in own.items()]
        frames = [layers.frames[q][g] for q, g in own.items()]
        found[names] = max(error(samples, frames, own.values(), k * np.pi / 4) for k in range(8))
    return found


@pytest.mark.parametrize(("apart", "coupling"), [(420e6, 10.65e6), (110e6, 4e6)])
def test_the_reported_errors_are_those_of_the_exchange(apart, coupling):
    qubits, zz, error = lab.exchange_pair(apart, coupling)
    sets = {q: qeed_lab.load_gate_set(lab.SETS[q]).changed(centre=zz / 2) for q in PAIR}
    truth = true_errors(sets, error)
    inferred = layer_errors(qubits, sets, {PAIR: zz}, rate=4e9).pairs[PAIR]
    assert inferred == pytest.approx(truth, rel=0.15, abs=5e-6)
    stated = layer_errors(qubits, sets, {PAIR: {"zz": zz, "coupling": coupling}}, rate=4e9)
    assert stated.pairs[PAIR] == pytest.approx(inferred, rel=0.01)
    pure = layer_errors(qubits, sets, {PAIR: zz}, rate=4e9, pure_zz=True)
    assert pure.worst < stated.worst / 5
    assert layer_errors(qubits, sets, {PAIR: {"zz": zz, "coupling": 0}}, rate=4e9) == pure


@pytest.mark.slow
@pytest.mark.parametrize(("apart", "coupling"), [(420e6, 10.65e6), (110e6, 4e6)])
def test_designed_sets_hold_what_they_claim(apart, coupling):
    qubits, zz, error = lab.exchange_pair(apart, coupling)
    chip = design_gate_sets(qubits, {PAIR: zz}, duration=64e-9, max_rabi=35e6, rate=1e9)
    worst = max(true_errors(chip, error).values())
    assert chip.ok
    assert worst < 1e-4
    assert worst == pytest.approx(chip.errors.worst, rel=0.15)
    assert "pure_zz" in chip.notes[0]


@pytest.mark.slow
def test_it_says_when_plain_gates_win():
    qubits, zz, _ = lab.exchange_pair(110e6, 1e6)
    chip = design_gate_sets(qubits, {PAIR: zz}, duration=100e-9, max_rabi=25e6, t1=20e-6)
    assert not chip.ok
    assert "plain gates" in chip.reason


def test_without_frequencies_it_says_what_it_assumes_or_asks(qeed):
    Path("q.csv").write_text("name,anharmonicity (MHz)\nq0,-230\nq1,-260\n")
    Path("c.csv").write_text("first,second,zz (kHz)\nq0,q1,20\n")
    command = "design-chip q.csv --couplings c.csv --max-rabi 30MHz --duration 30ns -o sets"
    assert "as pure ZZ" in " ".join(qeed(command)[1].split())
    Path("c.csv").write_text("first,second,zz (kHz),coupling (MHz)\nq0,q1,20,3\n")
    status, _, error = qeed(command)
    assert (status, "frequency" in error) == (2, True)


@pytest.mark.parametrize(
    "coupling", [{"coupling": 3e6}, {"zz": 1e5, "g": 3e6}, {"zz": 1e5, "coupling": np.nan}]
)
def test_a_doubtful_coupling_is_refused(coupling):
    with pytest.raises(InputError, match="coupling of q0 and q1"):
        design_gate_sets(lab.QUBITS, {PAIR: coupling}, max_rabi=30e6)
