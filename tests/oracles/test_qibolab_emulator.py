"""Our routines and our bench against Qibolab's own emulator, which shares no code with them."""

import numpy as np
import pytest

qibolab = pytest.importorskip("qibolab", reason="it is in the extra `oracles`")

import qibolab_emulator as trials  # noqa: E402
import qutip  # noqa: E402
from oracles.emulated_platform import FREQUENCY, platform  # noqa: E402


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def excited(own):
    """After pulses with several phases, turns of the frame, and short and long waits."""
    qubit, ((_, x180),) = own.qubits[0], own.natives.single_qubit[0].RX
    steps = []
    for k, wait in enumerate((7, 0, 60)):
        pulse = x180.model_copy(update={"amplitude": 0.4 * x180.amplitude, "relative_phase": k})
        steps += [pulse, qibolab.VirtualZ(phase=0.3), qibolab.Delay(duration=wait)]
    look = qibolab.Acquisition(duration=5)
    sequence = qibolab.PulseSequence([(qubit.drive, step) for step in steps])
    sequence |= qibolab.PulseSequence([(qubit.acquisition, look)])
    return own.execute([sequence], nshots=1, averaging_mode=qibolab.AveragingMode.CYCLIC)[look.id]


@pytest.mark.parametrize(("t1", "within"), [(1.0, 5e-6), (10e-6, 5e-5)])
def test_the_quick_engine_gives_what_the_stock_one_does(t1, within, monkeypatch):
    solve, finer = qutip.mesolve, {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**7}
    monkeypatch.setattr(qutip, "mesolve", lambda *a, options: solve(*a, options=options | finer))
    stock, quick = (
        excited(platform(FREQUENCY + 3e6, 1.07, t1=t1, t2=0.7 * t1, quick=each))
        for each in (False, True)
    )
    assert 0.05 < stock < 0.95
    assert quick == pytest.approx(stock, abs=within)


def test_its_slow_noise_is_the_mean_over_the_emulators_frequency():
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    each = [excited(platform(FREQUENCY + 2e6 * node)) for node in nodes]
    noisy = excited(platform(frequency_noise=2e6))
    assert noisy == pytest.approx(np.average(each, weights=weights), abs=2e-3)
    assert abs(noisy - excited(platform())) > 0.03


def test_our_bench_has_the_emulators_populations():
    apart = trials.beside_our_bench()
    # The counter-rotating term, which our bench drops, moves the last level of a ladder.
    assert apart.pop("state 2") < 1.5e-3
    assert max(apart.values()) < 3e-4


def assert_is_our_models(plateau, within):
    """`within` is on the root of the error, in which a miscalibration adds up."""
    np.testing.assert_allclose(plateau.emulated, plateau.modelled, rtol=0.02, atol=3e-6)
    np.testing.assert_allclose(plateau.emulated**0.5, plateau.promised**0.5, atol=within)


def test_the_tune_up_track_and_plateau_find_what_is_planted():
    pulls, plateau = trials.tune_up(0)
    assert max(map(abs, pulls.values())) < 4, pulls
    assert_is_our_models(plateau, 2e-3)


def test_robust_gates_have_our_models_plateau():
    for plateau in trials.robust_gates(0):
        assert plateau.pulse.name.startswith("robust")
        assert not any(plateau.pulse.virtual_z)  # or it could not be a native gate
        assert_is_our_models(plateau, 4e-3)
        assert plateau.emulated[np.abs(trials.DETUNINGS) <= 1e6].max() < 1e-4
