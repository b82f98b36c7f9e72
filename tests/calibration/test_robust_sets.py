"""The closed loop on qubits that act on each other, judged by what the bench truly plays."""

import math

import numpy as np
import pytest
from robust_chips import AS_CLIFFORDS, layer_errors, stored
from small_chips import chip, part

import qeed_lab
from qeed_lab import Gate, InputError, Sequence, calibrate, load_pulse
from qeed_lab.calibration.procedures.robust_sets import _in_doubt, _verdict
from qeed_lab.calibration.procedures.set_trials import Rival
from qeed_lab.fitting.results import Estimate
from qeed_lab.pulses.gate_sets import GateSet
from qeed_lab.simulator import true_shots

LIFETIMES = {"t1": 100e-6, "t2": 50e-6}


def cosines(duration, centre=0.0, drag=None, **flaws):
    gates = {
        name: load_pulse("cosine", gate=name, duration=duration, **drag or {}).changed(**flaws)
        for name in ("X90", "X180")
    }
    return GateSet(gates=gates, centre=centre)


def truly(station, sequence, qubits=()):
    qeed_lab.upload(sequence.measure(), station, start=True)
    return true_shots(station, sequence.measure(), qubits)[0]


def spins(*ifs, exchange=None):
    """On one line, which has the voltage for 6 MHz on each at once."""
    names, coupling = [f"q{k}" for k in range(len(ifs))], {"qubits": ["q0", "q1"]}
    coupling |= {"kind": "exchange", "residual": exchange}
    return chip(
        ifs,
        [0] * len(ifs),
        true=dict.fromkeys(names, LIFETIMES),
        rate=500e6,
        parts={"c01": part("Coupler", **coupling)} if exchange else None,
        bench={"couplers": {"c01": coupling}} if exchange else None,
        max_voltage=0.06 * len(ifs),
        reset_time=1e-3,
        t2_star=50e-6,
        t2_exponent=1,
        **LIFETIMES,
    )


def test_tracking_leaves_a_right_gate_set_and_mends_each_angle_of_a_wrong_one(sim_transmon_pair):
    station = sim_transmon_pair
    for qubit in station.q0, station.q1:
        drag = {"drag": 0.5, "anharmonicity": qubit.anharmonicity()}
        qubit.gate_set(cosines(40e-9, -75e3, drag))
    assert not qeed_lab.track(station).changes
    right = layer_errors(station, stored, 8)["layer"][0]
    own = station.q0.settings.gate_set
    flawed = {
        "I": load_pulse("R1_2pi", duration=40e-9).changed(amplitude=1.01),
        "X90": own.gates["X90"].changed(amplitude=1.04, z_after=0.06),
        "X180": own.gates["X180"].changed(amplitude=0.98, z_before=-0.08, drag=0.8),
    }
    station.q0.gate_set(own.changed(gates=flawed))
    station.q1.gate_set(station.q1.settings.gate_set.changed(centre=150e3))
    assert layer_errors(station, stored, 8)["layer"][0] > 3 * right
    result = qeed_lab.track(station)
    assert result.ok
    assert [check.repaired for check in result.checks] == [("gate_set",)] * 2
    assert layer_errors(station, stored, 8)["layer"][0] < 1.4 * right
    assert station.q1.settings.gate_set.centre == pytest.approx(-75e3, abs=25e3)


def test_tracking_says_when_a_lower_gain_takes_a_set_over_its_port(sim_ideal):
    peak = sim_ideal.q0.rabi_per_volt() * sim_ideal.q0.max_voltage()
    sim_ideal.q0.gate_set(cosines(math.ceil(1.03e9 / peak) * 1e-9))
    sim_ideal.sim.q0.rabi_per_volt(0.88 * sim_ideal.q0.rabi_per_volt())
    assert "`robust_gates`" in qeed_lab.track(sim_ideal).reason
    with pytest.raises(InputError, match="gate_set would be played in their place"):
        calibrate(sim_ideal, "robust_gates", robust=True)


@pytest.mark.parametrize(
    ("robust", "plain", "share", "kept", "words", "again"),
    [
        ((3, 3), (9, 9), 0.05, "robust", "Robust gates win", []),
        ((1, 14), (12, 9), 0.05, "plain", "robust ones are not kept: they would make q1", []),
        ((8, 9), (9, 9), 0.05, "plain", "Plain gates win", ["plain", "robust"]),
        ((30, 30), (21, 10), 0.05, None, "The gates stay as they were", []),
        ((1, 11), (40, 40), 0.15, None, "may make q1 worse", ["robust", "present"]),
    ],
)
def test_the_verdict_keeps_nothing_that_makes_a_qubit_worse(
    robust, plain, share, kept, words, again
):
    def rival(label, errors):
        own = {f"q{k}": Estimate(1e-4 * e, 1e-4 * e * share) for k, e in enumerate(errors)}
        return Rival(label, {"q0": cosines(40e-9)}, 1e-3, errors=own)

    given = {"robust": robust, "plain": plain, "present": (20, 10)}
    rivals = {label: rival(label, errors) for label, errors in given.items()}
    verdict = _verdict(rivals)
    assert (verdict.kept and verdict.kept.label) == kept
    assert words in verdict.text
    assert [each.label for each in _in_doubt(rivals)] == again


