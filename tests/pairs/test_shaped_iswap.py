"""The iSWAP that shapes the coupling and the detuning together, and the lines that carry it."""

import itertools

import numpy as np
import pytest
import qutip
from iswap import BOTH, ISWAP, true_errors
from scipy.special import ndtr
from support import infidelity

import qeed_lab
from qeed_lab import InputError, Sequence, design_pulse, load_pulse, open_station
from qeed_lab.dynamics import TransmonPair

PAIR = {"anharmonicity": -230e6, "anharmonicity_2": -260e6, "frequency_difference": 300e6}
A, B = (qutip.tensor(*each) for each in itertools.permutations([qutip.destroy(3), qutip.qeye(3)]))
N1, N2, HOPPING = A.dag() * A, B.dag() * B, A.dag() * B + B.dag() * A
STEPPING = {"atol": 1e-9, "rtol": 1e-9, "nsteps": 10**6, "method": "dop853"}


@pytest.fixture(scope="module")
def design():
    return design_pulse("iSWAP", duration=70e-9, max_rabi=24e6, detuning=0.9e6, **PAIR)


def qutip_error(pulse, apart=0.0, gain=1.0, bend=0.0):
    """In rad/ns, on the exported samples."""
    table = np.genfromtxt(pulse.save("g.csv", rate=5e9), delimiter=",", names=True)
    first, second = -230e6 + bend, -260e6 + bend
    static = (first * N1 * (N1 - 1) + second * N2 * (N2 - 1) + apart * (N2 - N1)) / 2
    g, difference = (np.r_[table[key], 0] for key in ("omega_x_Hz", "difference_Hz"))
    times = 0.2 * np.arange(len(g))
    terms = qutip.QobjEvo([static, [HOPPING, gain * g / 2], [N2, difference]], tlist=times, order=0)
    made = qutip.propagator(2e-9 * np.pi * terms, times, options=STEPPING)[-1].full()
    one, two = (table[f"phase_{name}_rad"][0] for name in ("first", "second"))
    undone = np.exp(-1j * np.array([0, two, one, one + two]))
    return infidelity(undone[:, None] * made[np.ix_(*[[0, 1, 3, 4]] * 2)], ISWAP)


def test_qutip_confirms_the_design_and_what_it_tolerates(design):
    pulse, bends = design.pulse, {"anharmonicity_1": -230e6, "anharmonicity_2": -260e6}
    errors = [qutip_error(pulse, apart) for apart in (-0.9e6, 0, 0.9e6)]
    assert (design.ok, max(errors) < 1e-4, pulse.max_rabi <= 24e6) == (True, True, True)
    assert max(qutip_error(pulse, gain=1.01), qutip_error(pulse, bend=2e6)) < 5e-4
    model = TransmonPair(frequency_difference=[-0.9e6, 0, 0.9e6], control="coupler", **bends)
    assert model.infidelity(pulse, rate=5e9) == pytest.approx(errors, abs=1e-6)
    assert load_pulse(pulse.save("g.yaml")) == pulse


def test_it_is_refused_where_one_qubit_is_meant(design, sim_ideal):
    design.pulse.save("g.csv", rate=1e9)
    for misuse in (
        lambda: qeed_lab.inspect_pulse(design.pulse),
        lambda: qeed_lab.compile_sequence(Sequence().play(design.pulse), sim_ideal),
        lambda: design.pulse.rescaled(duration=100e-9),
        lambda: load_pulse("g.csv"),
    ):
        with pytest.raises(InputError, match="two qubits"):
            misuse()
    with pytest.raises(InputError, match="frequency_difference"):
        design_pulse("iSWAP", duration=70e-9, max_rabi=24e6, detuning=1e6, anharmonicity=-2e8)


def test_the_benchs_flux_lines_match_qutip_in_continuous_time(design):
    steps = Sequence().gate("X180", qubit="q0").gate("X90", qubit="q1")
    kick = Sequence().play("square", gate="sqrt_iSWAP", duration=12e-9, qubits=BOTH)
    with open_station("sim_flux_pair") as station:
        for qubit in station.sim.q0, station.sim.q1:
            qubit.t2(None), qubit.t1(None)
        station.sim.coupler.zz(0)
        played = steps.play(design.pulse, qubits=BOTH).then(kick).delay(8e-9).measure()
        program = qeed_lab.upload(played, station, start=True)
        ours, truth = station.sim.populations(*BOTH)[0], station.sim.coupler.settings.record
    times, end = np.arange(30, 135, 0.02), np.argmax(program.markers(1))
    ages = times[:, None] - 0.4 * np.arange(end)

    def arriving(channel, late):
        return ndtr((ages - late) / (1.2 / 2.5631)) @ np.diff(
            program.volts(channel)[:end], prepend=0
        )

    shift, tail = arriving(6, 0.4), 0.015 * np.exp(-(times - 30) / 25)
    shift += np.convolve(np.gradient(shift), tail)[: len(times)] - 0.0075 * np.gradient(shift)
    static = 300e6 * N2 + (-231.5e6 * N1 * (N1 - 1) - 258.5e6 * N2 * (N2 - 1)) / 2
    g = np.interp(arriving(5, 0), *np.transpose(truth.transfer))
    terms = qutip.QobjEvo([static, [HOPPING, g], [N2, -996e6 * shift]], tlist=times)
    start = (qutip.basis([3, 3], [1, 0]) + qutip.basis([3, 3], [1, 1])).unit()
    options = STEPPING | {"max_step": 0.2}
    final = qutip.sesolve(2e-9 * np.pi * terms, start, times[[0, -1]], options=options).states[-1]
    theirs = np.abs(final.full().reshape(3, 3)) ** 2
    np.testing.assert_allclose(ours[[0, 2], [2, 0]], theirs[[0, 2], [2, 0]], atol=5e-5)
    # QuTiP starts from a perfect X180, where the bench's leaves an amplitude of 2e-3 behind.
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.slow
def test_tune_up_pair_leaves_a_shaped_gate_whose_error_rb_confirms():
    with open_station("sim_flux_pair") as station:
        result = qeed_lab.calibrate(station, "tune_up_pair")
        fits = {fit.routine: fit.values for fit in result.fits}
        errors = true_errors(station, (-0.9e6, 0, 0.9e6))
    assert result.ok
    for name, truth in {"rise_time": 1.2e-9, "detuning_delay": 0.4e-9, "overshoot": 0.015}.items():
        found = fits["flux_line"][name]
        assert abs(found.value - truth) < 3.5 * found.error < truth
    assert max(errors["worst"], errors["coherent"]) < 1e-3
    shaped, plain = (fits["shaped iSWAP"][f"{name}_error"] for name in ("shaped", "present"))
    assert abs(shaped.value - errors["total"]) < 3 * shaped.error < 3e-3 < plain.value


def test_it_is_refused_on_transmons_of_another_anharmonicity(design):
    with open_station("sim_flux_pair") as station:
        station.q0.anharmonicity(-200e6)
        with pytest.raises(InputError, match="shaped for an anharmonicity"):
            qeed_lab.compile_sequence(Sequence().play(design.pulse, qubits=BOTH), station)
