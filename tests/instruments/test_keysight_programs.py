"""Any program, cut into the Keysight's steps, against its own samples."""

from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from trials import names_a_setting

from qeed_lab import InputError, InstrumentError
from qeed_lab.compiler.program import Entry, Output, Program, Shot, Waveform
from qeed_lab.errors import CapacityError
from qeed_lab.instruments import Keysight33500B, Keysight33600A
from qeed_lab.instruments.keysight.program import for_trueform
from qeed_lab.instruments.keysight.span import spanning
from qeed_lab.simulator.emulators import emulator_for
from qeed_lab.simulator.emulators.scpi import ScpiServer

LIMITS = Keysight33600A.data_sheet
REST = {1: 300, 2: -7}
# In volts. The amplitude and the offset have four digits, which moves the two extreme samples.
ROUNDING = 1e-4


@pytest.fixture(params=[Keysight33600A])
def served(request):
    with (
        ScpiServer(emulator_for(request.param.model)) as server,
        closing(request.param("awg", server.address, sample_rate=1e8)) as awg,
    ):
        yield awg, server.emulator


def entry(codes, markers=None, repeats=1, top=8191, marked=1):
    waves = {
        n: Waveform(np.asarray(each, np.int16), top, np.uint8(markers) if n == marked else None)
        if np.any(markers)
        else Waveform(np.asarray(each, np.int16), top)
        for n, each in codes.items()
    }
    return Entry(waves, repeats)


def at_rest(length, *spans, **options):
    markers = np.zeros(length)
    for rise, fall in spans:
        markers[rise:fall] = 1
    return entry({n: np.full(length, code) for n, code in REST.items()}, markers, **options)


def program_of(*shots, waits=False, bits=14, **more):
    made = tuple(
        Shot(
            (replace(entries[0], waits=waits), *entries[1:]),
            sum(e.length * e.repeats for e in entries),
        )
        for entries in shots
    )
    channels = shots[0][0].waveforms
    return Program(1e8, {n: Output(0.5, 0.1 * n, bits) for n in channels}, made, **more)


def random_shot(random, shortest, waits, **options):
    """Marker edges come at, just before and just after the seams between entries."""
    count = random.integers(1, 7)
    lengths = shortest + random.choice([0, 1, 3, 4, 5, 17, 100], count)
    repeats = np.where(random.random(count) < 0.5, 1, random.integers(2, 6, count))
    repeats[0] = 1 if waits else repeats[0]
    if repeats[-1] > 1 and random.random() < 0.5:
        lengths, repeats = np.r_[lengths, shortest], np.r_[repeats, 1]
    seams = np.r_[0, np.cumsum(lengths * repeats)]
    resting = len(lengths) - (repeats[-1] > 1)
    near = (seams[:, None] + np.r_[-5:6, 0, 0, 0, shortest - 1, shortest]).ravel()
    inside = [k for k in range(len(lengths)) if repeats[k] > 1]
    places = [
        t
        for t in near
        if 0 <= t <= min(seams[resting], seams[-1] - 1)
        and not any(seams[k] < t < seams[k + 1] for k in inside)
    ]
    markers, edges = np.zeros(seams[-1]), []
    for time in np.unique(random.choice(places, random.integers(9))):
        rises = len(edges) % 2 == 0
        too_soon = edges and (time - edges[-1] < 4 or (rises and time - edges[-2] < shortest))
        if not too_soon and not (waits and not edges and 0 < time < shortest):
            edges.append(time)
    for rise, fall in zip(edges[::2], edges[1::2], strict=False):
        markers[rise:fall] = 1
    entries = []
    for k, (length, times) in enumerate(zip(lengths, repeats, strict=True)):
        size = length if times == 1 else 1
        codes = {n: np.resize(random.integers(-8000, 8000, size), length) for n in REST}
        for n, code in REST.items():
            if k >= resting or random.random() < 0.3:
                codes[n][:] = code
            if k == 0 and waits:
                codes[n][0] = code
            if k == len(lengths) - 1:
                codes[n][-1] = code
        entries.append(entry(codes, markers[seams[k] :][:length], int(times), **options))
    return entries


def samples(segments, marked):
    """A row of volts for each channel, and one for Sync."""
    parts = [(n, "volts") for n in REST] + [(marked, "markers")]
    return np.array(
        [
            np.concatenate([np.tile(getattr(s.traces[n], part), s.repeats) for s in segments])
            for n, part in parts
        ]
    )


