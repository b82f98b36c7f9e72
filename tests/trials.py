"""Seeded trials on any back end: a few run in the tests, and many in the benchmarks.

The reference samples are worked out here, from the schedule.
"""

import re

import numpy as np
from support import ROOT

import qeed_lab
from qeed_lab import QeedError, Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator.triggers import find_triggers

BACKENDS = sorted(path.stem for path in (ROOT / "tests" / "backends").glob("[!_]*.py"))


def random_sequence(seed):
    random, cases = np.random.default_rng(seed), []
    for _ in range(3):
        steps = Sequence().gate("Y90")
        for kind in random.integers(6, size=6):
            ns, angle = int(random.integers(40, 90)) * 1e-9, random.uniform(-3, 3)
            steps = [
                steps.gate(random.choice(["X90", "Y-90", "X180"])),
                steps.rz(angle),
                steps.delay(ns * random.choice([0.03, 1, 70])),
                steps.play("R1_pi", duration=ns, phase=angle, amplitude=random.uniform(-1, 1)),
                steps.play("wide_H", duration=ns, drive_offset=angle * 3e6),
                steps.repeat(int(random.integers(2, 9)), Sequence().gate("X90").rz(angle)),
            ][kind]
        cases.append(steps)
    return Sequence().sweep(case=range(3)).choose("$case", cases).measure()


def envelope_of(schedule, rate):
    envelope = np.zeros(schedule.marker[0], dtype=complex)
    for timed in schedule.pulses:
        turn = timed.phase - 2 * np.pi * timed.drive_offset * (np.arange(timed.length) + 0.5) / rate
        envelope[timed.start :][: timed.length] = (
            timed.amplitude * timed.pulse.sample(rate) * np.exp(1j * turn)
        )
    return envelope


def joined(window, channel, part):
    pieces = [
        (getattr(p.segment.traces[channel], part)[p.start : p.end], p.repeats) for p in window
    ]
    return np.concatenate([np.tile(*piece) for piece in pieces])


def assert_right_volts(sequence, station, tolerance):
    """Of the `random_sequence` that is playing. Returns each point's envelope."""
    setup, qubit = Bench.of(station).setup, station.q0.settings
    playback, rate = station.sim.emulator.playback(), setup.timings[setup.default_awg].sample_rate
    assert playback.sample_rate == rate
    triggers, envelopes = find_triggers(playback, 1, 1), []
    windows = [triggers.windows[index] for index in triggers.steady]
    assert len(windows) == 3
    for point, window in enumerate(windows):
        schedule = Scheduler(sequence, setup).schedule(point)
        envelopes.append(envelope := envelope_of(schedule, rate))
        carrier = np.exp(2j * np.pi * qubit.if_frequency * np.arange(len(envelope)) / rate)
        expected = envelope.conj() * carrier / qubit.rabi_per_volt
        played = joined(window, 1, "volts") + 1j * joined(window, 2, "volts")
        before, played = played[: -len(envelope)], played[-len(envelope) :]
        # A phase common to a whole shot is no error: it only says where x is.
        expected *= np.exp(1j * np.angle(np.vdot(expected, played)))
        assert np.abs(played - expected).max() < 2 * tolerance
        assert np.abs(before).max() < 2 * tolerance
        assert len(before) >= round(station.q0.reset_time() * rate)
        assert (joined(window, 1, "markers") & 1).sum() == schedule.marker[1] - schedule.marker[0]
    return envelopes


def from_a_used_state(backend, station, seed):
    """Upload to an instrument that someone else used last. Returns the rows that were refused."""
    station.awg.stop()
    station.sim.emulator.leave_used(seed)
    station.q0.reset_time(3e-6)
    theirs, sequence, refused = backend.others(station), random_sequence(seed), []
    try:
        qeed_lab.upload(sequence, station, start=True)
    except QeedError as error:
        refused = names_a_setting(station.awg, error)
        assert refused, error
    else:
        assert_right_volts(sequence, station, backend.TOLERANCE)
    assert backend.others(station) == theirs
    station.awg.stop()
    assert backend.others(station) == theirs
    return refused


def names_a_setting(awg, error):
    """The rows that the driver only checks, and whose names are in the message."""

    def pattern(row):
        return r"\w*".join(map(re.escape, re.split(r"\{\w*\}", row.name)))

    checked = [row for row in awg.output_settings if row.care == "checked"]
    return [row for row in checked if re.search(pattern(row), str(error))]
