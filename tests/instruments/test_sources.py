"""An LO that is a lab's own QCoDeS instrument."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qcodes import validators
from qcodes.instrument import Instrument
from qcodes.instrument_drivers.rohde_schwarz import RohdeSchwarzSGS100A
from support import edited_station, write

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, open_station
from qeed_lab.calibration.routines import find_routine

FLIP = Sequence(shots=100).gate("X180").measure()
NAMES = "{instrument: lo, frequency: freq, power: amplitude_RF, switch: enable_RF}"


class Generator(Instrument):
    """It counts in MHz, in steps of 1 kHz, and is the simulated mixer's real LO."""

    def __init__(self, name):
        super().__init__(name)
        self.megahertz, self.switched = 4950.0, []
        limits = validators.Numbers(1, 6000)
        self.add_parameter(
            "freq", unit="MHz", get_cmd=lambda: self.megahertz, set_cmd=self._tune, vals=limits
        )
        self.add_parameter("amplitude_RF", unit="dBm", set_cmd=None, initial_value=-10)
        self.add_parameter(
            "enable_RF",
            set_cmd=self.switched.append,
            get_cmd=lambda: (self.switched or [0])[-1],
            val_mapping={"OFF": 0, "ON": 1},
        )

    def _tune(self, megahertz):
        self.megahertz = round(megahertz, 3)
        Instrument.find_instrument("sim").q0.lo_frequency(self.megahertz * 1e6)


@pytest.fixture
def lo():
    generator = Generator("lo")
    yield generator
    generator.close()


def station_with(stated="", names=NAMES):
    port = f"""  drive:
    type: qeed_lab.instruments.IqPort
    init: {{max_voltage: 0.35 V, source: {names}, {stated}}}
  q0:
    type"""
    return edited_station(
        "sim_ideal",
        ("      lo_frequency: 5 GHz\n", "      port: drive\n"),
        ("      max_voltage: 0.35 V\n", ""),
        ("  q0:\n    type", port),
        ("lo_frequency: 5 GHz", "lo_frequency: 4.95 GHz"),
    )


def test_the_lo_is_read_before_each_run_and_recorded(lo):
    with open_station(station_with()) as station:
        for megahertz in 4950, 5230:
            lo.freq(megahertz)
            run = qeed_lab.run(FLIP, station)
            assert run.p1["q0"][0] > 0.99
            recorded = qeed_lab.load_run(run.path).measurements[0].setup
            assert (recorded.ports["drive"].lo_frequency, recorded.ports["drive"].lo_power) == (
                megahertz * 1e6,
                -10,
            )
            assert recorded.qubits["q0"].lo_frequency == megahertz * 1e6
    assert lo.switched == [1, 0, 1, 0]


def test_a_stated_lo_is_set_once_it_is_needed_and_read_back(lo):
    file = station_with("lo_frequency: 5.0000004 GHz, lo_power: 13 dBm")
    with open_station(file) as station:
        qeed_lab.compile_sequence(FLIP, station)
        assert "4.95 GHz, -10 dBm, off" in qeed_lab.check_station(station).findings["drive: source"]
        with pytest.raises(InputError, match="max_voltage"):
            qeed_lab.run(Sequence().gate("X180", amplitude=50).measure(), station)
        assert (lo.freq(), lo.amplitude_RF(), lo.switched) == (4950, -10, [])
        run = qeed_lab.run(FLIP, station)
        assert (lo.freq(), lo.amplitude_RF(), run.p1["q0"][0] > 0.99) == (5000, 13, True)
        assert run.measurements[0].setup.ports["drive"].lo_frequency == 5e9
        station.q0.lo_frequency("5.2 GHz")
        assert lo.freq() == 5200
        with pytest.raises(InputError, match="lo refuses that frequency"):
            station.drive.lo_frequency("7 GHz")
        assert station.drive.lo_frequency() == 5.2e9