@pytest.mark.parametrize("served", [Keysight33600A, Keysight33500B], indirect=True)
@pytest.mark.parametrize("waits", [False, True])
def test_random_programs_play_sample_for_sample(served, waits):
    awg, emulator = served
    limits = awg.limits
    for seed in range(60):
        random = np.random.default_rng([seed, waits, limits.bits])
        step, marked = int(random.choice([1, 1, 5, 12])), int(random.integers(1, 3))
        options = {"top": 2 ** (limits.bits - 1) - 1, "marked": marked}
        shots = [random_shot(random, limits.min_length, waits, **options) for _ in range(3)]
        wanted = program_of(
            *shots, waits=waits, bits=limits.bits, period_step=step, held=frozenset([2])
        )
        program = for_trueform(wanted, limits, 0)
        assert (program.held, program.period_step) == ({2}, step)
        awg.upload(program)
        awg.start()
        playback = emulator.playback(assume_triggers=True)
        played = samples(playback.loop, marked)
        rest = np.array([[*(wanted.outputs[n].volts(code) for n, code in REST.items()), 0]]).T
        ends = np.cumsum(
            [0] + [sum(e.length * e.repeats for e in s.entries) for s in program.shots]
        )
        opening = sum(each.length for each in program.opening)
        assert opening % step == 0
        assert (ends[-1] + opening, set(ends % step)) == (played.shape[1], {0}), seed
        for point, (start, end) in enumerate(pairwise(ends)):
            own = np.array([*(wanted.volts(n, point) for n in REST), wanted.markers(marked, point)])
            front = program.shots[point].length - wanted.shots[point].length
            assert front % step == 0
            assert not front or (not waits and 0 < own[2].argmax() < limits.min_length), seed
            assert not front or any("padded" in note for note in program.notes)
            back = end - start - front - own.shape[1]
            assert 0 <= back < 2 * limits.min_length + step
            expected = np.hstack([rest.repeat(front, 1), own, rest.repeat(back, 1)])
            np.testing.assert_allclose(
                played[:, start:end], expected, atol=ROUNDING, err_msg=f"{seed}"
            )
        starts = np.cumsum([0] + [s.length * s.repeats for s in playback.loop])
        waiting = {t: s.waiting for t, s in zip(starts, playback.loop, strict=False) if s.waiting}
        assert list(waiting) == (list(ends[:-1]) if waits else []), seed
        for volts in waiting.values():
            assert list(volts.values()) == pytest.approx(rest[:2, 0], abs=ROUNDING)
        if waits:
            assert np.allclose(samples(playback.lead_in, marked), rest, atol=ROUNDING), seed


def test_no_sample_passes_the_largest_volts_that_were_asked_for():
    random = np.random.default_rng(0)
    for _ in range(300):
        output = Output(10 ** random.uniform(-1, 0.5), round(random.uniform(-2, 2), 3), 14)
        low = random.integers(-8191, 7000)
        codes = random.integers(low, random.integers(low + 1000, 8192), 99)
        amplitude, offset, words = spanning([entry({1: codes})], 1, output)
        (wave,), wanted = words.values(), output.volts(codes)
        played = offset + wave.codes * (amplitude / 65534)
        assert (wave.codes.min(), wave.codes.max()) == (-32767, 32767)
        assert np.abs(played).max() <= np.abs(wanted).max() + output.amplitude / 4 / 8191
        assert np.abs(played - wanted).max() < 1.1e-3 * max(np.ptp(wanted), abs(offset))


def test_one_channel_plays_rightly_beside_whatever_is_on_the_other(served):
    awg, emulator = served
    wanted = program_of([entry({1: np.r_[np.arange(-900, 8000, 100), np.zeros(40)]})])
    refused = 0
    for seed in range(12):
        emulator.leave_used(seed)
        theirs = dict(emulator.channels[2].settings)
        try:
            awg.upload(for_trueform(wanted, LIMITS, 0))
            awg.start()
        except InstrumentError as error:
            assert names_a_setting(awg, error)
            refused += 1
            assert emulator.channels[2].settings == theirs
        else:
            assert emulator.channels[2].settings == theirs
            emulator.execute(b"OUTP2 OFF")
            played = emulator.playback().loop[0].traces[1].volts
            np.testing.assert_allclose(played, wanted.volts(1), atol=ROUNDING)
    assert 0 < refused < 12


def test_a_long_marker_on_a_long_level_costs_no_memory():
    level = entry({1: np.full(1024, 4000), 2: np.full(1024, 9)}, np.ones(1024), repeats=10**6)
    shot = [at_rest(40, (38, 40)), level, at_rest(32, (0, 2))]
    program = for_trueform(program_of(shot), LIMITS, 0)
    assert program.memory < 5000
    assert max(each.repeats for each in program.entries) == 10**6 - 2


