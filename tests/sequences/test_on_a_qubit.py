"""A sequence that was written for a lone qubit, played on one qubit of a chip."""

import json

import pytest

from qeed_lab import Sequence
from qeed_lab.cli.app import main


def steps(qubit):
    inner = Sequence().gate("X90", qubit=qubit).rz("$turn", qubit=qubit)
    return (
        Sequence()
        .sweep(turn=[0, 1])
        .repeat(2, inner)
        .choose(0, [inner, Sequence().play("R1_pi", qubit=qubit)])
        .parallel(inner, Sequence().gate("X180", qubit="q0"))
        .cliffords([3], qubit=qubit, interleave=inner)
        .cpmg(2, "1 us", qubit=qubit)
        .xy8(1, "1 us", qubit=qubit)
        .gate("iSWAP", qubits=["q0", "q1"])
        .delay("1 us")
        .measure()
    )


def test_only_gates_that_name_no_qubit_are_moved():
    assert steps(None).on("q1") == steps("q1")


def test_run_plays_a_lone_qubits_file_on_the_qubit_that_is_named(tmp_path, capsys):
    (path := tmp_path / "flip.yaml").write_text("steps: [gate: X180, measure]")
    command = ["run", str(path), "--station", "sim_transmon_pair", "--data-dir", str(tmp_path)]
    assert main(command) == 2
    assert "--qubit" in capsys.readouterr().err
    assert main([*command, "--qubit", "q1", "--json"]) == 0
    p1 = json.loads(capsys.readouterr().out)["p1"]
    assert [*p1["q0"], *p1["q1"]] == pytest.approx([0.01, 0.97], abs=0.03)
