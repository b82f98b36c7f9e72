"""Stations whose qubits have an arc: their gates on the bench, and what they store."""

import numpy as np
import pytest
from flux_chips import known_chip
from support import edited_station

import qeed_lab
from qeed_lab import Gate, InputError, Sequence, open_station
from qeed_lab.calibration.procedures import pair_tuning
from qeed_lab.calibration.routine import Pair
from qeed_lab.compiler.arc_moves import modelled_cz_phases
from qeed_lab.design.cz import design_cz_for
from qeed_lab.design.iswap import design_iswap
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses.composed_gates import COMPOSED_GATES
from qeed_lab.pulses.flux_pulses import flux_pulse
from qeed_lab.pulses.pair_gates import PAIR_GATES
from qeed_lab.simulator import true_shots

BOTH = ["q0", "q1"]
PORT = "  Z1: {type: qeed_lab.instruments.BasebandPort, init: {channel: 6, max_voltage: 0.37 V}}\n"
BELIEVED = [
    ("  coupler:\n    type", f"{PORT}  coupler:\n    type"),
    ("      detuning_channel: 6\n", "      detuning_port: Z1\n"),
    ("t1: 70 us,", "flux_port: Z1, flux_period: 1.2 V, asymmetry: 0.3, t1: 70 us,"),
]
# The true period is 0.3% longer, which leaves the qubits about 2 MHz apart.
THROUGH_ARC = [
    *BELIEVED,
    ("      detuning_per_volt: -1 GHz\n", ""),
    ("      seed: 1\n", "      seed: 1\n      gates: {Z1: {channel: 6}}\n"),
    ("-258.5 MHz,", "-258.5 MHz, flux_gate: Z1, flux_period: 1.2036 V, asymmetry: 0.3, LINE,"),
    ("          detuning_channel: 6\n          detuning_per_volt: -996 MHz\n", ""),
    ("          detuning_delay: 0.4 ns\n          settling: [[1.5%, 25 ns]]\n", ""),
]


def swapping(line):
    return edited_station(
        "sim_flux_pair", *THROUGH_ARC, ("LINE", f"flux_rise_time: 1.2 ns, {line}")
    )


def test_detuning_per_volt_keeps_its_bytes_beside_an_arc():
    steps = Sequence().rz(1.0, qubit="q1").gate("sqrt_iSWAP", qubits=BOTH).gate("CZ", qubits=BOTH)
    plain = qeed_lab.compile_sequence(steps, "sim_flux_pair")
    beside = qeed_lab.compile_sequence(steps, edited_station("sim_flux_pair", *BELIEVED))
    assert all(np.array_equal(plain.volts(k), beside.volts(k)) for k in range(1, 7))
    assert plain.volts(6)[5:100] == pytest.approx(300e6 / 1e9, abs=2e-5)


def test_a_swap_through_an_arc_needs_the_second_qubits_flux_port():
    without = ("flux_port: Z1, flux_period: 1.2 V, asymmetry: 0.3, ", "")
    file = edited_station("sim_flux_pair", *BELIEVED, THROUGH_ARC[3], without)
    with pytest.raises(InputError, match="Z1 is not the `flux_port` of its second qubit"):
        qeed_lab.compile_sequence("iswap", file)


@pytest.mark.slow
def test_the_swaps_routines_find_the_resonance_on_the_arc():
    with open_station(swapping("flux_delay: 0 ns")) as station:
        found = []
        for routine in "chevron", "swap_plateau":
            (fit,) = qeed_lab.calibrate(station, routine).fits
            assert fit.ok, fit.reason
            found.append(fit.values["frequency_difference"].value)
        assert found == pytest.approx([2e6, 0], abs=0.3e6)
        assert not station.coupler.detuning_per_volt()
        assert station.coupler.detuning_gain() == pytest.approx(1 / 1.003, abs=1e-3)
        station.q1.flux_period(1.2036)
        assert station.coupler.detuning_gain() == 1


@pytest.mark.slow
def test_flux_line_finds_the_settling_of_the_volts_behind_an_arc():
    with open_station(swapping("flux_delay: 0.4 ns, flux_settling: [[0.8%, 25 ns]]")) as station:
        station.coupler.transfer(station.sim.coupler.transfer())
        (fit,) = qeed_lab.calibrate(station, "flux_line").fits
    assert fit.ok, fit.reason
    truths = {"rise_time": 1.2e-9, "detuning_delay": 0.4e-9, "overshoot": 0.008}
    for name, truth in (truths | {"settling_time": 25e-9}).items():
        assert abs(fit.values[name].value - truth) < 3.5 * fit.values[name].error < truth, name


def played(station, name):
    steps = Sequence().delay(20e-9).gate(name, qubits=BOTH).delay(5e-9).measure()
    qeed_lab.upload(steps, station, start=True)
    return true_shots(station, steps, BOTH, noise=False)[0]


