"""Lines that are not the qubit's: the AWG's aliases, and the other sideband of a mixer."""

import pytest
from qcodes.validators import Enum
from support import edited_station

from qeed_lab import calibrate, open_station

SOURCE = """  lo:
    type: qeed_lab.simulator.SimulatedSGS100A
    address: served-by:sim.lo
  drive:
    type: qeed_lab.instruments.IqPort
    init: {max_voltage: 0.35 V, lo_frequency: 5 GHz, lo_power: 13 dBm,
           source: {instrument: lo, power: power, switch: status}}
"""
ON_THE_SOURCE = [
    ("      lo_frequency: 5 GHz\n", "      port: drive\n"),
    ("      max_voltage: 0.35 V\n", ""),
    ("          lo_frequency: 5 GHz\n", "          source: lo\n"),
    ("      seed: 1\n", "      seed: 1\n      sources: [lo]\n"),
    ("          rabi_per_volt: 400 MHz\n", "          rabi_per_volt: 400 MHz\n" + SOURCE),
]


def station_with(frequency, *edits):
    """It believes in a qubit at 5.1 GHz, with the LO at 5 GHz and 1 GS/s."""
    station = open_station(edited_station("sim_ideal", ("2.5 GS/s", "1 GS/s"), *edits))
    station.sim.q0.frequency(frequency)
    return station


@pytest.mark.parametrize("routines", [(), "find_qubit"])
@pytest.mark.parametrize("frequency", [5.7, 4.35])
def test_an_alias_is_not_stored_and_the_qubit_is_named(frequency, routines):
    with station_with(frequency * 1e9) as station:
        result = calibrate(station, routines)
        assert (result.changes, station.awg.sample_rate()) == ({}, 1e9)
    assert f"alias of one at {frequency:g} GHz" in result.reason


def test_a_line_in_the_band_stays_at_a_second_sample_rate():
    with station_with(4.7e9) as station:
        assert calibrate(station, "find_qubit").ok
        assert station.q0.frequency() == pytest.approx(4.7e9, abs=4e6)
        assert station.awg.sample_rate() == 1e9


def test_an_lo_that_can_move_follows_the_qubit_and_not_its_alias():
    with station_with(5.7e9, *ON_THE_SOURCE) as station:
        station.sim.q0.rabi_per_volt(900e6)
        assert calibrate(station, "find_qubit").ok
        assert station.q0.frequency() == pytest.approx(5.7e9, abs=4e6)


def test_a_mixer_that_gives_the_other_sideband_is_not_believed():
    swapped = ("        q0:\n", "        q0:\n          i_channel: 2\n          q_channel: 1\n")
    with station_with(4.9e9, *ON_THE_SOURCE, swapped) as station:
        station.q0.frequency(5.09e9)
        result = calibrate(station, "find_qubit", span="100 MHz")
    assert ("invert_q" in result.reason, result.changes) == (True, {})


def test_a_fixed_clock_cannot_tell_a_far_line_from_its_alias():
    with station_with(5.7e9) as station:
        station.awg.sample_rate.add_validator(Enum(1e9))
        result = calibrate(station, "find_qubit")
    assert ("cannot be told from an alias" in result.reason, result.changes) == (True, {})


@pytest.mark.slow
def test_an_image_at_the_stated_frequency_is_not_taken_for_the_qubit():
    with station_with(4.9e9) as station:
        station.sim.q0.mixer_gain(0.5)
        station.sim.q0.rabi_per_volt(1e9)
        calibrate(station)
        assert station.q0.frequency() == pytest.approx(4.9e9, abs=1e6)
