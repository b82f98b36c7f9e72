"""Circuits, against their textbook results. tests/oracles has Qiskit's and Cirq's."""

import json

import numpy as np
import pytest
from circuit_products import assert_makes
from scipy.linalg import block_diag, expm
from support import write

from qeed_lab import InputError, Sequence, load_sequence
from qeed_lab.sequences.sequence import contents
from qeed_lab.sequences.steps import ApplyGate, Barrier, Delay

TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[2] c;\n'
BELL = "h q[0];\ncx q[0], q[1];\nmeasure q -> c;\n"


def test_a_bell_pair_runs_from_its_file_and_is_saved_with_the_run(qeed):
    write("bell.qasm", TWO + BELL)
    status, out, _ = qeed("run bell.qasm --station sim_spin_pair --json")
    found = json.loads(out)["probabilities"]
    assert (status, list(found)) == (0, ["00", "01", "10", "11"])
    assert min(found["00"] + found["11"]) > 0.3 > 0.2 > max(found["01"] + found["10"])
    circuit = Sequence.from_qasm("bell.qasm")
    assert load_sequence(circuit.save("bell.yaml")) == circuit == load_sequence("bell.qasm")
    assert "P(11)" in qeed("run bell.qasm --station sim_spin_pair")[1]


def test_one_qubit_of_a_larger_register_plays_on_a_station_with_one(qeed):
    write("f.qasm", "OPENQASM 2.0;\nqreg in[5];\nreset in[0];\nrx(pi/2^2*2-pi/6) in[0];\n")
    p1 = json.loads(qeed("run f.qasm --station sim_ideal --shots 1e6 --json")[1])["p1"]["q0"]
    assert p1 == pytest.approx([np.sin(np.pi / 6) ** 2], abs=2e-3)


def steps(text):
    return Sequence.from_qasm(THREE + text)


def test_spellings_of_one_circuit_give_one_sequence():
    assert steps(BELL) == steps("h $0; ctrl @ x $0, $1; c[0] = measure $0; c[1] = measure $1;")
    assert steps("x q; barrier q;") == steps("U(π, 0, π) q[0]; pow(2) @ sx q[-1]; barrier q[0:1];")
    assert steps("sdg q[0];") == steps("const float a = tau / 4; inv @ p(a) q[0];")
    defined = "gate turn a, b { s a; s b; h a; cx a, b; cx b, a; h b; } turn q[0], q[1];"
    assert steps(defined) == steps("iswap q[0], q[1];")
    wait = Sequence(name="circuit").circuit(Sequence().delay(2e-6, qubit="#1"))
    assert steps("delay[2us] q[1];") == wait.measure("#1")


ONE, X, Y, Z = (
    np.eye(2),
    np.array([[0, 1], [1, 0]]),
    np.array([[0, -1j], [1j, 0]]),
    np.diag([1, -1]),
)
CNOT, ECR = block_diag(ONE, X), (np.kron(X, ONE) - np.kron(Y, X)) / np.sqrt(2)
SPECS_X = "gate not a { U(π, 0, π) a; gphase(-π/2); }\n"


def turn(generator, angle):
    return expm(-0.5j * angle * generator)


def in_plane(azimuth):
    return np.cos(azimuth) * X + np.sin(azimuth) * Y


def phases(*angles):
    return np.diag(np.exp(1j * np.array(angles)))


