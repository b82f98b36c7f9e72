"""Circuits across a chip: merged runs, couplings in both directions, and qubits that wait."""

from functools import cache, reduce

import numpy as np
import openqasm3
import pytest
from circuit_products import product_of
from hypothesis import given, strategies as st
from scipy.linalg import expm
from small_chips import chip, part

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.compiler.circuits import with_circuits_lowered
from qeed_lab.compiler.resolver import Resolver
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.ports import MarkerSettings
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import AwgTiming
from qeed_lab.instruments.station import Bench
from qeed_lab.sequences.qasm.syntax import parsed
from qeed_lab.sequences.sequence import contents
from qeed_lab.sequences.steps import ApplyGate, VirtualZ
from qeed_lab.simulator import true_shots

ONE, X, Y, Z = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ROBUST = {"X180": {"play": "wide_X180", "duration": 200e-9}}
IDENTITY = {"X360": {"play": "wide_X360", "duration": 200e-9}}
_EXCHANGE = {"kind": "exchange", "residual": 1e4, "e_fold": 0.02}
COUPLINGS = {
    "iSWAP": {"kind": "coupler", "transfer": [[-0.3, -2e7], [0.3, 2e7]], "detuning_per_volt": 1e9},
    "sqrt_SWAP": {**_EXCHANGE, "detuning_per_volt": 1e9},
    "CZ": _EXCHANGE,
    "decoupled": {**_EXCHANGE, "decoupled": True},
}


@cache
def line_of_three(native, robust=False):
    common = {"lo_frequency": 5e9, "rabi_per_volt": 1e8, "max_voltage": 0.25, "t2_star": 2e-6}
    common |= {"gates": ROBUST} if robust else {}
    qubits = {
        f"q{k}": QubitSettings.checked({"frequency": 5.1e9 + 1e8 * k, **common}) for k in range(3)
    }
    couplers = {}
    for k, pair in enumerate([("q0", "q1"), ("q2", "q1")]):
        own = {"qubits": pair, "channel": 3 + 2 * k, "max_voltage": 0.3, "max_rabi": 1e7}
        own |= {"detuning_channel": 4 + 2 * k} if "SWAP" in native else {}
        couplers[f"c{k}"] = CouplerSettings.checked(own | COUPLINGS[native])
    return Setup({"": AwgTiming(1e9)}, qubits, MarkerSettings(), couplers)


def circuit(text):
    return Sequence.from_qasm("OPENQASM 3.0;\n" + text)


def shot(sequence, native="CZ", robust=False):
    return Scheduler(sequence, line_of_three(native, robust)).schedule(0)


def on(matrices):
    return reduce(np.kron, (matrices.get(k, ONE) for k in range(3)))


def turn(axis, angle, k):
    return f"r{axis}({angle!r}) ${k};", on({k: expm(-0.5j * angle * (X, Y, Z)["xyz".index(axis)])})


def on_pair(name, pair):
    a, b = pair
    if name == "swap":
        matrix = sum(on({a: each, b: each}) for each in (ONE, X, Y, Z)) / 2
    elif name == "iswap":
        matrix = expm(0.25j * np.pi * (on({a: X, b: X}) + on({a: Y, b: Y})))
    else:
        matrix = on({a: (ONE + Z) / 2}) + on({a: (ONE - Z) / 2, b: X if name == "cx" else Z})
    return f"{name} ${a}, ${b};", matrix


ANGLES = st.floats(-7, 7) | st.integers(-8, 8).map(lambda k: k * np.pi / 4)
PAIRS = st.sampled_from([(0, 1), (1, 0), (1, 2), (2, 1)])
TURNS = st.builds(turn, st.sampled_from("xyz"), ANGLES, st.integers(0, 2))
OF_TWO = st.builds(on_pair, st.sampled_from(["cx", "cz", "swap", "iswap"]), PAIRS)
GATES = st.lists(st.one_of(TURNS, TURNS, OF_TWO), min_size=1, max_size=15)


@given(GATES, st.sampled_from(list(COUPLINGS)), st.booleans())
def test_what_is_played_with_its_idles_is_the_product_of_the_gates(gates, native, robust):
    written = contents(circuit("\n".join(text for text, _ in gates)))[0]
    played = with_circuits_lowered(written, Resolver(line_of_three(native, robust)))
    # Without the turns that follow the ZZ, which these matrices lack.
    played = [s for s in played[0].cases[0] if s.place or not isinstance(s, VirtualZ)]
    wanted = reduce(lambda total, gate: gate[1] @ total, gates, np.eye(8))
    assert abs(np.vdot(product_of(played, 3), wanted)) == pytest.approx(8, abs=1e-8)
    rotations = dict.fromkeys(("q0", "q1", "q2"), 0)
    for step in (each for each in played if isinstance(each, ApplyGate)):
        if step.qubits:
            rotations |= dict.fromkeys(step.qubits, 0)
        elif step.place:  # an idle has no line in the file
            rotations[step.qubit] += 1
            assert rotations[step.qubit] == 1


def test_a_run_is_merged_unless_something_parts_it():
    def pulses(text):
        return len(shot(circuit(text)).pulses)

    assert pulses("x $0; rz(1) $0; x $0;") == pulses("h $0; h $0; barrier $1;") == 0
    assert pulses("sx $0; sx $0; x $0; rx(1.5707963) $0;") == 1
    assert pulses("x $0; barrier $0; x $0;") == pulses("x $0; delay[8ns] $0; x $0;") == 2
    assert pulses("#pragma braket verbatim\nbox{ x $0; x $0; }") == 2
    assert pulses("h $1; cx $0, $1; h $1;") == 0
    by_hand = Sequence().gate("X180", qubit="q0").gate("X180", qubit="q0")
    assert len(shot(by_hand).pulses) == 2
    assert len(shot(Sequence().repeat(3, Sequence().circuit(by_hand))).pulses) == 0
    scaled = Sequence().circuit(by_hand.gate("X90", qubit="q0", amplitude=0.5).then(by_hand))
    assert [each.amplitude for each in shot(scaled).pulses] == [0.5]


