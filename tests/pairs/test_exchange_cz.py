"""The native CZ of a barrier alone, judged by QuTiP on the volts that are played."""

from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
import qutip
from scipy.ndimage import gaussian_filter1d
from support import infidelity, write

import qeed_lab
from qeed_lab import Gate, InputError, Sequence, open_station
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.design.cz import design_cz_for
from qeed_lab.design.cz_forms import cz_errors
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses.composed_gates import COMPOSED_GATES

STATION = """
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init: {sample_rate: RATE, channels: {1: &c {amplitude: 0.5 Vpp}, 2: *c, 3: *c, 4: *c, 5: *c,
                                         6: *c, 7: *c, 8: *c}}
  q0: {type: qeed_lab.instruments.Qubit, init: &q {frequency: 15.98 GHz, lo_frequency: 16 GHz,
       rabi_per_volt: 100 MHz/V, max_voltage: 0.25 V, gate_duration: 60 ns, reset_time: 1 us}}
  q1: {type: qeed_lab.instruments.Qubit,
       init: {<<: *q, frequency: 16.02 GHz, i_channel: 3, q_channel: 4}}
  q2: {type: qeed_lab.instruments.Qubit,
       init: {<<: *q, frequency: 15.96 GHz, i_channel: 5, q_channel: 6}}
  c01: {type: qeed_lab.instruments.Coupler, init: &j {qubits: [q0, q1], kind: exchange, channel: 7,
        residual: 2 kHz, e_fold: 22 mV, max_voltage: 0.25 V, max_rabi: 10 MHz}}
  c12: {type: qeed_lab.instruments.Coupler, init: {<<: *j, qubits: [q1, q2], channel: 8}}
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init: {qubits: {q0: {frequency: 15.98 GHz, lo_frequency: 16 GHz, rabi_per_volt: 100 MHz/V}}}
"""
PAIR, NAMES = ["q0", "q1"], ["q0", "q1", "q2"]
SHIFTS = {"q0": 12e6, "q1": -9e6, "q2": 6e6}
CZ = np.diag([1, 1, 1, -1])
PLAIN_SET = {
    "gates": {name: {"play": "cosine", "duration": "120 ns"} for name in ("X90", "X180")},
    "centre": "0 Hz",
}


def opened(rate="1 GS/s"):
    return open_station(write("station.yaml", STATION.replace("RATE", rate)))


def on(k, operator, count):
    return qutip.tensor([operator if each == k else qutip.qeye(2) for each in range(count)])


def exchange(k, count):
    paulis = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    return (sum(on(k, each, count) * on(k + 1, each, count) for each in paulis) - 1) / 4


def cz_of(station, shifts, rise_time=0.0):
    """On the eigenstates at rest, in the frames that the compiler keeps."""
    setup, coupler, rate = Bench.of(station).setup, station.c01.settings, station.awg.sample_rate()
    steps = Sequence().gate("CZ", qubits=PAIR)
    volts = np.pad(np.trim_zeros(qeed_lab.compile_sequence(steps, station).volts(7)), 4)
    count = len(volts) - 8
    volts = np.repeat(volts, parts := 4 if rise_time else 1)
    if rise_time:
        volts = gaussian_filter1d(volts, rise_time / 2.563 * rate * parts)
    apart, ups = (
        station.q1.frequency() - station.q0.frequency(),
        [on(k, qutip.num(2), 2) for k in (0, 1)],
    )
    moving, coupled = shifts["q0"] * ups[0] + shifts["q1"] * ups[1], exchange(0, 2)

    def energy(volt):
        return apart * ups[1] + volt * moving + coupler.residual * np.exp(volt / 22e-3) * coupled

    made = reduce(
        lambda u, volt: (-2j * np.pi / rate / parts * energy(volt)).expm() * u, volts, ups[0] ** 0
    )
    energies, states = np.linalg.eigh(energy(0).full())
    order = np.abs(states).argmax(axis=1)
    energies, states = energies[order], states[:, order] * np.sign(states[:, order].diagonal())
    for name in PAIR:
        steps = steps.gate("X90", qubit=name)
    frames = np.array([each.phase for each in Scheduler(steps, setup).schedule(0).pulses])
    # The frames turn at each qubit's frequency. The samples around the gate do not count.
    turned = np.r_[0, energies[1:3], energies[1:3].sum()] * count + energies * 8
    undone = np.exp(2j * np.pi * turned / rate - 1j * frames @ [[0, 0, 1, 1], [0, 1, 0, 1]])
    return undone[:, None] * (states.conj().T @ made.full() @ states)