@pytest.mark.parametrize(
    "text",
    [
        SPECS_X + "ctrl @ not q[0], q[1];",
        SPECS_X + "gate back a { inv @ pow(3) @ not a; }\nnegctrl @ back q[0], q[1];",
        "ctrl @ U(1, 2, 3) q[0], q[1];",
        "ctrl @ u3(0, 2, 3) q[0], q[1];",
        "ctrl @ u2(2, 3) q[0], q[1];",
        "pow(0.3) @ U(3, 2, 0.5) q[0];",
    ],
)
def test_a_phase_on_which_the_spec_and_qiskit_differ_is_refused_where_it_shows(text):
    with pytest.raises(InputError, match=r"line \d: .*specification.* Qiskit"):
        steps(text)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (SPECS_X + "not q[0]; pow(3) @ not q[1];", np.kron(X, X)),
        (SPECS_X + "pow(0.5) @ not q[0];", np.kron(turn(X, np.pi / 2), ONE)),
        ("pow(0.5) @ U(0.4, 0, 0) q[0];", np.kron(turn(Y, 0.2), ONE)),
        ("gate r a { gphase(-1); U(0, 0, 2) a; } ctrl @ r q[0], q[1];", phases(0, 0, -1, 1)),
        (
            "gate g a { U(1, 2, 3) a; z a; inv @ U(1, 2, 3) a; } ctrl @ pow(2) @ g $0, $1;",
            np.eye(4),
        ),
        ("gate not a { x a; gphase(1); } ctrl @ not $0, $1;", phases(0, 0, 1, 1) @ CNOT),
        ("ctrl @ gphase(0.3) q[1];", phases(0, 0.3, 0, 0.3)),
        ("negctrl @ ctrl @ inv @ gphase(0.3) q[0], q[1];", phases(0, -0.3, 0, 0)),
        (
            "gate g(t) a, b { ctrl(2) @ gphase(t) a, b; gphase(1); } g(2) $0, $1;",
            phases(0, 0, 0, 2),
        ),
        (
            "const int n = 4; const uint[8] k = n/2 - 1; rx(pi/n) q[k];",
            np.kron(ONE, turn(X, np.pi / 4)),
        ),
        ("float[64] t = 1/2; rx(t) q[0];", np.kron(turn(X, 0.5), ONE)),
        ("let r = q[1:1] ++ q[{0}]; let d = c[0:1]; cx r[1], r[0];", CNOT),
        ("x q[0:2:1]; y q[-1:];", np.kron(X, Y)),
        ("gate global_phase(p0) {\n}\nglobal_phase(0.3) ;\nbox { cx $0, $1; }", CNOT),
        (
            "#pragma braket verbatim\nbox{\ncnot $0, $1;\n}\n#pragma braket result probability all",
            CNOT,
        ),
        ("ecr $0, $1;", ECR),
        (
            "i $0; v $0; si $1; ti $1; vi $1;",
            np.kron(turn(X, np.pi / 2), turn(X, -np.pi / 2) @ turn(Z, -0.75 * np.pi)),
        ),
        ("cv $0, $1; cv $0, $1;", CNOT),
        ("phaseshift(1) $0; cphaseshift(2) $0, $1;", phases(0, 0, 1, 3)),
        (
            "cphaseshift00(1) $0, $1; cphaseshift01(2) $0, $1; cphaseshift10(3) $0, $1;",
            phases(1, 2, 3, 0),
        ),
        ("xx(1) $0, $1;", turn(np.kron(X, X), 1)),
        ("yy(1) $0, $1;", turn(np.kron(Y, Y), 1)),
        ("zz(1) $0, $1;", turn(np.kron(Z, Z), 1)),
        ("xy(1) $0, $1;", turn(np.kron(X, X) + np.kron(Y, Y), -0.5)),
        ("pswap(1) $0, $1;", phases(0, 1, 1, 0)[[0, 2, 1, 3]]),
        ("ms(1, 2, 0.7) $0, $1;", turn(np.kron(in_plane(1), in_plane(2)), 0.7)),
        ("prx(1, 2) $0; gpi2(3) $1;", np.kron(turn(in_plane(2), 1), turn(in_plane(3), np.pi / 2))),
        ("ctrl @ gpi(2) $0, $1;", block_diag(ONE, in_plane(2))),
    ],
)
def test_what_the_spec_and_the_exporters_write_is_read(text, wanted):
    assert_makes(THREE + text, wanted)


def test_qiskits_opaque_gates_are_read_and_a_strangers_is_refused_only_if_it_is_used():
    declared = TWO + "opaque ecr a,b;\nopaque delay(param0) q0; opaque xx(t) a,b;\n"
    assert_makes(declared + "u0(2) q[0];\necr q[0],q[1];\ndelay(0) q[0];", ECR)
    with pytest.raises(InputError, match="line 7: xx is opaque"):
        Sequence.from_qasm(declared + "xx(1) q[0],q[1];")


