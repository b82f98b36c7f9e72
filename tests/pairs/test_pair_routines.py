import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import write

import qeed_lab
from qeed_lab import design_chip, design_pulse, load_pulse, open_station
from qeed_lab.calibration import CalibrationStore
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.dynamics import DoubleDot, TransmonPair

SHARED = {"duration": 50e-9, "detuning": 2e6}


def recovers(fit, **truths):
    assert fit.ok, fit.reason
    for name, truth in truths.items():
        assert fit.values[name].value == pytest.approx(truth, abs=3.5 * fit.values[name].error), (
            name
        )


def test_planted_errors_of_the_transmon_pair_are_recovered(sim_transmon_pair):
    result = qeed_lab.calibrate(sim_transmon_pair, ["zz", "swap_plateau"])
    recovers(result.fits[0], zz=-150e3)
    recovers(result.fits[1], frequency_difference=1.2e6, gain=1.03)
    sim_transmon_pair.coupler.detuning_per_volt(-1e9)
    chevron, amplitude = qeed_lab.calibrate(sim_transmon_pair, ["chevron", "swap_amplitude"]).fits
    recovers(chevron, gain=1.03, bend=0, shift=0, frequency_difference=1.2e6)
    assert amplitude.values["gain"].value == pytest.approx(1, abs=4e-3)
    stored = CalibrationStore("sim_transmon_pair").version().settings["coupler"]
    assert stored["transfer"][-1][1] == pytest.approx(25.75e6, rel=3e-3)


def test_the_spin_pair_is_tuned_up_to_a_working_gate():
    result = qeed_lab.calibrate("sim_spin_pair", "tune_up_pair")
    assert result.ok
    recovers(result.fits[0], zz=60e3)
    recovers(result.fits[1], residual=60e3, e_fold=41e-3, frequency_difference=0.4e6)
    assert "q1_error_per_clifford_together" in result.fits[-1].values
    with open_station("sim_spin_pair") as station:
        qeed_lab.upload("sqrt_swap", station, start=True)
        swapped = station.sim.populations("q1")[:, 1]
    np.testing.assert_allclose(swapped, np.cos(np.linspace(0, np.pi, 25)) ** 2, atol=0.04)


def test_the_plateau_moves_with_the_spectator(sim_spin_pair):
    sim_spin_pair.sim.coupler.residual(300e3)
    result = qeed_lab.calibrate(sim_spin_pair, "zz_plateau")
    (fit,), (measurement,) = result.fits, result.run.measurements
    recovers(fit, zz=300e3)
    for believed, changes in (300e3, False), (100e3, True), (0, True):
        now = sim_spin_pair.coupler.settings.changed(zz=believed)
        assert bool(ROUTINES["zz_plateau"].update(fit, measurement, now)) == changes


def test_phases_that_are_stored_wrongly_are_found_and_removed(sim_spin_pair):
    sim_spin_pair.coupler.configure(
        residual=6e3, e_fold=41e-3, detuning_per_volt=196e6, phases={"sqrt_SWAP": [2, -1, 0.5]}
    )
    sim_spin_pair.sim.coupler.residual(6e3)
    (fit,) = qeed_lab.calibrate(sim_spin_pair, "swap_phases").fits
    recovers(
        fit, phase_before=-2, phase_after_first=1, phase_after_second=-0.5, conditional_phase=0
    )
    assert sim_spin_pair.coupler.phases()["sqrt_SWAP"] == pytest.approx([0, 0, 0], abs=0.08)


def test_simultaneous_rb_sees_zz(sim_spin_pair):
    sim_spin_pair.sim.coupler.residual(400e3)
    for qubit in sim_spin_pair.q0, sim_spin_pair.q1:  # as tuned up with the other in state 0
        qubit.frequency(qubit.frequency() - 200e3)
    values = (
        qeed_lab.calibrate(sim_spin_pair, "simultaneous_rb", span=30, sequences=24).fits[0].values
    )
    assert (
        values["q0_error_per_clifford_together"].value
        > 3 * values["q0_error_per_clifford_alone"].value
    )


@pytest.mark.parametrize("gate", ["iSWAP", "sqrt_iSWAP", "sqrt_SWAP"])
def test_two_qubit_gates_are_designed_and_can_be_played(qeed, gate):
    assert (
        qeed(f"design {gate} --duration 110ns --max-rabi 20MHz --detuning 1MHz -o g.yaml")[0] == 0
    )
    pulse, apart = load_pulse("g.yaml"), np.linspace(-1e6, 1e6, 5)
    if gate == "sqrt_SWAP":
        device, station = DoubleDot(zeeman_difference=apart, control="exchange"), "sim_spin_pair"
    else:
        bends = {"anharmonicity_1": -2e8, "anharmonicity_2": -2e8, "levels": 2}
        device, station = (
            TransmonPair(frequency_difference=apart, control="coupler", **bends),
            "sim_transmon_pair",
        )
    assert device.infidelity(pulse).max() < 1e-4
    steps = qeed_lab.Sequence().gate("X180", qubit="q0").play(pulse, qubits=["q0", "q1"], gate=gate)
    assert qeed_lab.calibrate(station, "chevron").ok
    swapped = qeed_lab.run(steps.measure(), station).p1["q1"][0]
    assert swapped == pytest.approx(0.96 if gate == "iSWAP" else 0.49, abs=0.05)


def test_a_gate_that_ignores_a_spectator():
    pair = TransmonPair(
        frequency_difference=500e6, anharmonicity_1=-230e6, anharmonicity_2=-260e6, coupling=25e6
    )
    zz = float(pair.zz)
    design = design_pulse("X180", duration=70e-9, max_rabi=27e6, anharmonicity=-260e6, zz=zz)
    assert (design.ok, abs(zz) > 3e6) == (True, True)
    assert replace(pair, detuning=zz / 2).infidelity(design.pulse) < 1e-4  # spectator in 0


def test_a_chip_from_a_table(qeed):
    write("chip.csv", "name,max_rabi (MHz)\nq0,37\nq1,39\nweak,9\n")
    status, out, _ = qeed(
        "design-chip chip.csv --gates X180 --duration 50ns --detuning 2MHz -o out --json"
    )
    assert (status, [each["ok"] for each in json.loads(out)["designs"].values()]) == (
        1,
        [True, True, False],
    )
    assert sorted(path.name for path in Path("out").iterdir()) == ["q0_X180.yaml", "q1_X180.yaml"]


@pytest.mark.slow
def test_any_executor_gives_the_same_chip():
    from distributed import Client, LocalCluster

    qubits = {f"q{k}": {"max_rabi": (36 + k) * 1e6} for k in range(4)}
    alone = design_chip(qubits, ["X180"], **SHARED)
    with ThreadPoolExecutor(2) as threads:
        assert design_chip(qubits, ["X180"], executor=threads, **SHARED) == alone
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options, worker_dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        assert design_chip(qubits, ["X180"], executor=client.get_executor(), **SHARED) == alone
    assert all(
        own["X180"].ok and own["X180"].pulse.max_rabi <= qubits[q]["max_rabi"]
        for q, own in alone.items()
    )