def populations(station, steps):
    """Of three spins that start in state 0, and that are as the station believes."""
    program, rate = qeed_lab.compile_sequence(steps, station), station.awg.sample_rate()
    volts = np.array([program.volts(channel) for channel in range(1, 9)])
    volts = volts[:, : np.flatnonzero(volts.any(axis=0))[-1] + 1]
    terms = []
    for k, name in enumerate(NAMES):
        frequency = station.components[name].frequency() - 16e9
        terms += [
            (
                frequency + station.c01.shift_per_volt().get(name, 0) * volts[6],
                on(k, qutip.num(2), 3),
            ),
            (50e6 * volts[2 * k], on(k, qutip.sigmax(), 3)),
            (-50e6 * volts[2 * k + 1], on(k, qutip.sigmay(), 3)),
        ]
    terms += [(2e3 * np.exp(volts[6 + k] / 22e-3), exchange(k, 3)) for k in (0, 1)]
    energies, states = np.linalg.eigh(
        sum(size[:, None, None] * each.full() for size, each in terms)
    )
    state = np.eye(8)[0]
    for turns, basis in zip(np.exp(-2j * np.pi * energies / rate), states, strict=True):
        state = basis @ (turns * (basis.conj().T @ state))
    return np.abs(state) ** 2


def random_circuit(gates, seed):
    """Its steps and ideal populations. The third spin is driven while the others' gate plays."""
    random, steps, state = np.random.default_rng(seed), Sequence(), np.eye(8)[0].reshape(2, 2, 2)
    for gate, *places in [*gates, (None,)]:
        for k, name in enumerate(NAMES):
            for _ in range(1 + (k == 2)):
                turn = Gate.parse("X90").with_phase(random.uniform(0, 6))
                steps = steps.gate(turn, qubit=name)
                state = np.moveaxis(np.tensordot(turn.unitary, state, (1, k)), 0, k)
        if gate:
            steps = steps.gate(gate, qubits=[NAMES[k] for k in places])
            unitary = COMPOSED_GATES[gate].unitary.reshape(2, 2, 2, 2)
            state = np.moveaxis(np.tensordot(unitary, state, ((2, 3), places)), (0, 1), places)
    return steps, np.abs(state.ravel()) ** 2


def shape(station, name="c01"):
    design = design_cz_for(Bench.of(station).setup, name)
    assert design.ok
    station.components[name].gates({"CZ": design.pulse})
    return design


@pytest.mark.parametrize(
    ("apart", "residual", "rate"),
    [(30e6, 300e3, "250 MS/s"), (-45e6, 50e3, "1 GS/s"), (100e6, 300e3, "250 MS/s")],
)
def test_the_shaped_gate_is_a_cz_with_no_calibration_where_the_model_is_right(
    apart, residual, rate
):
    with opened(rate) as station:
        station.q0.frequency(16e9 - apart / 2)
        station.q1.frequency(16e9 + apart / 2)
        station.c01.configure(residual=residual, shift_per_volt=SHIFTS)
        design = shape(station)
        assert design.pulse.duration < 100e-9
        assert infidelity(cz_of(station, SHIFTS), CZ) < 3e-5
        volts = qeed_lab.compile_sequence(Sequence().gate("CZ", qubits=PAIR), station).volts(7)
        assert residual * np.exp(volts.max() / 22e-3) < 10e6
        # Shifts that nobody measured, and a slow line, leave only phases to calibrate.
        for slope in -20e6, 25e6:
            made = cz_of(station, {"q0": SHIFTS["q0"], "q1": SHIFTS["q1"] + slope}, 2e-9)
            assert infidelity(np.abs(made.diagonal()) * np.eye(4), np.eye(4)) < 1e-4


def test_a_cosine_of_the_same_duration_swaps_far_more():
    with opened() as station:
        station.q1.frequency("16.01 GHz")
        station.c01.residual("100 kHz")
        duration = shape(station).pulse.duration
        shaped = abs(cz_of(station, SHIFTS)[1, 2]) ** 2
        station.c01.gates({"CZ": {"play": "cosine", "duration": duration}})
        assert abs(cz_of(station, SHIFTS)[1, 2]) ** 2 > max(10 * shaped, 2e-4)


@pytest.mark.parametrize("with_sets", [False, True])
@pytest.mark.parametrize("decoupled", [False, True])
def test_circuits_are_right_beside_a_spin_that_the_barrier_moves(decoupled, with_sets):
    gates = [("CZ", 0, 1), ("CNOT", 1, 0), ("SWAP", 0, 1), ("CNOT", 1, 2), ("fSWAP", 1, 0)]
    with opened() as station:
        station.c01.configure(shift_per_volt=SHIFTS, decoupled=decoupled)
        for name in NAMES if with_sets else ():
            station.components[name].gate_set(PLAIN_SET)
        shape(station)
        steps, ideal = random_circuit(gates, 1)
        assert populations(station, steps) == pytest.approx(ideal, abs=0.02)
        played = Scheduler(steps, Bench.of(station).setup).schedule(0).couplings
        assert sum(each.coupler == "c01" for each in played) == 7 * (1 + decoupled)