def test_a_delay_in_another_machines_samples_needs_their_length():
    old = TWO + "opaque delay_1403(param0) q0;\ndelay_1403(160.0) q[1];"
    for text in old, THREE + "const duration t = 160dt;\ndelay[t] q[1];":
        assert Sequence.from_qasm(text, dt="0.5 ns") == steps("delay[80ns] q[1];")
        with pytest.raises(InputError, match="line 6: .*`dt`"):
            Sequence.from_qasm(text)


def test_a_barrier_or_a_delay_inside_a_gate_keeps_its_pulses_apart():
    echo = "gate echo a { x a; barrier a; x a; delay[1us] a; }\n"
    kinds = [type(step) for step in contents(steps(echo + "echo q[0];"))[0][0].circuit]
    assert kinds == [ApplyGate, Barrier, ApplyGate, Delay]
    assert_makes(
        TWO + "gate g a,b { x a; barrier a,b; cx a,b; } g q[0],q[1];", CNOT @ np.kron(X, ONE)
    )


def test_brakets_probability_names_the_qubits_to_read():
    assert steps("x q;\n#pragma braket result probability q[1]") == steps("x q; measure q[1];")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x q[0]\nx q[1];", "line 6: .*syntax"),
        ("\nx q[0]; `", "line 6: .*syntax"),
        ("hh q[0];", "line 5: unknown gate 'hh'"),
        ("x q[2];", "line 5: .*size of 2"),
        ("x r[0];", "line 5: unknown register"),
        ("rx q[0];", "line 5: rx takes 1 angle"),
        ("cx q[0], q[0];", "line 5: .*twice"),
        ("rx(1/0) q[0];", "line 5: .*no finite"),
        ("rx(10**10**10) q[0];", "line 5: .*no finite"),
        ("rx(theta) q[0];", "line 5: unknown .*theta"),
        ("input float theta;", "line 5: .*input"),
        ("c[0] = measure q[0];\nx q[0];", "line 6: .*was measured"),
        ("c[0] = measure q[0];\nif (c[0]) x q[1];", "line 6: .*cannot be played"),
        ("x q[0];\nreset q[0];", "line 6: .*reset"),
        ("delay[20dt] q[0];", "line 5: .*dt"),
        ("const int n = 3; rx(n / 2) q[0];", "line 5: .*integers"),
        ("const int n = 1.5;", "line 5: .*whole"),
        ("ctrl(2) @ x q[0], q[1];", "line 5: .*more than two"),
        ("gate g a { x a; delay[1us] a; } ctrl @ g q[0], q[1];", "line 5: .*delay"),
        ("x q[0];\n#pragma braket result expectation x(q[0])", "line 6: .*cannot be played"),
        ("qubit r;\nccx q[0], q[1], r;", "line 6: .*ccx"),
        ("gate loop a { loop a; }\nloop q[0];", "line 5: unknown gate 'loop'"),
        ('include "mine.inc";', "line 5: .*mine.inc"),
        ("qubit[1000000000] r;", "line 5: .*up to"),
        ("", "no gate and no measurement"),
    ],
)
def test_what_cannot_be_played_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        Sequence.from_qasm(write("bad.qasm", THREE + text))


def test_definitions_that_multiply_are_refused_at_once():
    nested = "".join(f"gate g{k + 1} a, b {{ g{k} a, b; g{k} b, a; }}\n" for k in range(30))
    with pytest.raises(InputError, match="limit"):
        steps("gate g0 a, b { cx a, b; t a; }\n" + nested + "g30 q[0], q[1];")


def test_a_station_that_lacks_a_qubit_or_a_coupler_names_the_line(qeed):
    write("bell.qasm", TWO + BELL)
    status, _, err = qeed("run bell.qasm --station sim_ideal")
    assert (status, "bell.qasm, line 6" in err, "has only q0" in err) == (2, True, True)
