import numpy as np
import pytest
import qutip
from support import infidelity, qutip_propagator

from qeed_lab import InputError, load_pulse
from qeed_lab.dynamics import DoubleDot, TransmonPair

PAPER = {"anharmonicity_1": -230e6, "anharmonicity_2": -260e6}
ROOT_SWAP = (
    np.array([[2, 0, 0, 0], [0, 1 + 1j, 1 - 1j, 0], [0, 1 - 1j, 1 + 1j, 0], [0, 0, 0, 2]]) / 2
)
ISWAP = np.array([[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]])
PAULIS = (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
HEISENBERG = (sum(qutip.tensor(sigma, sigma) for sigma in PAULIS) - 1) / 4


def ladders(levels):
    one, a = qutip.qeye(levels), qutip.destroy(levels)
    return qutip.tensor(a, one), qutip.tensor(one, a)


def transmons(apart, coupling):
    a, b = ladders(3)
    bends = -0.115 * a.dag() ** 2 * a**2 - 0.13 * b.dag() ** 2 * b**2
    return bends + apart / 2 * (b.dag() * b - a.dag() * a) + coupling * (a.dag() * b + b.dag() * a)


def beside_a_spectator(pulse, static, levels):
    """1 - F on the dressed states, with each qubit's frame at its mean frequency. GHz and ns."""
    a, b = ladders(levels)
    number = a.dag() * a + b.dag() * b
    energies, vectors = np.linalg.eigh((static + 5 * number).full())
    order = np.argmax(np.abs(vectors[[0, 1, levels, levels + 1]]), axis=1)
    basis = vectors[:, order] * np.sign(vectors[[0, 1, levels, levels + 1], order].real)
    e00, e01, e10, e11 = energies[order]
    drive, own = (e01 - e00 + e11 - e10) / 2, (e10 - e00 + e11 - e01) / 2
    unitary = qutip_propagator(pulse, 2 * np.pi * (static + (5 - drive) * number), b.dag())
    frame = np.exp(2j * np.pi * (own - drive) * pulse.duration * 1e9 * np.array([0, 0, 1, 1]))
    return infidelity(
        frame[:, None] * (basis.conj().T @ unitary @ basis), np.kron(np.eye(2), pulse.gate.unitary)
    )


def test_zz_matches_the_reference_figures():
    pair = TransmonPair(
        frequency_difference=500e6, coupling=np.array([5e6, 10e6, 20e6, 40e6]), **PAPER
    )
    np.testing.assert_allclose(pair.zz / 1e6, [-0.1397, -0.5572, -2.2038, -8.4452], atol=6e-5)
    assert pair.perturbative_zz[0] == pytest.approx(pair.zz[0], rel=2e-3)


def test_a_gate_beside_a_transmon_matches_qutip():
    pulse = load_pulse("R1_7pi_4", drag=0.5, anharmonicity=-260e6)
    ours = TransmonPair(frequency_difference=500e6, coupling=40e6, **PAPER).infidelity(pulse)
    assert ours == pytest.approx(beside_a_spectator(pulse, transmons(0.5, 0.04), 3), abs=1e-7)
    assert ours > 1e-3


def test_a_single_spin_gate_under_exchange_matches_qutip():
    pulse, (a, b) = load_pulse("R1_pi"), ladders(2)
    static = 0.125 * (b.dag() * b - a.dag() * a) + 0.012 * HEISENBERG
    ours = DoubleDot(zeeman_difference=250e6, exchange=12e6).infidelity(pulse)
    assert ours == pytest.approx(beside_a_spectator(pulse, static, 2), abs=1e-7)
    assert ours > 1e-3


def test_root_swap_matches_qutip_and_the_textbook_gate():
    pulse, (a, b) = load_pulse("R1_5pi_2"), ladders(2)
    dots = DoubleDot(zeeman_difference=[0, 5e6], control="exchange")
    expected = qutip_propagator(pulse, np.pi * 5e-3 * (b.dag() * b - a.dag() * a), HEISENBERG)
    np.testing.assert_allclose(dots.propagator(pulse), [ROOT_SWAP, expected], atol=1e-6)
    assert dots.infidelity(pulse)[1] == pytest.approx(infidelity(expected, ROOT_SWAP), abs=1e-7)


def test_iswap_needs_a_negative_area_and_the_full_model_matches_qutip():
    pulse, (a, b) = load_pulse("R1_pi", phase=np.pi), ladders(3)
    ideal = TransmonPair(frequency_difference=0, control="coupler", levels=2, **PAPER)
    np.testing.assert_allclose(ideal.propagator(pulse), ISWAP, atol=1e-6)
    full = TransmonPair(frequency_difference=2e6, control="coupler", **PAPER)
    expected = qutip_propagator(pulse, 2 * np.pi * transmons(2e-3, 0), a.dag() * b)
    expected = expected[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])]
    np.testing.assert_allclose(full.propagator(pulse)[:4, :4], expected, atol=1e-6)
    assert full.infidelity(pulse) == pytest.approx(infidelity(expected, ISWAP), abs=1e-6)


@pytest.mark.parametrize(("pulse", "message"), [("R1_pi", "negative"), ("R1_all_pi", "is real")])
def test_an_impossible_exchange_is_refused(pulse, message):
    with pytest.raises(InputError, match=message):
        DoubleDot(zeeman_difference=0, control="exchange").infidelity(pulse)


@pytest.mark.parametrize("amplitude", [1, -1, 3])
def test_a_coupling_pulse_is_judged_by_the_area_that_it_really_has(amplitude):
    unused = {"anharmonicity_1": -230e6, "anharmonicity_2": -260e6, "levels": 2}
    pair = TransmonPair(frequency_difference=0, control="coupler", **unused)
    assert pair.infidelity(load_pulse("cosine").changed(amplitude=amplitude)) < 1e-12
