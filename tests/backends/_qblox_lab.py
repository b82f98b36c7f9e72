"""A station with every kind of port on one QCM, and what its samples should be."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from backends.qblox import joined
from support import write

import qeed_lab
from qeed_lab import open_station
from qeed_lab.compiler.render import render
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench

CODE = 2.5 / 2**15
QCM = "QbloxQCM\n    init:\n      instrument: cluster\n      slot: 2\n"
LAB = f"""instruments:
  awg:
    type: qeed_lab.instruments.{QCM}
  drive:
    type: qeed_lab.instruments.IqPort
    init: {{lo_frequency: 5 GHz, max_voltage: 2 V}}
  left:
    type: qeed_lab.instruments.BasebandPort
    init: {{channel: 3, idle_voltage: 0.1 V, max_voltage: 2.6 V}}
  right:
    type: qeed_lab.instruments.BasebandPort
    init: {{channel: 4, max_voltage: 2.5 V}}
  switch:
    type: qeed_lab.instruments.MarkerPort
    init: {{channel: 1, marker: 2}}
  scope:
    type: qeed_lab.instruments.MarkerPort
    init: {{channel: 4, marker: 4}}
  q0:
    type: qeed_lab.instruments.Qubit
    init: {{port: drive, frequency: 5.1037 GHz, rabi_per_volt: 100 MHz, reset_time: 1 us}}
  readout:
    type: qeed_lab.simulator.SimulatedReadout
    init: {{bench: sim}}
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init:
      qubits:
        q0: {{frequency: 5.1037 GHz, lo_frequency: 5 GHz, rabi_per_volt: 100 MHz}}
"""


@contextmanager
def on_bench(file, cluster, follower=None):
    with open_station(file) as station:
        part = station.sim.submodules[follower] if follower else station.sim
        part.emulator = cluster.emulator
        try:
            yield station
        finally:
            for awg in Bench.of(station).all_awgs.values():
                awg.stop()


def lab_file(sequencers=6, *edits):
    text = LAB.replace("slot: 2", f"slot: 2\n      sequencers: {list(range(sequencers))}")
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    return write("lab.yaml", text)


def reference(sequence, station):
    """What the renderer of the AWGs that store every sample makes of it."""
    awg, scheduler = station.awg, Scheduler(sequence, Bench.of(station).setup)
    shares = [scheduler.shares(point)["awg"] for point in range(scheduler.points)]
    wide = {n: awg.channel_settings(n).changed(amplitude=5.2) for n in range(1, 5)}
    roomy = replace(awg.limits, max_length=10**7, memory=10**8)
    return render(shares, scheduler.setup.on("awg"), wide, roomy)


def markers_of(program, point):
    return np.bitwise_or.reduce([program.markers(n, point) for n in program.outputs])


def worst_error(sequence, station):
    """In codes, over a whole pass. Each shot is placed by its readout trigger."""
    qeed_lab.upload(sequence, station, start=True)
    segment = joined(station.sim.emulator.playback().loop)
    wanted, played = reference(sequence, station), segment.traces[1].markers
    ports = Bench.of(station).setup.on("awg").own_ports.values()
    rests = {n: rest for port in ports for n, rest in getattr(port, "resting", {}).items()}
    volts = {n: np.full(segment.length, rests.get(n, 0.0)) for n in range(1, 5)}
    markers = np.zeros(segment.length, np.uint8)
    rises = np.flatnonzero(played & ~np.roll(played, 1) & 1)
    assert len(rises) == len(wanted.shots)
    for point, rise in enumerate(rises):
        own = markers_of(wanted, point)
        times = (rise - np.argmax(own & 1) + np.arange(len(own))) % segment.length
        markers[times] = own
        for number in wanted.outputs:
            volts[number][times] = wanted.volts(number, point)
    assert np.array_equal(played, markers)
    return max(np.abs(segment.traces[n].volts - volts[n]).max() for n in volts) / CODE
