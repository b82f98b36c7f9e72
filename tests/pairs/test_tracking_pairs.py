import numpy as np
import pytest

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.reports.track_report import history_panels

PAIR = ["q0", "q1"]


def back_in_00(station):
    there = Sequence().gate("Y90", qubit="q0").gate("CNOT", qubits=PAIR)
    sequence = there.gate("CNOT", qubits=PAIR).gate("Y-90", qubit="q0").measure()
    qeed_lab.upload(sequence, station, start=True)
    return station.sim.populations(*PAIR).ravel()[0]


@pytest.mark.parametrize(
    ("name", "gate", "drift"),
    [
        pytest.param("sim_transmon_pair", "iSWAP", 1.01, marks=pytest.mark.slow),
        ("sim_spin_pair", "sqrt_SWAP", 1.05),
    ],
)
def test_a_detuning_line_whose_gain_has_moved_is_found_and_mended(name, gate, drift):
    with qeed_lab.open_station(name) as station:
        true = station.sim.coupler
        known = "transfer", "residual", "e_fold", "detuning_per_volt"
        station.coupler.configure(**{key: true.parameters[key]() for key in known})
        qeed_lab.track(station)
        qeed_lab.calibrate(station, ["swap_amplitude", "swap_phases"], gate=gate)
        right = back_in_00(station)
        assert not qeed_lab.track(station).checks[-1].repaired
        true.detuning_per_volt(drift * true.detuning_per_volt())
        assert back_in_00(station) < right - 0.3
        result = qeed_lab.track(station)
        assert result.ok
        assert abs(result.checks[-1].gate_angle) > 0.2
        assert station.coupler.detuning_per_volt() == pytest.approx(true.detuning_per_volt(), 3e-3)
        assert back_in_00(station) > right - 0.04


def test_a_zz_that_has_moved_is_mended_and_its_jump_is_drawn(sim_transmon_pair):
    station = sim_transmon_pair
    station.coupler.zz(-150e3)
    station.sim.coupler.zz(-190e3)
    result = qeed_lab.track(station, rounds=2)
    own = [each for each in result.checks if each.qubit == "coupler"]
    assert [each.repaired for each in own] == [("zz",), ()]
    assert station.coupler.zz() == pytest.approx(-190e3, abs=1e3)
    (panel,) = history_panels(own)
    drawn = {series.label: series.y for series in panel.series}
    np.testing.assert_allclose(drawn["repaired"], [-40e3], atol=1e3)
    np.testing.assert_allclose(drawn["believed"], [0, -40e3, -40e3, -40e3], atol=1e3)