@pytest.mark.parametrize("name", ["lo.freq", "drive.lo_frequency"])
def test_the_if_follows_an_lo_that_is_swept(lo, name):
    with open_station(station_with("lo_frequency: 5000 MHz")) as station:
        run = qeed_lab.run(FLIP.outer_sweep(name, ["4.9 GHz", "5.05 GHz", "5.3 GHz"]), station)
    assert (np.min(run.p1["q0"]) > 0.99, lo.freq()) == (True, 5000)


def test_a_source_that_was_on_stays_on_but_not_after_an_error_or_a_stop(lo):
    with open_station(station_with()) as station:
        lo.enable_RF("ON")
        qeed_lab.run(FLIP, station)
        assert lo.switched == [1]
        qeed_lab.upload(FLIP, station, start=True)
        qeed_lab.stop(station)
        assert lo.switched == [1, 0]
        lo.enable_RF("ON")
        station.readout.fetch = lambda: 1 / 0
        with pytest.raises(InstrumentError):
            qeed_lab.run(FLIP, station)
        assert lo.enable_RF() == "OFF"


def test_a_compile_without_the_source_needs_the_frequency():
    with pytest.raises(InputError, match="state `lo_frequency`"):
        qeed_lab.compile_sequence(FLIP, station_with())
    assert qeed_lab.compile_sequence(FLIP, station_with("lo_frequency: 5 GHz")).volts(1).any()


def test_a_parameter_that_the_source_lacks_is_named(lo):
    with pytest.raises(InputError, match="'lo.frequency'.*Did you mean 'freq'"):
        qeed_lab.run(FLIP, station_with(names="{instrument: lo}"))


def test_qcodes_own_sgs100a_serves():
    source = RohdeSchwarzSGS100A("lo", "GPIB::1::INSTR", pyvisa_sim_file="RSSGS100A.yaml")
    names = "{instrument: lo, power: power, switch: status}"
    try:
        with open_station(station_with("lo_frequency: 4.95 GHz, lo_power: 7", names)) as station:
            qeed_lab.upload(FLIP, station, start=True)
            assert (source.frequency(), source.power(), source.status()) == (4.95e9, 7, True)
            qeed_lab.stop(station)
            assert not source.status()
    finally:
        source.close()


def sgs100a_station(settings=""):
    """The bench's emulated source, behind QCoDeS's stock driver, is the mixer's real LO."""
    source = "  lo: {type: qeed_lab.simulator.SimulatedSGS100A, address: 'served-by:sim.lo'}\n"
    names = f"{{instrument: lo, power: power, switch: status, settings: {{{settings}}}}}"
    file = station_with("lo_frequency: 5000 MHz, lo_power: 13 dBm", names)
    text = Path(file).read_text().replace("lo_frequency: 4.95 GHz", "source: lo")
    return write(file, text.replace("seed: 1", "seed: 1\n      sources: [lo]") + source)


LEFT_ON_THE_SOURCE = [
    {"IQ_state": "on"},
    {"pulsemod_state": "on"},
    {"LO_source": "EXT"},
    {"ref_osc_source": "EXT", "ref_osc_external_freq": "100MHz"},
]


@pytest.mark.parametrize("left", LEFT_ON_THE_SOURCE)
def test_what_another_user_left_on_a_source_is_refused_until_it_is_stated(left):
    name, slow_flip = next(iter(left)), Sequence(shots=100).play("cosine", duration=2e-6).measure()
    with open_station(sgs100a_station()) as station:
        assert qeed_lab.run(slow_flip, station).p1["q0"][0] > 0.99
        for key, value in left.items():
            station.lo.parameters[key](value)
        with pytest.raises(InstrumentError, match=f"lo: {name} is .* `settings"):
            print(qeed_lab.run(slow_flip, station).p1)
        assert name in qeed_lab.check_station(station).findings["drive: source"]
        plain = "IQ_state: off, pulsemod_state: off, LO_source: INT, ref_osc_source: INT"
    with open_station(sgs100a_station(plain)) as station:
        for key, value in left.items():
            station.lo.parameters[key](value)
        assert qeed_lab.check_station(station).ok
        assert qeed_lab.run(slow_flip, station).p1["q0"][0] > 0.99