def phases_left(shot, ideal):
    """The error is a cosine of each qubit's phase, so four values of it give its minimum."""
    turns = np.array([1, 1j, -1, -1j])
    for is_up in np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[..., None]:
        errors = [shot.gate_errors(turn**is_up * ideal, 16).average for turn in turns]
        yield float(np.angle(-turns @ errors))


@pytest.mark.slow
def test_a_shaped_iswap_holds_through_the_bends_of_the_arc_and_the_transfer_curve():
    with open_station(swapping("flux_delay: 0 ns")) as station:
        curve = station.sim.coupler.transfer()
        station.coupler.configure(transfer=curve, rise_time=1.2e-9, zz=-150e3)
        for name in BOTH:
            station.components[name].anharmonicity(getattr(station.sim, name).anharmonicity())
        assert qeed_lab.calibrate(station, "swap_plateau").ok
        pair = Pair.on(Bench.of(station), "coupler")
        design = design_iswap(pair_tuning._problem(pair, pair_tuning.Options()), lambda *_: None)
        station.coupler.gates({"iSWAP": design.pulse})
        shot, ideal = played(station, "iSWAP"), PAIR_GATES["iSWAP"].unitary
        first, second = phases_left(shot, ideal)
        turned = np.exp(1j * np.array([[0], [second], [first], [first + second]])) * ideal
        assert shot.gate_errors(turned, 16).average < 1e-3


def test_gates_are_made_of_the_flux_cz_with_and_without_gate_sets():
    with known_chip(noise=False) as station:
        station.c01.gates({"CZ": design_cz_for(Bench.of(station).setup, "c01").pulse})
        station.c01.phases({"CZ": modelled_cz_phases(Bench.of(station).setup, "c01")})
        phases = phases_left(played(station, "CZ"), COMPOSED_GATES["CZ"].unitary)
        for name, left in zip(BOTH, list(phases), strict=True):
            assert abs(left) < 0.4  # of more than 100 rad that the upper qubit gains
            station.c01.configure(**station.c01.settings.with_phase_taken_out(name, left, 2e9))
        for in_layers in False, True:
            for qubit in (station.q0, station.q1, station.q2) if in_layers else ():
                gates = {k: qubit.settings.gate_pulse(Gate.parse(k))[0] for k in ("X90", "X180")}
                qubit.gate_set({"gates": gates, "centre": "0 Hz"})
            # The conditional phase is as designed, and not tuned.
            for name, limit in ("CZ", 5e-3), ("CNOT", 7e-3), ("SWAP", 0.04):
                errors = played(station, name).gate_errors(COMPOSED_GATES[name].unitary, 16)
                assert errors.average < limit, name


MATRIX = {"vZ0": {"Z0": 1, "Z1": 0.03}, "vZ1": {"Z1": 1}, "vZ2": {"Z2": 1}}
OF_CZ = {"c01.gates.CZ", "c01.phases.CZ"}
OF_LINE = {"q0.flux_rise_time", "q0.flux_settling"}
OF_ARC = {"q0.sweet_spot", "q0.flux_period"}


@pytest.mark.parametrize(
    ("instrument", "change", "doubted", "dropped"),
    [
        ("flux_matrix", {"matrix": MATRIX}, OF_CZ, {"c01.spectator_phases"}),
        ("Z0", {"idle_voltage": 0.0005}, set(), set()),
        ("Z0", {"idle_voltage": 0.005}, {"q0.sweet_spot"}, set()),
        ("Z0", {"attenuation": "1 dB"}, set(), OF_CZ | OF_LINE | OF_ARC | {"c01.spectator_phases"}),
        ("q0", {"flux_period": 1.18}, {"c01.phases.CZ"}, set()),
        ("q0", {"flux_settling": ()}, OF_CZ, set()),
        ("q0", {"frequency": 5.42005e9}, set(), set()),
        ("q1", {"frequency": 4.751e9}, OF_CZ, set()),
        ("q1", {"flux_period": 1.18}, set(), set()),
    ],
)
def test_what_rests_on_the_arc_the_line_and_the_matrix(
    sim_flux_chip, instrument, change, doubted, dropped
):
    station, dependents = sim_flux_chip, dependents_of(Bench.of(sim_flux_chip))
    measured = {
        "q0": {"sweet_spot": 0.002, "flux_period": 1.17, "flux_rise_time": 1e-9},
        "c01": {"gates": {"CZ": flux_pulse([0.2, -0.2], 2e9)}, "phases": {"CZ": (0, 0.1, 0.2)}},
    }
    measured["q0"]["flux_settling"], measured["c01"]["spectator_phases"] = (
        [[0.02, 2e-8]],
        {"q2": 0.1},
    )
    for name, values in measured.items():
        own = {key: station.components[name].parameters[key]() for key in values}
        station.components[name].configure(**values)
        dependents.hold(name, own)
    station.components[instrument].configure(**change)
    for found, expected in (dependents.doubted, doubted), (dependents.dropped, dropped):
        assert {f"{each.place.instrument}.{each.place.path}" for each in found} == expected
