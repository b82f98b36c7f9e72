"""Gate sets in a QUA configuration, played from its samples on two coupled transmons."""

import copy
from itertools import product

import coupled_stack as lab
import numpy as np
import pytest

import qeed_lab
from qeed_lab import InputError


def error_of(config, layers, circuit, **options):
    programs = {name: [] for name in layers.sets}
    for layer, (name, program) in product(circuit, programs.items()):
        gate = layer.get(name, "I")
        program.append(lab.samples_of(config, name, layers.operations[name][gate]))
        program.append(layers.frames[name][gate])
    return lab.error_of(programs, circuit, **options)


def worst_pair(config, layers, gates=("I", "x90", "-y180")):
    return max(error_of(config, layers, [{"q0": a, "q1": b}]) for a, b in product(gates, gates))


def test_stored_sets_hold_with_both_driven_where_the_labs_gates_do_not():
    config = lab.configuration()
    layers = qeed_lab.add_gate_sets(config, sets=lab.SETS)
    assert sorted(layers.operations["q0"]) == sorted(lab.GATES)
    assert worst_pair(config, layers) < 1e-5
    assert error_of(config, layers, lab.CIRCUIT) < 1e-4
    plain = {name: [lab.plain_x180(name)] for name in lab.SETS}
    assert lab.error_of(plain, [dict.fromkeys(plain, "x180")]) > 1e-3
    # The idle is a gate: a wait in its place spoils the layer.
    waiting = {name: [np.zeros(64), 2 * np.pi * lab.ZZ / 2 * 64e-9] for name in lab.SETS}
    assert lab.error_of(waiting, [{}]) > 1e-3 > 1e-5 > error_of(config, layers, [{}])


def test_the_labs_own_gates_and_frequencies_stay_and_a_second_call_changes_nothing():
    config, before = lab.configuration(), lab.configuration()
    qeed_lab.add_gate_sets(config, sets=lab.SETS)
    for name, element in before["elements"].items():
        assert {**config["elements"][name], "operations": {"x180": name}} == element
        np.testing.assert_array_equal(lab.samples_of(config, name, "x180"), lab.plain_x180(name))
    once = copy.deepcopy(config)
    qeed_lab.add_gate_sets(config, sets=lab.SETS)
    assert config == once


def test_a_qubit_on_the_lower_sideband():
    config = lab.configuration()
    config["waveforms"]["q1_q"]["samples"] = (-lab.plain_x180("q1").imag).tolist()
    layers = qeed_lab.add_gate_sets(config, sets=lab.SETS, qubits={"q1": {"inverted": True}})
    assert error_of(config, layers, lab.CIRCUIT, inverted=["q1"]) < 1e-4


@pytest.mark.slow
def test_one_call_designs_the_sets_on_the_grid():
    config = lab.configuration()
    layers = qeed_lab.add_gate_sets(
        config, {("q0", "q1"): "1 MHz"}, qubits=lab.QUBITS, pure_zz=True
    )
    assert layers.design.ok
    assert round(layers.duration * 1e9, 6) % 4 == 0
    assert worst_pair(config, layers, lab.GATES) < 1e-4
    again = lab.configuration()
    qeed_lab.add_gate_sets(again, sets=layers.design)
    assert again == config
    for name, scale in lab.SCALE.items():
        assert max(each.max_rabi for each in layers.sets[name].gates.values()) < 0.5 * scale


@pytest.mark.slow
def test_sets_hold_where_zz_comes_from_exchange_so_that_each_drive_reaches_the_neighbour():
    config, (measured, zz, error) = lab.configuration(), lab.exchange_pair(420e6, 10.65e6)
    qubits = {name: {"anharmonicity": own["anharmonicity"]} for name, own in measured.items()}
    layers = qeed_lab.add_gate_sets(config, {("q0", "q1"): zz}, qubits=qubits)
    claimed = layers.design.errors.worst
    for gates in product(("I", "x90", "x180"), repeat=2):
        own = list(zip(lab.SCALE, gates, strict=True))
        samples = [lab.samples_of(config, q, layers.operations[q][gate]) for q, gate in own]
        frames = [layers.frames[q][gate] for q, gate in own]
        assert error(samples, frames, gates) < min(1.2 * claimed, 1e-4)
    assert error([*map(lab.plain_x180, lab.SCALE)], [0, 0], ["x180", "x180"]) > 1e-3


def changed_set(name, duration=64e-9, **changes):
    own = qeed_lab.load_gate_set(lab.SETS[name])
    gates = {gate: pulse.rescaled(duration=duration) for gate, pulse in own.gates.items()}
    return own.changed(gates=gates, **changes)


def with_little_range(config):
    config["controllers"]["con1"]["analog_outputs"][3]["offset"] = 0.32


def with_full_memory(config):
    config["waveforms"]["long"] = {"type": "arbitrary", "samples": [0.1] * 39_600}
    config["pulses"]["long"] = {"length": 39_600, "waveforms": {"I": "long", "Q": "long"}}
    config["elements"]["q1"]["operations"]["long"] = "long"


def on_one_line(config):
    config["elements"]["q1"]["mixInputs"] = config["elements"]["q0"]["mixInputs"]


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (with_little_range, {}, "q1.* reaches 180 mV"),
        (with_full_memory, {}, "q1.* room"),
        (on_one_line, {}, "share an output"),
        (None, {"sets": {"q0": lab.SETS["q0"]}}, "beside q1"),
        (None, {"sets": {"q0": lab.SETS["q1"], "q1": lab.SETS["q0"]}}, "is q1's"),
        (
            None,
            {"sets": {**lab.SETS, "q1": changed_set("q1", design="b")}},
            "not designed together",
        ),
        (None, {"sets": {name: changed_set(name, 66e-9) for name in lab.SETS}}, "grid of 4 ns"),
        (None, {"sets": {"q0": lab.SETS["q0"], "q7": lab.SETS["q1"]}}, "q7"),
        (None, {"qubits": {"q7": {"inverted": True}}}, "q7"),
        (None, {"duration": "64 ns"}, "duration"),
        (None, {"couplings": {("q0", "q1"): "1 MHz"}}, "not both"),
        (None, {"sets": None}, "couplings"),
        (None, {"sets": None, "couplings": {"q0": "1 MHz"}}, "two qubits"),
        (None, {"sets": None, "couplings": {("q0", "q1"): "1 MHz"}}, "anharmonicity"),
    ],
)
def test_a_refusal_leaves_the_configuration_as_it_was(spoil, options, message):
    config = lab.configuration()
    if spoil:
        spoil(config)
    before = copy.deepcopy(config)
    with pytest.raises(qeed_lab.QeedError, match=message):
        qeed_lab.add_gate_sets(config, **{"sets": lab.SETS, **options})
    assert config == before


def test_a_wrong_layer_is_refused():
    layers = qeed_lab.add_gate_sets(lab.configuration(), sets=lab.SETS)
    for layer, message in ({"q2": "x90"}, "q2"), ({"q0": "x45"}, "x45"), (["x90"], "by qubit"):
        with pytest.raises(InputError, match=message):
            layers.play(layer)
    with pytest.raises(InputError, match="Qibolab"):
        layers.sequence({})