@pytest.mark.parametrize("decoupled", [False, True])
def test_a_stored_phase_is_taken_out_of_its_own_qubit(decoupled):
    def frames():
        steps = Sequence().gate("CZ", qubits=PAIR[::-1]).barrier()
        for name in NAMES:
            steps = steps.gate("X90", qubit=name)
        last = Scheduler(steps, Bench.of(station).setup).schedule(0).pulses[-3:]
        return np.exp(1j * np.array([each.phase for each in last]))

    with opened() as station:
        station.c01.decoupled(decoupled)
        before = frames()
        for name, angle in zip(NAMES, (0.1, -0.2, 0.3), strict=True):
            station.c01.configure(**station.c01.settings.with_phase_taken_out(name, angle, 1e9))
        assert np.angle(frames() / before) == pytest.approx([0.1, -0.2, 0.3])


def test_with_gate_sets_no_qubit_sits_out_a_layer_for_a_cz():
    steps = Sequence().gate("X90", qubit="q2").gate("CZ", qubits=PAIR).gate("X90", qubit="q0")
    steps = steps.gate("X90", qubit="q2").gate("X90", qubit="q2").gate("CZ", qubits=PAIR)
    idle = {"play": "cosine", "duration": "120 ns"}
    with opened() as station:
        for name in NAMES:
            station.components[name].gate_set({"gates": {**PLAIN_SET["gates"], "I": idle}})
        shot = Scheduler(steps, Bench.of(station).setup).schedule(0)
    pauses = [(each.start, each.start + 100) for each in shot.couplings]
    for name in NAMES:
        layers = [(p.start, p.start + p.length) for p in shot.pulses if p.qubit == name]
        spans = sorted(layers + pauses)
        assert len(layers) == 3
        assert all(first[1] == second[0] for first, second in pairwise(spans))


def test_the_decoupled_form_is_chosen_only_where_slow_noise_outweighs_its_flips():
    with opened() as station:

        def errors(**noise):
            for qubit in station.q0, station.q1:
                qubit.noise_spectrum(noise)
            return cz_errors(Bench.of(station).setup, "c01")

        static, duration = errors(static="100 kHz"), shape(station).pulse.duration
        assert static.direct == pytest.approx(0.4 * (2 * np.pi * 1e5 * duration) ** 2, rel=0.03)
        assert static.prefers_decoupled
        assert not errors(white=1e3).prefers_decoupled
        station.c01.residual("300 kHz")
        station.q0.gate_duration("240 ns")
        station.q1.gate_duration("240 ns")
        assert not errors(static="30 kHz").prefers_decoupled


def test_what_a_barrier_alone_cannot_do_is_refused():
    with opened() as station:
        for steps, cause in (
            (Sequence().gate("sqrt_SWAP", qubits=PAIR), "no line that detunes"),
            (Sequence().gate("CZ", qubits=PAIR, drive_offset=1e6), "Remove `drive_offset`"),
            (Sequence().play("cosine", gate="CNOT", qubits=PAIR), "several pulses"),
        ):
            with pytest.raises(InputError, match=cause):
                qeed_lab.compile_sequence(steps, station)
        half = design_cz_for(Bench.of(station).setup, "c01", decoupled=True).pulse
        with pytest.raises(InputError, match="shaped for the decoupled"):
            qeed_lab.compile_sequence(Sequence().play(half, gate="CZ", qubits=PAIR), station)
        station.q1.frequency("15.985 GHz")
        with pytest.raises(InputError, match="would swap them"):
            qeed_lab.compile_sequence(Sequence().gate("CZ", qubits=PAIR), station)
        with pytest.raises(InputError, match="close enough to swap"):
            design_cz_for(Bench.of(station).setup, "c01")
        station.c01.shift_per_volt({"q7": "1 MHz/V"})
        with pytest.raises(InputError, match="q7"):
            qeed_lab.compile_sequence(Sequence().gate("X90", qubit="q0"), station)


def test_a_stored_cz_rests_on_its_barrier_and_its_flips_but_not_on_the_frequencies():
    with opened() as station:
        bench, pulse = Bench.of(station), shape(station).pulse
        station.c01.configure(decoupled=True, phases={"CZ": (0, 0.1, 0.2)})
        dependents = dependents_of(bench)
        dependents.hold("c01", {"gates": {}, "phases": {}})
        station.q0.frequency("15.9802 GHz")
        assert not dependents.doubted
        station.q0.gate_set(PLAIN_SET)
        assert [each.routine for each in dependents.doubted] == ["conditional_phase", "gate_phases"]
        station.c01.gates({"CZ": pulse.changed(amplitude=1.01)})
        assert not station.c01.phases()


def test_a_design_that_cannot_be_had_says_so():
    asked = {"max_rabi": "10 MHz", "frequency_difference": "30 MHz"}
    assert "Allow a longer pulse" in qeed_lab.design_pulse("CZ", duration="60 ns", **asked).reason
    for wrong, cause in ({"duration": "40 ns"}, "50 ns"), ({"residual": "6 MHz"}, "twice"):
        with pytest.raises(InputError, match=cause):
            qeed_lab.design_pulse("CZ", **asked, **wrong)
