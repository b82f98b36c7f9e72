import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.parameters import Parameter
from qcodes.station import Station
from support import ROOT, edited_station

import qeed_lab
from qeed_lab import InputError, Sequence, open_station
from qeed_lab.instruments import ParameterReadout


def test_qcodes_loads_a_station_file_unaided():
    station = Station(config_file=str(ROOT / "instruments" / "sim_ideal.yaml"), default=False)
    try:
        station.load_all_instruments()
        assert qeed_lab.run("robust_x180", station).p1["q0"][0] > 0.99
        frequency = station.snapshot()["instruments"]["q0"]["parameters"]["frequency"]
        assert (frequency["value"], frequency["unit"]) == (5.1e9, "Hz")
    finally:
        Instrument.close_all()


def test_parameters_are_validated(sim_ideal):
    with pytest.raises(InputError, match="5.2 GHz"):
        sim_ideal.q0.frequency(5.2)
    assert sim_ideal.q0.frequency() == 5.1e9


def test_any_gettable_parameter_is_a_readout(sim_ideal):
    signal = Parameter("signal", get_cmd=lambda: (1 + 2 * sim_ideal.sim.populations()[0, 1], 0.5))
    sim_ideal.close_and_remove_instrument("readout")
    sim_ideal.add_component(ParameterReadout("readout", signal))
    sim_ideal.q0.configure(signal_0=[1, 0.5], signal_1=[3, 0.5])
    sequence = Sequence().sweep(a=[0, 0.5, 1]).gate("X180", amplitude="$a").measure()
    np.testing.assert_allclose(qeed_lab.run(sequence, sim_ideal).p1["q0"], [0, 0.5, 1], atol=1e-4)


def test_gates_in_the_station_replace_the_cosine():
    gates = "gates: {X180: {play: R1_pi, duration: 70 ns}}"
    with open_station(edited_station("sim_ideal", ("gate_duration: 40 ns", gates))) as station:
        program = qeed_lab.compile_sequence(Sequence().gate("Y180"), station)
    assert program.shots[0].length == 175


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frequency: 5.1 GHz", "frequncy: 5.1 GHz", "line 14.*Did you mean 'frequency'"),
        ("frequency: 5.1 GHz", "frequency: 5.1 ns", "line 14.*not a unit"),
        ("      max_voltage: 0.35 V\n", "", "'max_voltage' is missing"),
        ("instruments.Qubit", "instruments.Qbit", "line 12.*cannot import"),
        ("2: {amplitude", "9: {amplitude", "1 to 8"),
        ("  q0:", "  1e20:", "line 11.*no name"),
        ("served-by:sim", "", "line 5.*`address` needs text"),
    ],
)
def test_bad_station_files_name_the_line_and_leave_nothing_open(old, new, message):
    with (
        pytest.raises(InputError, match=message),
        open_station(edited_station("sim_ideal", (old, new))),
    ):
        pass
    assert not Instrument.exist("awg")
