import numpy as np
import pytest
import yaml
from small_chips import chip, part
from support import write

import qeed_lab
from qeed_lab import InputError, Sequence, calibrate
from qeed_lab.simulator import true_shots

PAIR = ["q0", "q1"]
IDLE, LO = 60e3, 16e9
SHIFTS_OF_PAIR = {"q0": 20e6, "q1": -12e6}


def spins(true=None, believed=None, *, count=2, noise=0.0):
    """Tuned spins on one line. The barrier of the first two is as `true` says, and moves all."""
    awg = part("TektronixAWG5208", sample_rate=1e9, channels={5: {"amplitude": 0.75}})
    drive = part("IqPort", i_channel=1, q_channel=2, lo_frequency=LO, max_voltage=0.25)
    parts, truth = {"awg": awg | {"address": "served-by:sim"}, "drive": drive}, {}
    barrier = {"qubits": PAIR, "kind": "exchange", "channel": 5, "residual": IDLE, "e_fold": 0.04}
    for k, offset in enumerate([45e6, 95e6, 160e6][:count]):
        own = {"frequency": LO + offset, "rabi_per_volt": 55e6}
        truth[f"q{k}"] = own | {"lo_frequency": LO, "frequency_noise": noise}
        truth[f"q{k}"] |= {"readout_error_0": 0.02, "readout_error_1": 0.04}
        own |= {"t2": 40e-6, "t2_star": 0.225 / noise if noise else None}
        parts[f"q{k}"] = part("Qubit", port="drive", gate_duration=200e-9, reset_time=10e-6, **own)
    limits = {"max_voltage": 0.37, "max_rabi": 8e6}
    parts["c01"] = part("Coupler", **barrier | limits | (believed or {}))
    shifts = SHIFTS_OF_PAIR | ({"q2": 5e6} if count > 2 else {})
    couplers = {"c01": barrier | {"shift_per_volt": shifts} | (true or {})}
    if count > 2:
        couplers["c12"] = {"qubits": ["q1", "q2"], "kind": "exchange", "residual": IDLE}
        parts["c12"] = part("Coupler", **couplers["c12"])
    for name in PAIR:  # the station's frequency is that beside a neighbour in 0
        truth[name]["frequency"] += couplers["c01"]["residual"] / 2
    parts["readout"] = part("simulator.SimulatedReadout", bench="sim")
    parts["sim"] = part("simulator.SimulatedBench", seed=1, qubits=truth, couplers=couplers)
    text = yaml.safe_dump({"instruments": parts}, sort_keys=False)
    return qeed_lab.open_station(write("spins.yaml", text))


def true_errors(station, qubits=PAIR):
    """Of one CZ without noise, as the bench plays it."""
    sequence = Sequence().gate("CZ", qubits=PAIR).measure()
    qeed_lab.upload(sequence, station, start=True)
    own = [station.sim.submodules[name].frequency_noise for name in qubits]
    sizes = [each() for each in own]
    for each in own:
        each(0)
    ideal = np.kron(np.diag([1, 1, 1, -1]), np.eye(2 ** (len(qubits) - 2)))
    errors = true_shots(station, sequence, qubits)[0].gate_errors(ideal, 4 ** len(qubits))
    for each, size in zip(own, sizes, strict=True):
        each(size)
    return errors


@pytest.mark.slow
def test_a_cz_is_tuned_under_slow_noise_and_tracked_when_its_barrier_moves():
    # J at the gate's peak is three times the believed one, and T2* is 5.6 us.
    with spins({"residual": 1.8 * IDLE, "e_fold": 0.036}, count=3, noise=40e3) as station:
        result = calibrate(station, "tune_up_pair", qubit="q0", decoupled=False)
        assert result.ok
        assert station.c01.e_fold() == pytest.approx(0.036, rel=0.02)
        *tuning, rb = result.run.measurements
        assert sum(each.shots_played for each in tuning) < 300_000
        assert all(fit.ok for fit in result.fits)
        assert rb.routine == "interleaved_two_qubit_rb"
        errors = true_errors(station, [*PAIR, "q2"])
        assert true_errors(station).average < 1.5e-4
        assert abs(errors.turns["q2"][2]) < 0.04
        assert not qeed_lab.track(station, qubit="q0").checks[1].repaired
        barrier = station.sim.c01
        barrier.e_fold(barrier.e_fold() / 1.02)
        barrier.shift_per_volt({k: 1.02 * each for k, each in barrier.shift_per_volt().items()})
        assert true_errors(station).average > 3e-3
        result = qeed_lab.track(station, qubit="q0")
        assert result.ok
        assert {"gates", "phases"} <= set(result.checks[1].repaired)
        assert true_errors(station).average < 1.5e-4


@pytest.mark.parametrize("factor", [0.25, 4])
def test_a_far_data_sheet_is_corrected_within_the_ports_limit(factor):
    with spins(believed={"residual": IDLE / factor, "max_voltage": 0.19}, noise=40e3) as station:
        assert calibrate(station, "exchange", peak="1.2 MHz").ok
        assert calibrate(station, "exchange").ok
        assert station.c01.residual() == pytest.approx(IDLE, rel=0.15)
        assert station.c01.e_fold() == pytest.approx(0.04, rel=0.04)