def test_a_gate_between_qubits_that_are_not_coupled_points_to_the_target():
    with pytest.raises(InputError, match=r"line 3: q2 and q0 are not coupled.*qiskit_target"):
        shot(circuit("h $0;\ncx $2, $0;"))


@pytest.mark.parametrize("native", COUPLINGS)
def test_idles_cost_no_time_and_a_qubit_stays_in_state_0_until_it_is_needed(native):
    text = "h $0; h $1; h $2; cz $0, $1; sx $1; cz $1, $2; sx $1; cz $0, $1; h $0;"
    # A delay leaves the timing to the circuit.
    filled, bare = (shot(circuit(each), native) for each in (text, "delay[0ns] $0;" + text))
    assert [each.start for each in filled.couplings] == [each.start for each in bare.couplings]
    assert filled.length == bare.length
    late, early = (min(p.start for p in own.pulses if p.qubit == "q2") for own in (filled, bare))
    assert early == 0 and late > filled.couplings[0].start


def ramsey_beside(pulses, first=""):
    """q0 waits in a superposition while q1 plays."""
    return circuit(
        f"{first} h $0; barrier $0, $1;" + ("x $1; barrier $1;" * pulses + "barrier $0, $1; h $0;")
    )


@pytest.mark.parametrize(
    ("believed", "pulses"),
    [({"gates": ROBUST}, 2), ({"gates": IDENTITY}, 5), ({"t2_star": 5e-6}, 2)],
)
def test_a_waiting_qubit_is_kept_from_a_detuning_but_not_in_a_delay(believed, pulses):
    true = {"q0": {"frequency": 5.0501e9}}
    with chip([50e6, 120e6], [0, 1], {"q0": believed}, true) as station:
        errors = []
        for first, added in ("", pulses), ("delay[0ns] $0;", 0):
            sequence = ramsey_beside(5, first)
            played = Scheduler(sequence, Bench.of(station).setup).schedule(0).pulses
            assert sum(each.qubit == "q0" for each in played) == 2 + added
            qeed_lab.upload(sequence, station, start=True)
            errors.append(station.sim.populations("q0")[0, 1])
    # Without idles it turns for 1 us, and for about half of each H.
    assert errors[1] == pytest.approx(np.sin(np.pi * 1e5 * 1.22e-6) ** 2, rel=0.05)
    assert errors[0] < errors[1] / 20


@pytest.mark.parametrize("believed", [{}, {"gates": ROBUST}])
def test_an_idle_leaves_no_zz_phase_on_itself_or_on_its_neighbour(believed):
    """q0 and q1 are coupled and in superpositions. q0 waits for q2, and q1 has no more to do."""
    coupling = {"qubits": ["q0", "q1"], "kind": "fixed", "zz": -1e5}
    rest = {"parts": {"c": part("Coupler", **coupling)}, "bench": {"couplers": {"c": coupling}}}
    believed = {"q0": believed, "q2": {"gate_duration": 1e-6}}
    text = "h $0; h $1; barrier $0, $1, $2; x $2; barrier $2; x $2; barrier $0, $2; h $0;"
    errors = []
    with chip([50e6, 120e6, -80e6], range(3), believed, gate_duration=50e-9, **rest) as station:
        for sequence in circuit(text), circuit(text + "delay[0ns] $0;"):
            qeed_lab.upload(sequence, station, start=True)
            (true,) = true_shots(station, sequence, ["q0", "q1"], noise=False)
            errors.append(true.state_error(np.sqrt([0.5, 0.5, 0, 0]), 2))
    assert errors[1] == pytest.approx(3 / 8 * (1 - np.cos(2 * np.pi * 1e5 * 2.05e-6)), rel=0.05)
    assert errors[0] < errors[1] / 100


def test_a_quiet_qubit_with_plain_gates_gets_no_pulse_that_it_does_not_need():
    with chip([50e6, 120e6], [0, 1], t2_star=100e-6) as station:
        assert len(Scheduler(ramsey_beside(5), Bench.of(station).setup).schedule(0).pulses) == 7


def test_lines_of_one_form_are_parsed_as_the_reference_parser_would():
    lines = "x q[0];|rz(0.25) q[0];|rz(-1.5e-05) q[0];|u(1.0, 2.5,-3.) $1;|u(1.5,pi/2,2) $1;"
    lines += "|barrier q;|x q[0];|rz(sin(0.5)) q[0];|reset q;|rx(1.5+2.5) q;|x q[0];\r|x q[1];"
    lines += "|inv @|s q;|s q;|if (c)|x q;|x q;"
    body = lines.replace("|", "\n")
    text = f"/*\n{body}\n*/\nbox {{\n{body}\n}}\n{body}\n"
    ours, theirs = parsed(text, "").statements[1:], openqasm3.parse(text).statements
    assert [(openqasm3.dumps(each), each.span.start_line) for each in ours] == [
        (openqasm3.dumps(each), each.span.start_line) for each in theirs
    ]


def test_a_measurement_knows_the_order_of_the_circuits_bits():
    text = "bit[2] c; bit d; x $2; c[1] = measure $0; d = measure $1; c[0] = measure $2;"
    with chip([50e6, 120e6, -80e6], range(3)) as station:
        (found,) = qeed_lab.run(circuit(text), station).measurements
    assert found.bit_order == ("q2", "q0", "q1")
    assert found.of_qubits(*found.bit_order).counts_at(0) == {"100": 1000}
