"""What a digitiser is told and what is kept of it, with one that loops the AWG's tones back."""

from pathlib import Path

import numpy as np
import pytest
from support import write

import qeed_lab
from qeed_lab import InputError, Sequence, load_run, load_sequence, open_station
from qeed_lab.instruments import Digitiser, Tally, Traces
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.acquiring import usual_echo
from qeed_lab.runs.player import Plan, measure
from qeed_lab.runs.run_file import RunWriter

FLIGHT = 130
STATION = """
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init: {sample_rate: 1 GS/s}
  drive: {type: qeed_lab.instruments.IqPort, init: {lo_frequency: 5 GHz, max_voltage: 0.25 V}}
  feedline:
    type: qeed_lab.instruments.IqPort
    init: {i_channel: 3, q_channel: 4, lo_frequency: 7 GHz, max_voltage: 0.2 V}
  q0:
    type: qeed_lab.instruments.Qubit
    init: &qubit
      {port: drive, frequency: 5.1 GHz, rabi_per_volt: 400 MHz/V, reset_time: 1 us,
       readout_port: feedline, readout_frequency: 7.05 GHz, readout_amplitude: 30 mV,
       readout_duration: 400 ns, time_of_flight: 130 ns}
  q1:
    type: qeed_lab.instruments.Qubit
    init: {<<: *qubit, frequency: 4.9 GHz, readout_frequency: 6.975 GHz, readout_amplitude: 70 mV}
  sim: {type: qeed_lab.simulator.SimulatedBench, init: {qubits: {}}}
"""


class LoopBack(Digitiser):
    def __init__(self, name, emulator):
        super().__init__(name, marker_delay=20e-9)
        self._emulator = emulator

    def load(self, acquisition):
        self._asked = acquisition

    def arm(self, qubits, points, shots):
        self._tally = Tally(self._asked)

    def fetch(self):
        def line(channel, part):
            loop = self._emulator.playback().loop
            return np.concatenate(
                [np.tile(getattr(s.traces[channel], part), s.repeats) for s in loop]
            )

        volts = np.roll(line(3, "volts") + 1j * line(4, "volts"), FLIGHT)
        rises = np.flatnonzero(np.diff(line(1, "markers").astype(int), prepend=0) > 0)
        traces = [np.roll(volts, -rise)[:1000] for rise in rises]
        if self._asked.keeps == "traces":
            return Traces(traces[0], 1e9)
        pairs = zip(traces, self._asked.echoes, strict=True)
        signals = [[t @ e.kernel(np.arange(1000) * 1e-9) for e in echoes] for t, echoes in pairs]
        for _ in range(self._asked.shots):
            self._tally.add(np.array(signals))
        return self._tally.readings()


@pytest.fixture
def lab():
    with open_station(write("lab.yaml", STATION)) as station:
        station.add_component(readout := LoopBack("readout", station.sim.emulator))
        yield station
        readout.close()


def signals(sequence, station):
    return qeed_lab.run(sequence, station).measurements[0].readings


def discriminate(station, qubit, centres):
    made_for = usual_echo(Bench.of(station).setup, qubit).settings
    station.components[qubit].discriminator({"centres": centres, "made_for": made_for})


def test_two_tones_on_one_line_come_back_apart_in_one_phase_at_every_point(lab):
    late = Sequence(shots=2).sweep(wait=[0, 7e-9, 113e-9]).delay("$wait").measure()
    np.testing.assert_allclose(abs(signals(late, lab)), [[0.03, 0.07]] * 3, atol=1e-4)
    np.testing.assert_allclose(np.diff(signals(late, lab), axis=0), 0, atol=1e-5)


def test_a_tone_can_be_swept_and_saved(lab):
    sweep = Sequence(shots=1).sweep(f=[7.02e9, 6.9e9], a=[0.01, 0.1])
    sweep.measure("q0", frequency="$f", amplitude="$a", duration="200 ns").save("s.yaml")
    assert "format_version: 3" in Path("s.yaml").read_text()
    found = signals(load_sequence("s.yaml"), lab)[:, 0]
    np.testing.assert_allclose(abs(found), [0.01, 0.1] * 2, atol=1e-4)


def test_weights_shape_the_window_and_are_conjugated(lab):
    plain = signals(Sequence(shots=1).measure("q0"), lab)
    lab.q0.readout_weights({"values": [[0, 1], 0]})
    assert signals(Sequence(shots=1).measure("q0"), lab) == pytest.approx(plain / 2j, abs=1e-4)


def test_a_discriminator_gives_states_but_only_for_its_own_tone(lab):
    ((first, second),) = signals(Sequence(shots=1).measure(), lab)
    discriminate(lab, "q0", [0j, first])
    discriminate(lab, "q1", [0j, -second, second])
    assert signals(Sequence(shots=5).measure(), lab).tolist() == [[[0, 0, 0], [0, 0, 5]]]
    lab.readout.single_shots(True)
    run = qeed_lab.run(Sequence(shots=2).measure(), lab)
    assert run.measurements[0].single_shots.tolist() == [[[1, 2], [1, 2]]]
    lab.q1.readout_amplitude("20 mV")
    (stale,) = qeed_lab.run(Sequence(shots=2).measure(), lab).measurements
    assert not stale.has_counts
    assert "q1's discriminator was made for another readout tone" in " ".join(stale.notes)


def test_traces_are_saved_with_their_times(lab):
    writer = RunWriter("data", "traces")
    sweep = Sequence(shots=1).sweep(a=[0.01, 0.02]).measure("q0", amplitude="$a")
    measure(Plan(sweep, readings="traces"), Bench.of(lab), writer)
    (stored,) = load_run(writer.run.path).measurements
    arrived = stored.trace_times[1][abs(stored.traces[1]) > 0.01]
    assert (arrived[0], arrived[-1]) == pytest.approx((130e-9, 529e-9))
    assert stored.to_xarray().trace.shape == (2, 1000)
    np.testing.assert_allclose(abs(stored.readings[:, 0]), [0.01, 0.02], atol=1e-4)


def test_a_qubit_without_a_tone_has_none_to_change(sim_ideal):
    with pytest.raises(InputError, match="no readout tone"):
        qeed_lab.run(Sequence().measure(frequency="7 GHz"), sim_ideal)
    with pytest.raises(InputError, match="needs readout_frequency and readout_duration"):
        sim_ideal.q0.configure(readout_port="line", readout_amplitude=0.1)