def test_planted_phases_are_found_under_slow_noise():
    believed = {"shift_per_volt": SHIFTS_OF_PAIR, "phases": {"CZ": [0, 2.5, -0.4]}}
    with spins(believed=believed, noise=40e3) as station:
        first, second = (fit.values["phase"] for fit in calibrate(station, "gate_phases").fits)
        assert (first.value, second.value) == pytest.approx((-2.5, 0.4), abs=0.02)
        assert max(first.error, second.error) < 0.006
        assert true_errors(station).average < 1.5e-4


@pytest.mark.slow
def test_couplings_that_do_not_disturb_each_other_are_tuned_together():
    barrier = {"kind": "exchange", "residual": IDLE, "e_fold": 0.04}
    own = {
        "c01": barrier | {"qubits": PAIR, "channel": 5},
        "c23": barrier | {"qubits": ["q2", "q3"], "channel": 6},
    }
    parts = {k: part("Coupler", **v, max_voltage=0.25, max_rabi=8e6) for k, v in own.items()}
    own["c01"]["residual"], own["c23"]["residual"] = 1.1 * IDLE, 0.95 * IDLE
    layout = [40e6, 110e6, 60e6, 140e6], [0, 0, 1, 1]
    with chip(*layout, parts=parts, bench={"couplers": own}, reset_time=100e-6) as station:
        result = calibrate(station, "conditional_phase")
    errors = [fit.values["phase_error"].value for fit in result.fits]
    assert errors == pytest.approx([-0.1 * np.pi, 0.05 * np.pi], abs=0.02)
    assert result.instrument_time < 0.6 * result.shots * 100e-6


def test_a_barrier_that_is_not_connected_changes_nothing():
    with spins({"channel": 6}) as station:
        result = calibrate(station, "tune_up_pair", shots=100)
        assert "Check the barrier's cable" in result.reason
        assert set(result.changes) == {"c01.zz"}


def test_routines_of_another_kind_of_gate_are_refused():
    for routine in "exchange", "conditional_phase", "gate_phases":
        with pytest.raises(InputError, match=r"`chevron`|`swap_phases`"):
            calibrate("sim_transmon_pair", routine)
    with spins() as station:
        for routine in "chevron", "swap_phases", "swap_plateau":
            with pytest.raises(InputError, match="`conditional_phase`"):
                calibrate(station, routine)


def test_a_dead_barrier_is_not_driven_harder():
    """Tracking repairs with this routine, so each of its rounds would double the stored J."""
    with spins({"channel": 6}) as station:
        result = calibrate(station, "conditional_phase", shots=100)
        assert not result.changes
        assert "the barrier's cable" in result.reason


def test_the_phases_go_when_a_shift_that_they_hold_is_stated():
    with spins(count=3) as station:
        assert calibrate(station, "gate_phases", qubit="q0", shots=100).ok
        beside = {"q2": 4e6}
        station.c01.shift_per_volt(beside)
        assert "CZ" in station.c01.phases()
        station.c01.shift_per_volt(beside | SHIFTS_OF_PAIR)
        assert not station.c01.phases()


def test_a_listed_cz_gives_the_peak_where_max_rabi_does_not():
    own = {"max_rabi": 0, "gates": {"CZ": {"play": "cosine", "duration": "150 ns"}}}
    with spins({"residual": 1.2 * IDLE}, own) as station:
        assert calibrate(station, "exchange").ok
        assert station.c01.residual() == pytest.approx(1.2 * IDLE, rel=0.1)


@pytest.mark.slow
def test_a_cz_beside_swaps_is_tuned_and_tracked_with_them(sim_spin_pair):
    station, coupler = sim_spin_pair, sim_spin_pair.coupler
    coupler.gates({"CZ": {"play": "cosine", "duration": "400 ns"}})
    assert calibrate(station, "tune_up_pair", shots=300).ok
    assert coupler.phases().keys() == {"sqrt_SWAP", "CZ"}
    with pytest.raises(InputError, match="`chevron`"):
        calibrate(station, "exchange")
    before, first, second = coupler.phases()["sqrt_SWAP"]
    coupler.phases({**coupler.phases(), "sqrt_SWAP": (before, first + 0.5, second)})
    assert "phases" in qeed_lab.track(station).checks[-1].repaired
    assert coupler.phases()["sqrt_SWAP"][1] == pytest.approx(first, abs=0.15)


def test_one_phase_does_not_make_an_untuned_gate_pass_for_tuned():
    with spins() as station, pytest.raises(InputError, match="Run `gate_phases`"):
        calibrate(station, "gate_phase")


def test_the_plots_show_the_measured_phases():
    believed = {"shift_per_volt": SHIFTS_OF_PAIR, "phases": {"CZ": [0, 0, -0.4]}}
    with spins(believed=believed) as station:
        phases = calibrate(station, "gate_phase", watched="q1").fits[0].panels[0]
        exchange = calibrate(station, "exchange").fits[0].panels[0]
    assert phases.y_label == "phase left on q1 (deg)"
    points = phases.series[0]
    assert points.y == pytest.approx(np.degrees(0.4) * points.x, abs=8)
    pulls = []
    for peak, points in zip((1.6e6, 4e6, 8e6), exchange.series[::2], strict=True):
        pulls += [*(points.y + 360 * (IDLE + peak / 2) * points.x) / points.error]
    assert 0.4 < np.sqrt(np.mean(np.square(pulls))) < 2.5
