from dataclasses import replace

import numpy as np
import pytest
import qutip
from qcodes.instrument_drivers.tektronix import TektronixAWG5208
from scipy.integrate import solve_ivp
from support import exact_p1, exact_populations, set_if

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.compiler.program import Entry, Waveform

RATE = 2.5e9


def played_volts(sequence, station):
    program = qeed_lab.compile_sequence(sequence, station)
    end = np.argmax(program.markers(1))
    return program.volts(1)[:end], program.volts(2)[:end]


def test_populations_match_qutip_on_the_same_samples(sim_ideal):
    truth = sim_ideal.sim.q0
    for name, value in (
        ("anharmonicity", -260e6),
        ("t1", 3e-6),
        ("t2", 2e-6),
        ("frequency", 5.102e9),
    ):
        getattr(truth, name)(value)
    sequence = Sequence().gate("Y90").play("Rex_pi").delay(500e-9).gate("X90").measure()
    i, q = played_volts(sequence, sim_ideal)
    drive = np.pi * 0.4 * np.r_[i - 1j * q, 0] / np.sinc(102e6 / RATE)
    times, a, n = np.arange(len(drive)) * 0.4, qutip.destroy(3), qutip.num(3)
    static = 2 * np.pi * (0.102 * n - 0.13 * n * (n - 1))
    terms = qutip.QobjEvo([static, [a.dag(), drive], [a, drive.conj()]], tlist=times, order=0)
    jumps = [np.sqrt(1 / 3000) * a, np.sqrt(2 * (1 / 2000 - 1 / 6000)) * n]
    options = {"atol": 1e-10, "rtol": 1e-10, "nsteps": 10**6, "max_step": 0.2}
    final = qutip.mesolve(terms, qutip.fock_dm(3, 0), times, jumps, options=options).states[-1]
    np.testing.assert_allclose(
        exact_populations(sequence, sim_ideal)[0], final.diag().real, atol=1e-5
    )
    assert 0.05 < final.diag()[1].real < 0.95


def lab_frame_state(i, q, lo, frequency):
    """A transmon under the real voltage I cos - Q sin, with no rotating-wave approximation."""
    n = np.arange(3)
    energies = 2 * np.pi * (frequency * n - 260e6 * n * (n - 1) / 2)
    charge = np.diag(np.sqrt([1, 2]), 1) + np.diag(np.sqrt([1, 2]), -1)

    def slope(t, state, k):
        volts = i[k] * np.cos(2 * np.pi * lo * t) - q[k] * np.sin(2 * np.pi * lo * t)
        turn = np.exp(1j * energies * t)
        return -2j * np.pi * 400e6 * volts * turn * (charge @ (state / turn))

    state = np.array([1, 0, 0], dtype=complex)
    for k in range(len(i)):
        span = k / RATE, (k + 1) / RATE
        state = solve_ivp(slope, span, state, "DOP853", args=(k,), rtol=1e-7, atol=1e-7).y[:, -1]
    return state


@pytest.mark.parametrize("frequency", [100e6, -100e6])
def test_signs_hold_for_the_real_rf_voltage(sim_ideal, frequency):
    set_if(sim_ideal, frequency)
    sim_ideal.sim.q0.anharmonicity(-260e6)
    sim_ideal.q0.configure(anharmonicity=-260e6, gate_duration=16e-9, drag=0.5)

    def state(sequence, detuning=0.0):
        sim_ideal.sim.q0.frequency(5.1e9 + detuning)
        volts = played_volts(sequence.measure(), sim_ideal)
        found = lab_frame_state(*volts, 5.1e9 - frequency, 5.1e9 + detuning)
        simulated = exact_populations(sequence.measure(), sim_ideal)[0]
        np.testing.assert_allclose(simulated, np.abs(found) ** 2, atol=4e-3)
        return found

    def bloch(found):
        return 2 * found[0].conj() * found[1]

    assert bloch(state(Sequence().gate("Y90"))) == pytest.approx(1, abs=0.02)
    assert bloch(state(Sequence().gate("X90"))) == pytest.approx(-1j, abs=0.02)
    assert abs(state(Sequence().gate("X90").rz("90 deg").gate("Y90"))[1]) ** 2 > 0.999
    drags = [state(Sequence().play("cosine", duration=16e-9, drag=d)) for d in (0.5, 0, -0.5)]
    missed = [abs(found[0]) ** 2 for found in drags]
    assert missed[0] < missed[1] / 20 < missed[2] / 40
    moved = [state(Sequence().gate("X180", drive_offset=f), 20e6) for f in (20e6, -20e6)]
    assert abs(moved[0][1]) ** 2 > 0.99 > 0.8 > abs(moved[1][1]) ** 2