def test_a_stated_reference_is_set_and_recorded_and_must_be_10_mhz_unless_that_is_stated():
    with open_station(sgs100a_station("ref_osc_source: ext")) as station:
        run = qeed_lab.run(FLIP, station)
        assert station.lo.ref_osc_source().upper() == "EXT"
        recorded = qeed_lab.load_run(run.path).measurements[0].setup.ports["drive"]
        assert recorded.source.settings == {"ref_osc_source": "ext"}
        station.lo.ref_osc_external_freq("100MHz")
        station.lo.ref_osc_source("INT")
        with pytest.raises(InstrumentError, match="ref_osc_external_freq is 100MHz"):
            qeed_lab.run(FLIP, station)
        assert station.lo.ref_osc_source() == "INT"


@pytest.mark.parametrize(
    ("name", "plain", "left"),
    [
        ("enable_modulation", "OFF", "ON"),
        ("modulation_rf", "OFF", "ON"),
        ("pulse_modulation", False, True),
        ("amstatus", "off", "on"),
        ("freq_mode", "CW", "SWE"),
    ],
)
def test_other_stock_drivers_names_are_known(lo, name, plain, left):
    lo.add_parameter(name, set_cmd=None, initial_value=left, vals=validators.Enum(plain, left))
    with pytest.raises(InstrumentError, match=name):
        qeed_lab.run(FLIP, station_with())
    assert qeed_lab.run(FLIP, station_with(names=NAMES[:-1] + f", settings: {{{name}: null}}}}"))
    stated = f", settings: {{{name}: {str(plain).lower()}}}}}"
    assert qeed_lab.run(FLIP, station_with(names=NAMES[:-1] + stated))
    assert lo.parameters[name]() == plain


def test_a_stated_setting_that_the_driver_refuses_changes_nothing():
    with open_station(sgs100a_station("IQ_state: on, ref_osc_source: rubidium")) as station:
        with pytest.raises(InputError, match="lo refuses .*ref_osc_source"):
            qeed_lab.run(FLIP, station)
        assert (station.lo.IQ_state(), station.lo.frequency()) == (False, 1e9)


def retuning(lo_frequency):
    changes = {"lo_frequency": lo_frequency}
    return replace(find_routine("rabi"), name="retune", update=lambda *_: changes)


@pytest.mark.parametrize("stated", ["", "lo_frequency: 5000 MHz"])
def test_a_calibrated_lo_is_kept_and_sent_only_when_the_station_plays(lo, stated, caplog):
    file = station_with(stated)
    assert qeed_lab.calibrate(file, retuning(5.02e9), points=12).ok
    lo.megahertz = 4900
    with open_station(file) as station:
        assert (lo.freq(), "edited" in caplog.text) == (4900, False)
        assert (qeed_lab.run(FLIP, station).p1["q0"][0] > 0.99, lo.freq()) == (True, 5020)
    with open_station(station_with("lo_frequency: 5.05 GHz")) as station:
        assert (station.drive.lo_frequency(), "edited" in caplog.text) == (5.05e9, True)


@pytest.mark.parametrize(("stated", "megahertz"), [("", 4950), ("lo_frequency: 5000 MHz", 5000)])
def test_without_an_update_the_lo_is_put_back_on_its_source(lo, stated, megahertz):
    with open_station(station_with(stated)) as station:
        assert qeed_lab.calibrate(station, retuning(5.02e9), points=12, update=False).proposed
        assert (lo.freq(), station.q0.lo_frequency()) == (megahertz, megahertz * 1e6)
