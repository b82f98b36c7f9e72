"""`qeed design-chip` with couplings or a station, and `qeed inspect` with a neighbour."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import qutip
import yaml

from qeed_lab import InputError, Sequence, inspect_pair, load_pulse, open_station, upload
from qeed_lab.design.coupling_table import read_couplings
from qeed_lab.pulses.gate_sets import load_gate_set
from qeed_lab.simulator import true_shots
from tests.simulator.test_true_shots import pair

PAIR = "design-chip qubits.csv --couplings couplings.csv --max-rabi 40MHz -o sets"


@pytest.fixture
def tables():
    Path("qubits.csv").write_text("name,frequency (GHz)\nq0,5\nq1,5.1\n")
    Path("couplings.csv").write_text("first,second,zz (kHz)\nq0,q1,-800\n")


def test_two_equal_robust_pulses_are_worse_than_cosines(qeed):
    status, out, _ = qeed("inspect R1_pi --neighbour R1_pi --max-rabi 37.6MHz --json")
    (pair,) = json.loads(out)["pairs"]
    assert status == 0
    assert pair["infidelity"] == pytest.approx(4 * pair["cosine_infidelity"], rel=0.05)
    first_order = 0.8 * (math.pi / 2 * 1e6 * 49.92e-9 * pair["overlap"]) ** 2
    assert pair["infidelity"] == pytest.approx(first_order, rel=0.01)


def test_unequal_gates_on_a_transmon_and_a_spin_match_qutip():
    one = load_pulse("cosine", gate="Y90", duration=12e-9, drag=0.3, anharmonicity=-200e6)
    two = load_pulse("R1_pi", duration=30e-9)
    a, b = (qutip.expand_operator(qutip.destroy(n), [4, 2], k) for k, n in enumerate((4, 2)))
    m, n = a.dag() * a, b.dag() * b
    terms = [math.tau * (-0.1 * m * (m - 1) - 3e-3 * (m - 0.5) * (n - 0.5))]
    for pulse, lower in (one, a), (two, b):
        times = np.linspace(0, 30, 601)
        drive = qutip.coefficient(1e-9 * math.pi * pulse.envelope(times * 1e-9), tlist=times)
        terms += [[lower.dag(), drive], [lower, drive.conj()]]
    whole = qutip.propagator(terms, 30.0, options={"nsteps": 10**5}).full()[:4, :4]
    error = np.kron(one.gate.unitary, two.gate.unitary).conj().T @ whole
    expected = 1 - (np.vdot(error, error).real + abs(error.trace()) ** 2) / 20
    assert inspect_pair(one, two, zz=-3e6).worst == pytest.approx(expected, rel=0.005)


def test_sets_from_tables_are_files_that_hold_together(qeed, tables):
    status, out, _ = qeed(f"{PAIR} --duration 70ns --bandwidth 100MHz")
    assert (status, "q0, q1" in out, "over the target" in out) == (0, True, False)
    assert load_gate_set("sets/q1.yaml").centre == -400e3
    found = inspect_pair("sets/q0.yaml", "sets/q1.yaml")
    assert (found.zz, len(found.errors)) == (-800e3, 9)
    assert "leaves out decoherence" in out
    assert found.worst < 1e-4 < 1e-3 < max(found.cosine_errors.values()) * 2
    assert "Add --neighbour" in qeed("inspect sets/q0.yaml")[2]
    assert "as it is" in qeed("inspect sets/q0.yaml --neighbour sets/q1.yaml --drag 1")[2]


@pytest.mark.slow
def test_a_station_plays_the_sets_that_were_designed_from_it(qeed, tmp_path):
    pair(tmp_path).close()
    parts = yaml.safe_load(Path("pair.yaml").read_text())["instruments"]
    coupling = parts["sim"]["init"]["couplers"]["c"]
    parts["c"] = {"type": "qeed_lab.instruments.Coupler", "init": dict(coupling)}
    Path("pair.yaml").write_text(yaml.safe_dump({"instruments": parts}))
    status, out, _ = qeed(
        "design-chip --station pair.yaml --pure-zz --duration 50ns -o sets --json"
    )
    assert status == 0
    for name, file in json.loads(out)["output"].items():
        parts[name]["init"]["gate_set"] = file
    Path("pair.yaml").write_text(yaml.safe_dump({"instruments": parts}))
    both = Sequence().gate("X180", qubit="q0").gate("X180", qubit="q1").measure()
    with open_station("pair.yaml") as station:
        upload(both, station, start=True)
        (shot,) = true_shots(station, both)
    assert shot.gate_errors(np.eye(4)[::-1], 16).average < 1e-4


def test_a_layers_error_names_the_qubits_whose_t1_it_lacks(qeed, tables):
    out = qeed(
        "design-chip qubits.csv --max-rabi 40MHz --duration 40ns --frequency-noise 5kHz -o s"
    )
    assert "leaves out the relaxation of q0, q1" in out[1]


@pytest.mark.slow
def test_a_missed_target_is_marked_and_writes_nothing(qeed, tables):
    status, out, _ = qeed(f"{PAIR} --duration 30ns --bandwidth 90MHz")
    (row,) = (line for line in out.splitlines() if line.startswith("q0, q1"))
    assert (status, "over the target" in row, Path("sets").exists()) == (1, True, False)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design-chip -o sets", "either a table"),
        ("design-chip qubits.csv --station sim_chip -o sets", "either a table"),
        ("design-chip --station sim_chip --couplings couplings.csv -o sets", "for a table"),
        ("design-chip qubits.csv --duration 50ns -o qubits.csv", "is a file"),
        ("inspect R1_pi --zz 1MHz", "Add --neighbour"),
        ("inspect R1_pi --neighbour R1_pi --t1 50us", "for a pulse alone"),
        ("inspect R1_pi --neighbour R1_pi --zz 1", "MHz"),
    ],
)
def test_options_that_do_not_go_together(qeed, tables, command, message):
    status, _, error = qeed(command)
    assert (status, message in error) == (2, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("first,second,zz\nq0,q1,-800\n", "has no unit"),
        ("first,second,zz (kHz)\nq0,q1,n/a\nq1,q2,-800\n", "line 2: .*'n/a'"),
        ("first,second,zz (kHz)\nq0,q0,-800\n", "line 2: .*two different"),
        ("first,second,zz (kHz)\nq0,q1,-800\nq1,q0,-700\n", "line 3: .*another ZZ"),
        ("first,second,zz (kHz),g (MHz)\nq0,q1,-800,3\n", "unknown column"),
    ],
)
def test_a_doubtful_table_of_couplings_is_refused(text, message):
    Path("couplings.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_couplings("couplings.csv")