def test_the_qubit_sees_what_was_uploaded(sim_ideal):
    program = qeed_lab.compile_sequence(Sequence().gate("X180").measure(), sim_ideal)
    first, *rest = program.shots[0].entries
    q = first.waveforms[2]
    negated = Entry({**first.waveforms, 2: Waveform(-q.codes, q.top_code)})
    found = []
    for entry in first, negated:
        shot = replace(program.shots[0], entries=(entry, *rest))
        sim_ideal.awg.upload(replace(program, shots=(shot,)))
        sim_ideal.awg.start()
        found.append(sim_ideal.sim.populations()[0, 1])
    assert found == pytest.approx([1, 0], abs=1e-3)


def test_relaxation_and_slow_noise_follow_their_closed_forms(sim_ideal):
    waits = np.array([1e-6, 5e-6, 12e-6])
    sweep = Sequence().sweep(t=waits)
    sim_ideal.sim.q0.frequency_noise(30e3)
    ramsey = exact_p1(sweep.gate("X90").delay("$t").gate("X90").measure(), sim_ideal)
    # Each cosine pulse adds about 0.56 of its length to the time of free precession.
    decay = np.exp(-0.5 * (2 * np.pi * 30e3 * (waits + 45e-9)) ** 2)
    np.testing.assert_allclose(ramsey, (1 + decay) / 2, atol=5e-4)
    sim_ideal.sim.q0.t1(20e-6)
    relaxed = exact_p1(sweep.gate("X180").delay("$t").measure(), sim_ideal)
    np.testing.assert_allclose(relaxed, np.exp(-(waits + 20e-9) / 20e-6), atol=2e-4)


def test_readout_is_seeded_and_has_shot_noise_and_assignment_error(sim_ideal):
    sim_ideal.sim.q0.readout_error_1(0.2)
    sequence = Sequence(shots=100).sweep(again=range(300)).gate("X180").measure()

    def read(seed):
        sim_ideal.sim.seed(seed)
        return qeed_lab.run(sequence, sim_ideal).p1["q0"]

    first = read(5)
    assert (first.mean(), first.std()) == pytest.approx((0.8, 0.04), abs=0.007)
    assert (read(5) == first).all()
    assert (read(6) != first).any()


@pytest.mark.parametrize("angle", [np.pi, np.pi / 3])
def test_qcodes_own_driver_plays_a_seqx_on_the_qubit(sim_ideal, angle):
    times = (np.arange(2400) + 0.5) / RATE
    envelope = np.where(times < 40e-9, 1 - np.cos(2 * np.pi * times / 40e-9), 0)
    volts = angle / (2 * np.pi * 40e-9) * envelope / 400e6 * np.exp(2j * np.pi * 100e6 * times)
    marker, low = (abs(times - 100e-9) < 50e-9).astype(int), np.zeros(2400)
    waves = [[np.array([volts.real, marker, low])], [np.array([volts.imag, low, low])]]
    stock = TektronixAWG5208(
        "stock", sim_ideal.sim.serve(lenient=True), visalib="@py", device_clear=False
    )
    try:
        seqx = stock.makeSEQXFile([0], [1], [0], [0], [1], waves, [0.5, 0.5], "theirs")
        stock.sendSEQXFile(seqx, "theirs.seqx")
        stock.loadSEQXFile("theirs.seqx")
        for track, channel in enumerate((stock.ch1, stock.ch2), 1):
            channel.resolution(14)
            channel.setSequenceTrack("theirs", track)
            channel.state(1)
        stock.play()
        assert sim_ideal.sim.populations()[0, 1] == pytest.approx(np.sin(angle / 2) ** 2, abs=1e-3)
    finally:
        stock.close()