@pytest.mark.slow
def test_a_pair_reports_the_errors_that_both_have_when_driven_together(sim_transmon_pair):
    sim_transmon_pair.sim.coupler.zz(-1e6)
    for qubit in sim_transmon_pair.q0, sim_transmon_pair.q1:
        qubit.max_voltage(0.13)
    result = calibrate(sim_transmon_pair, "robust_gates", robust=True)
    found, truth = (
        result.fits[-1].values,
        layer_errors(sim_transmon_pair, stored, 24, 8, AS_CLIFFORDS),
    )
    kept = "robust" if "Robust gates win" in result.notes[0] else "plain"
    assert f"The {kept} ones are kept for q0 and q1" in result.notes[0]
    for name in "q0", "q1":
        assert found[f"{name}_{kept}_error"].value == pytest.approx(truth[name][0], rel=0.3)
        assert found[f"{name}_present_error"].value > 3 * truth[name][0]
    assert found[f"{kept}_layer_error"].value == pytest.approx(0.8 * truth["layer"][0], rel=0.3)
    labels = [each.label for each in result.fits[-1].panels[0].series]
    legend = result.fits[-1].figure().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == labels
    report = result.report.read_text(encoding="utf-8")
    assert all(text in report for text in ("Best plain gates", "all together", "modelled error"))


@pytest.mark.slow
def test_little_zz_and_a_short_t1_keep_plain_gates(sim_transmon_pair):
    sim_transmon_pair.sim.coupler.zz(-30e3)
    for name in "q0", "q1":
        for qubit in sim_transmon_pair.sim.submodules[name], sim_transmon_pair.components[name]:
            qubit.t2(30e-6)
            qubit.t1(20e-6)
    result = calibrate(sim_transmon_pair, "robust_gates", robust=True)
    assert "Plain gates win" in result.notes[0]
    for qubit in sim_transmon_pair.q0, sim_transmon_pair.q1:
        assert {pulse.shape.kind for pulse in qubit.settings.gate_set.gates.values()} == {"cosine"}


@pytest.mark.slow
def test_one_spins_new_gates_spare_the_others_on_its_line():
    with spins(50e6, 80e6, 140e6) as station:
        calibrate(station, "stark_phases")
        result = calibrate(station, "robust_gates", detuning=500e3, qubit="q0", sequences=6)
        flip = Sequence().gate("X180", qubit="q0")
        assert truly(station, flip, ["q1"]).state_error(np.array([1, 0])) < 1e-3
        assert not any(key.startswith(("q1", "q2")) for key in result.changes)
        assert "The robust ones are kept for q0," in result.notes[0]
        station.sim.q0.frequency(station.sim.q0.frequency() + 500e3)
        assert truly(station, flip, ["q0"]).gate_errors(Gate.parse("X180").unitary).average < 1e-2


@pytest.mark.slow
def test_two_spins_make_a_bell_state_no_worse_afterwards():
    """Each waits for half of 1 / (2 J) on either side of an echo, which makes a CZ."""

    def on_both(gate):
        return Sequence().gate(gate, qubit="q0").gate(gate, qubit="q1").barrier()

    def bell_error(station):
        wait = Sequence().delay(1.25e-6)
        shot = truly(station, on_both("Y90").then(wait, on_both("X180"), wait))
        return shot.state_error(np.array([1, 1j, 1j, 1]) / 2)

    with spins(50e6, 80e6, exchange=200e3) as station:
        calibrate(station, "stark_phases")
        for name in "q0", "q1":
            station.sim.submodules[name].frequency_noise(56e3)
            station.components[name].t2_star(4e-6)
        before = bell_error(station)
        result = calibrate(station, "robust_gates", robust=True)
        assert bell_error(station) < before + 0.01 < 0.15
        assert "q0.gate_set" in result.changes


@pytest.mark.slow
def test_a_robust_x90_meets_the_cosine_that_has_its_peak(sim_transmon):
    sim_transmon.q0.configure(
        frequency=5.1012e9, rabi_per_volt=364e6, drag=0.53, t1=80e-6, t2=90e-6
    )
    result = calibrate(sim_transmon, "robust_gates", detuning=1e6, gate="X90", sequences=8)
    rival = qeed_lab.dynamics.TwoLevel(detuning=1e6).infidelity(
        load_pulse("cosine", gate="X90", max_rabi=25e6)
    )
    plain = result.fits[-1].values["plain_error"]
    assert plain.value == pytest.approx(rival + 2e-4, abs=3 * plain.error)
    assert plain.error < 0.3 * plain.value
