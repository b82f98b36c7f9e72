"""Two readings in a shot on each digitiser, whose input gets the AWG's own tones back."""

from contextlib import closing

import numpy as np
import pytest
from backends._qblox_readout_lab import (
    LINE,
    SECOND_QUBIT,
    exported,
    looped_back,
    read,
    spans,
    station_file,
)
from backends._zurich_lab import qa_lab
from backends.qblox import run_by_q1simulator
from support import edited_station, write

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, open_station
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator import SimulatedCluster

ALAZAR = """
instruments:
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init: {awg: %s, qubits: {}, feedline: {lo_frequency: 7 GHz}, %s}
  awg:
    type: qeed_lab.instruments.%s
    address: served-by:sim
    init: {sample_rate: 1 GS/s, %s}
  line: {type: qeed_lab.instruments.IqPort, init: {lo_frequency: 7 GHz, max_voltage: 0.25 V}}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {port: line, frequency: 6.9 GHz, rabi_per_volt: 400 MHz/V, reset_time: 5 us,
           readout_port: line, readout_frequency: 7.02 GHz, readout_amplitude: 30 mV,
           readout_duration: 400 ns}
  card: {type: qeed_lab.simulator.SimulatedAlazar, init: {bench: sim}}
  readout: {type: qeed_lab.instruments.AlazarReadout, init: {instrument: card}}
"""
HEIGHTS = np.array([[0.03, 0.01], [0.03, 0.05], [0.03, 0.09]])[:, None]


def twice(wait="1 us", first="q0"):
    sweep = Sequence(shots=4).sweep(a=HEIGHTS[:, 0, 1]).measure(first, name="a", amplitude=0.03)
    return sweep.delay(wait).measure("q0", amplitude="$a")


@pytest.mark.parametrize(
    "awg",
    [
        ("AWG5208", "", "TektronixAWG5208", ""),
        ("AWG5014C", "", "TektronixAWG5014C", ""),
        ("33600A", "", "Keysight33600A", "lead_in: 1 s"),
        ("AWG5208", "trigger_period: 40 us", "TektronixAWG5208", "trigger: external"),
    ],
    ids=["AWG5208", "AWG5014C", "33600A", "triggered"],
)
def test_an_alazar_card_takes_each_awgs_two_markers(awg):
    with open_station(write("lab.yaml", ALAZAR % awg)) as lab:
        found = read(twice(), lab)
        np.testing.assert_allclose(abs(found.all_signals) / HEIGHTS, 1, rtol=0.1)
        with pytest.raises(InputError, match="busy.*Lengthen the delay between two readings"):
            read(twice("20 ns"), lab)
        lab.card.emulator.trigger.lost = {0}
        with pytest.raises(InstrumentError, match="a trigger was missed"):
            read(twice(), lab)


@pytest.fixture
def qrm():
    with (
        closing(SimulatedCluster("cluster", {2: "QCM", 4: "QRM"}, "sim")),
        open_station(station_file(*SECOND_QUBIT)) as station,
    ):
        yield looped_back(station)


def test_a_qrm_opens_a_window_for_each_reading(qrm):
    qrm.q1.configure(readout_frequency=7.0975e9, reset_time=1e-6)
    for first in "q0", "q1":
        found = read(twice(first=first), qrm)
        np.testing.assert_allclose(found.all_signals / (LINE * HEIGHTS), 1, rtol=0.02)
    qrm.q0.reset_time(1e-6)
    program = exported(twice("280 ns"), qrm)
    with pytest.raises(InputError, match="too close.*delay of 176 ns"):
        read(twice("100 ns"), qrm)
    qrm.q1.close()  # the simulator takes that name
    played = run_by_q1simulator(program)
    windows = [(t[1], t[-1]) for t, _, _ in played[4, 1].get_acquisition_windows()]
    assert np.array_equal(windows, spans(played[4, 0]) + 212)
    assert len(windows) == 6


def test_a_qa_channel_plays_each_readings_tone_and_gates_wait_for_the_late_tone():
    with qa_lab() as (station, server):
        server.transmission = lambda area, shot: 0.5 + 0.25 * (shot % 2)
        for first in "q0", "q1":
            found = read(twice(first=first), station)
            np.testing.assert_allclose(abs(found.all_signals) / HEIGHTS / [0.5, 0.75], 1, rtol=1e-3)
        setup = Bench.of(station).setup
        shot = Scheduler(Sequence().measure("q0", name="a").gate("X90", qubit="q0"), setup)
        drive, tone = shot.schedule(0).pulses
        late = station.qa.trigger_latency() + station.q0.time_of_flight()
        assert (drive.start - tone.start - tone.length) / setup.timebase.rate > late


def test_heralding_takes_a_warm_transmons_thermal_population_out():
    warm = "resonator_frequency: 7.2 GHz"
    path = edited_station("sim_qblox", (warm, f"{warm}\n          thermal_population: 0.2"))
    with open_station(path) as lab:
        assert qeed_lab.calibrate(lab, "discriminator", shots=1000).ok
        lab.q0.prepare([{"measure": None, "name": "cold", "keep": 0}, {"delay": "1 us"}])
        sweep = Sequence(shots=1000).sweep(gate=["I", "X180"]).gate("$gate").measure()
        found = qeed_lab.run(sweep, lab).measurements[0]
        assert read(Sequence(shots=2).measure(), lab, "traces").reading_names == ()
    assert found.kept_share == pytest.approx([0.8, 0.8], abs=0.05)
    assert found.post_selected().p1["q0"] == pytest.approx([0.2, 0.8], abs=0.05)
    assert found.p1["q0"] == pytest.approx([0, 1], abs=0.06)