def test_a_repeated_pulse_on_the_marker_is_written_out_or_refused_at_once(served):
    awg, emulator = served
    wanted = program_of([at_rest(50), at_rest(40, (10, 20), repeats=3)])
    awg.upload(for_trueform(wanted, LIMITS, 0))
    awg.start()
    sync = samples(emulator.playback().loop, 1)[2]
    np.testing.assert_array_equal(np.flatnonzero(sync), np.flatnonzero(wanted.markers(1)))
    with pytest.raises(CapacityError, match="room for 512"):
        for_trueform(program_of([at_rest(40, (10, 20), repeats=10**6)]), LIMITS, 0)


@pytest.mark.parametrize(
    ("shot", "waits", "words"),
    [
        ([at_rest(99, (40, 43))], False, "lasts 3 samples"),
        ([at_rest(99, (0, 40), (43, 90))], False, "low for 3 samples"),
        ([at_rest(99, (40, 50), (71, 80))], False, "31 samples apart"),
        ([at_rest(99, (31, 50))], True, "31 samples after the trigger"),
        ([at_rest(99), replace(at_rest(99), waits=True)], True, "only before a shot"),
        ([at_rest(99, (40, 50)), at_rest(99, (40, 50), marked=2)], False, "on both channels"),
        ([entry({1: np.zeros(99)}, np.r_[np.full(9, 2), np.zeros(90)])], False, "only marker 1"),
    ],
)
def test_what_sync_cannot_do_is_refused(shot, waits, words):
    with pytest.raises(InputError, match=words):
        for_trueform(program_of(shot, waits=waits), LIMITS, 0)


def test_only_a_free_run_on_both_channels_has_a_lead_in():
    def lead_in(*shots, **options):
        made = for_trueform(program_of(*shots, period_step=7, **options), LIMITS, 1e-3)
        return sum(each.length * each.repeats for each in made.lead_in)

    one, two = [at_rest(200, (40, 50))], [at_rest(200, (40, 50), (90, 99))]
    assert lead_in([entry({1: np.zeros(99)})]) == lead_in(one, two, waits=True) == 0
    assert lead_in(one) == lead_in(one, two) >= 1e5
    assert lead_in(two) % 7 == 0


def test_a_follower_listens_only_once_all_else_is_ready(served):
    awg, emulator = served
    awg.upload(for_trueform(program_of([at_rest(99, (0, 50))], waits=True), LIMITS, 0))
    execute, listening = emulator.execute, []

    def execute_and_look(message):
        reply, playback = execute(message), emulator.playback()
        if playback and (playback.trigger_level or playback.loop):
            listening.append((emulator.outputs_on, execute(b"OUTP:SYNC?"), playback.started))
        return reply

    emulator.execute = execute_and_look
    awg.start()
    assert listening == [({1, 2}, b"1", emulator.playback().started)] * len(listening) != []


@pytest.mark.parametrize("served", [Keysight33500B], indirect=True)
def test_the_33500b_says_that_its_threshold_is_fixed(served, monkeypatch):
    awg, _ = served
    follower = program_of([at_rest(99, top=32767)], waits=True, bits=16)
    monkeypatch.setattr(type(awg), "_rendered", lambda *_: follower)
    assert "trigger_level has no effect" in awg.compile([], None).notes[0]


def test_sync_is_not_taken_from_another_users_channel(served):
    awg, emulator = served
    emulator.execute(b"OUTP2 ON;:OUTP:SYNC:SOUR CH2")
    plain, marked = (
        for_trueform(program_of([entry({1: np.zeros(99)}, markers)]), LIMITS, 0)
        for markers in (None, np.r_[np.ones(9), np.zeros(90)])
    )
    awg.upload(plain)
    awg.start()
    awg.stop()
    with pytest.raises(InstrumentError, match="OUTPut:SYNC:SOURce is channel 2"):
        awg.upload(marked)
    assert emulator.execute(b"OUTP:SYNC?;SYNC:SOUR?;:OUTP2?") == b"1;CH2;1"


def test_an_idle_level_moves_straight_to_one_that_needs_a_smaller_amplitude(served):
    awg, emulator = served
    base = program_of([at_rest(99)], held=frozenset([2]))
    for output in (Output(9.0, 0.1, 14), Output(0.2, 4.8, 14), Output(9.0, -0.1, 14)):
        awg.upload(for_trueform(replace(base, outputs={**base.outputs, 2: output}), LIMITS, 0))
        awg.start()
        awg.pause()
        assert emulator.resting_volts() == {2: output.offset}
