"""Waiting for triggers, reference clocks and idle levels on the SCPI AWGs, from hand-made shots."""

import io
import re
import zipfile
from contextlib import closing
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from backends._scpi_rig import DRIVERS, LENGTH, Rig
from patience import patient, short_time_out
from qcodes.instrument_drivers.tektronix import TektronixAWG5208
from qcodes.instrument_drivers.tektronix.AWGFileParser import parse_awg_file

from qeed_lab import InputError, InstrumentError
from qeed_lab.compiler.program import Shot
from qeed_lab.simulator.emulators import emulator_for
from qeed_lab.simulator.emulators.scpi import ScpiServer

TEKTRONIX = ["AWG5208", "AWG70002", "AWG5014C"]
WITH_OFFSET = ["AWG5208", "AWG5014C", "33600A"]


def only(*models):
    return pytest.mark.parametrize("rig", models, indirect=True)


@pytest.fixture(params=DRIVERS)
def rig(request):
    with (
        ScpiServer(emulator_for(request.param)) as server,
        closing(DRIVERS[request.param]("awg", server.address, sample_rate=1e9)) as awg,
    ):
        yield Rig(awg, server.emulator)


def changes(seen):
    return [value for value, _ in groupby(seen)]


def volts_of(segments, channel):
    return np.concatenate([np.tile(s.traces[channel].volts, s.repeats) for s in segments])


LEFT_BY_ANOTHER_USER = {
    "AWG5208": "TRIG:SOUR INT;SLOP NEG,ATR;IMP 1000,ATR;LEV -2,ATR;:OUTP1:WVAL:MARK1 HIGH",
    "AWG70002": "TRIG:SOUR INT;SLOP NEG;IMP 1000;LEV -2;:OUTP1:WVAL:MARK1 FIRS",
    "AWG5014C": "TRIG:SOUR INT;SLOP NEG;IMP 1000;LEV -2;WVAL LAST",
    "33600A": "TRIG1:SOUR BUS;SLOP NEG;DEL 0.1;:TRIG2:SOUR TIM;SLOP NEG;LEV 3",
}


@pytest.mark.parametrize("level", [0.55, 0.62, 0.875])
def test_a_trigger_level_between_the_instruments_steps_is_played_at_the_nearest(rig, level):
    rig.awg.trigger_level(level)
    program = rig.play(waits=True)
    assert rig.emulator.playback().trigger_level == pytest.approx(level, abs=0.0501)
    assert rig.awg.read_back(program) is not False
    assert not rig.awg.survey(program).leftovers


def test_a_trigger_level_that_was_left_within_a_step_is_still_set(rig):
    """An instrument with finer steps than the emulator's must get the very level."""
    rig.awg.trigger_level(0.7)
    rig.play(waits=True)
    rig.awg.trigger_level(0.76)
    rig.play(waits=True)
    assert rig.emulator.playback().trigger_level == (0.75 if rig.is_keysight else 0.8)


@only("AWG5208", "AWG5014C")
@pytest.mark.parametrize("levels", [{"amplitude": 0.4444}, {"idle": 0.0123}])
def test_a_level_that_the_instrument_rounds_is_refused_since_it_changes_the_volts(rig, levels):
    with pytest.raises(InstrumentError, match=r"to 0\.(444|012), not 0\.(4444|0123)\. Put a value"):
        rig.play(**levels)
    assert not rig.emulator.outputs_on


def test_a_follower_waits_at_rest_before_each_shot(rig):
    rig.send(LEFT_BY_ANOTHER_USER[rig.awg.model])
    rig.awg.trigger_level(0.7)
    program = rig.play(waits=True)
    armed, whole = rig.emulator.playback(), rig.emulator.playback(assume_triggers=True)
    assert not armed.loop
    for segment in (*armed.lead_in, *whole.lead_in):
        np.testing.assert_allclose(segment.traces[1].volts, 0.02, atol=1e-3)
        assert not segment.traces[1].markers.any()
    assert (rig.awg.follows_triggers, whole.trigger_level) == (True, 0.7)
    waiting = [k for k, segment in enumerate(whole.loop) if segment.waiting is not None]
    assert (len(waiting), waiting[0]) == (2, 0)
    for point, index in enumerate(waiting):
        assert whole.loop[index].waiting == pytest.approx({1: 0.02, 2: 0}, abs=1e-3)
        played = volts_of(whole.loop[index:], 2)[:LENGTH]
        np.testing.assert_allclose(played, program.volts(2, point), atol=rig.resolution)
    assert rig.awg.read_back(program) is not False
    if not rig.is_keysight:
        assert float(rig.send("TRIG:IMP?")) == 50
    if rig.awg.model in ("AWG5208", "AWG70002"):
        assert rig.send("OUTP1:WVAL:MARK1?") == b"LOW"


def test_a_free_run_leaves_the_trigger_input_and_the_clock_alone(rig):
    rig.send(LEFT_BY_ANOTHER_USER[rig.awg.model])
    # A Keysight is started through its trigger source.
    query = "TRIG:SLOP?;LEV?" if rig.is_keysight else "TRIG:SOUR?;SLOP?;LEV?"
    before = rig.send(query)
    rig.play()
    playback = rig.emulator.playback(assume_triggers=True)
    assert rig.send(query) == before
    assert (playback.trigger_level, playback.locked) == (None, False)
    assert all(segment.waiting is None for segment in playback.loop)


@pytest.mark.parametrize("change", ["TRIG:SLOP NEG", "TRIG:SOUR {}", "TRIG:LEV 2"])
def test_a_changed_trigger_input_shows_in_the_playback_and_in_reading_back(rig, change):
    program = rig.play(waits=True)
    rig.send(change.format("TIM;:TRIG2:SOUR TIM" if rig.is_keysight else "INT"))
    if not (rig.is_keysight and "SOUR" in change):  # on their own timers, its channels drift apart
        assert rig.emulator.playback(assume_triggers=True).trigger_level != 0.5
    assert rig.awg.read_back(program) is False


@only(*TEKTRONIX)
def test_reading_back_tells_a_step_that_waits_from_one_that_does_not(rig):
    rig.play(waits=True)
    assert rig.awg.read_back(rig.program()) is False


@only("AWG5208")
def test_after_a_reset_an_awg5200_waits_at_its_offset_for_1_4_volts(rig):
    rig.awg.upload(rig.program(idle=0.3))
    rig.send('SLIS:SEQ:STEP1:WINP "qeed_sequence",ATR;:OUTP1 1;:OUTP2 1;:AWGC:RUN')
    playback = rig.emulator.playback(assume_triggers=True)
    assert (playback.loop[0].waiting, playback.trigger_level) == ({1: 0, 2: 0.3}, 1.4)


@only(*TEKTRONIX)
@pytest.mark.parametrize("waits", [False, True])
def test_a_start_in_the_wrong_run_state_is_an_error(rig, waits):
    rig.awg.upload(rig.program(waits=waits))
    for step in (1, 3):
        if rig.awg.model == "AWG5014C":
            rig.send(f"SEQ:ELEM{step}:TWA {int(not waits)}")
        else:
            rig.send(f'SLIS:SEQ:STEP{step}:WINP "qeed_sequence",{"OFF" if waits else "ATR"}')
    with patient(rig.awg, 0.1), pytest.raises(InstrumentError, match="of starting"):
        rig.awg.start()
    assert not rig.emulator.outputs_on


def test_a_trigger_level_out_of_range_is_refused_before_anything_changes(rig):
    rig.play()
    before = rig.emulator.state()
    rig.awg.trigger_level(6)
    with pytest.raises(InputError, match="trigger_level is 6 V"):
        rig.awg.upload(rig.program(waits=True))
    assert rig.emulator.state() == before


def test_a_later_start_has_a_larger_number(rig):
    rig.play(waits=True)
    first = rig.emulator.playback().started
    assert rig.emulator.playback(assume_triggers=True).started == first > 0
    rig.awg.stop()
    rig.awg.start()
    assert rig.emulator.playback().started > first


def test_the_reference_clock_is_set_or_left_as_it_is(rig):
    if rig.awg.model == "AWG5014C":
        rig.send("SOUR1:ROSC:TYPE VAR;FREQ 100e6;:AWGC:CLOC:SOUR EXT")
    locked = []
    for wanted in ("external", None, "internal", None):
        rig.awg.reference_clock(wanted)
        program = rig.play()
        locked.append(rig.emulator.playback().locked)
    assert (rig.awg.sets_reference_clock, locked) == (True, [True, True, False, False])
    rig.awg.reference_clock("external")
    assert rig.awg.read_back(program) is False


@pytest.mark.parametrize("lost_after_upload", [False, True])
def test_a_failed_lock_is_an_error(rig, lost_after_upload):
    rig.awg.reference_clock("external")
    rig.emulator.reference_present = lost_after_upload
    with pytest.raises(InstrumentError, match="reference"):
        rig.awg.upload(rig.program())
        rig.emulator.reference_present = False
        rig.awg.start()
    assert not rig.emulator.outputs_on


@only(*WITH_OFFSET)
@pytest.mark.parametrize(("waits", "begins"), [(False, 50), (False, 0), (True, 50)])
def test_an_idle_level_stays_after_every_message(rig, waits, begins):
    if rig.awg.model == "AWG5208":
        rig.send("OUTP2:SVAL OFF")
    shape = {"waits": waits, "begins": begins}
    rig.play(idle=0.3, **shape)
    seen = rig.watch(rig.gate)
    rig.awg.pause()
    assert (rig.emulator.playback(), rig.emulator.outputs_on) == (None, {2})
    rig.awg.pause()
    rig.awg.start()
    rig.awg.pause()
    rig.awg.upload(rig.program(idle=0.3, pulse=0.05, **shape))
    assert rig.emulator.outputs_on == {2}
    program = rig.play(idle=-0.125, pulse=0.15, amplitude=0.7, **shape)
    assert changes(seen) == ["playing", 0.3, "playing", 0.3, -0.125, "playing"]
    assert rig.awg.read_back(program) is not False
    loop = rig.emulator.playback(assume_triggers=True).loop
    np.testing.assert_allclose(volts_of(loop, 2)[:LENGTH], program.volts(2), atol=rig.resolution)
    opening = 32 * (rig.is_keysight and not waits)
    assert (len(volts_of(loop, 2)), rig.emulator.outputs_on) == (8 * LENGTH + opening, {1, 2})
    rig.awg.pause()
    rig.awg.stop()
    assert not rig.emulator.outputs_on


@only(*WITH_OFFSET)
def test_a_follower_and_a_free_run_take_turns_on_a_held_output(rig):
    for waits in (True, False, True):
        program = rig.play(idle=0.3, waits=waits)
        assert rig.awg.read_back(program) is not False
        assert bool(rig.emulator.playback().loop) != waits
        rig.awg.pause()


@only(*WITH_OFFSET)
def test_only_a_pause_between_two_programs_that_hold_it_keeps_an_output_on(rig):
    held = rig.program(idle=0.3)
    for before_upload, program in (
        ([], held),
        ([rig.awg.pause], rig.program()),
        ([rig.awg.pause, rig.awg.stop, rig.awg.pause], held),
        ([rig.awg.pause, rig.awg.start], held),
        ([rig.awg.pause, lambda: rig.awg.switch_off({1, 2})], held),
    ):
        rig.play(idle=0.3)
        for action in before_upload:
            action()
        rig.awg.upload(program)
        rig.awg.pause()
        assert not rig.emulator.outputs_on


def test_without_a_held_channel_a_pause_is_a_stop(rig):
    rig.play()
    rig.awg.pause()
    assert (rig.emulator.outputs_on, rig.emulator.running) == (set(), False)
    assert rig.awg.offset_step == (None if rig.awg.model == "AWG70002" else 1e-3)


@only(*WITH_OFFSET)
def test_an_idle_level_that_the_instrument_dropped_is_an_error(rig):
    rig.play(idle=0.3)
    rig.awg.pause()
    rig.send("OUTP2 0")
    with pytest.raises(InstrumentError, match="idle level"):
        rig.play(idle=0.3)


@only(*WITH_OFFSET)
def test_a_failure_at_any_message_between_batches_switches_everything_off(rig):
    def next_batch():
        rig.awg.pause()
        return rig.play(idle=0.3, pulse=0.05)

    rig.play(idle=0.3)
    began = rig.emulator.messages_received
    next_batch()
    for at in range(1, rig.emulator.messages_received - began, 7):
        rig.awg.remove(rig.program(idle=0.3))
        rig.play(idle=0.3)
        rig.emulator.inject_fault("dropped_connection", at=at)
        with pytest.raises(InstrumentError):
            next_batch()
        assert not rig.emulator.outputs_on, at
        program = rig.play(idle=0.3, pulse=0.05)
        played = volts_of(rig.emulator.playback().loop, 2)[:LENGTH]
        np.testing.assert_allclose(played, program.volts(2), atol=rig.resolution)
        assert rig.awg.read_back(program) is not False, at


@pytest.mark.parametrize("kind", ["dropped_connection", "queued_error", "missing_reply"])
def test_a_switch_off_that_fails_midway_spares_the_other_user(rig, kind):
    """Channel 1, the run and Sync stand for another user's."""
    rig.play()
    with closing(type(rig.awg)("later", rig.awg.metadata["address"], sample_rate=1e9)) as later:
        later.connect()
        began = rig.emulator.messages_received
        later.switch_off({2})
        span, expected = rig.emulator.messages_received - began, rig.emulator.state()
        assert (rig.emulator.outputs_on, rig.emulator.running) == ({1}, True)
        assert any(segment.traces[1].markers.any() for segment in rig.emulator.playback().loop)
        for at in range(1, 3 if kind == "queued_error" else span + 1):
            rig.send("OUTP2 1")
            rig.emulator.inject_fault(kind, at=at)
            with short_time_out(later, rig.emulator), pytest.raises(InstrumentError):
                later.switch_off({2})
            later.stop()
            assert rig.emulator.state() == expected, at


@only("AWG5014C")
def test_a_marker_at_the_first_sample_is_not_raised_by_a_stopped_awg5014(rig):
    rig.play(marks=0)
    playback = rig.emulator.playback()
    assert [segment.traces[1].markers.any() for segment in playback.lead_in] == [False]
    assert playback.loop[0].traces[1].markers[0] == 1
    with pytest.raises(InputError, match="while it waits"):
        rig.awg.upload(rig.program(waits=True, marks=0))


@only("AWG5014C")
def test_an_awg5014_may_lose_a_channel_while_it_holds_another(rig):
    both = rig.play(idle=0.3)
    shots = tuple(
        Shot(tuple(replace(e, waveforms={2: e.waveforms[2]}) for e in shot.entries), shot.length)
        for shot in both.shots
    )
    seen = rig.watch(rig.gate)
    rig.awg.pause()
    rig.awg.upload(replace(both, outputs={2: both.outputs[2]}, shots=shots))
    rig.awg.start()
    assert (changes(seen), rig.emulator.outputs_on) == (["playing", 0.3, "playing"], {2})


@only("AWG5014C")
def test_an_awg_file_waits_too(rig):
    rig.awg.configure(trigger_level=0.7, reference_clock="external")
    path = rig.awg.writers[".awg"](program := rig.program(waits=True), "x.awg")
    (*_, waits, _, _, _), found = parse_awg_file(str(path))
    assert waits == [1, 0, 1, 0]
    names = ("TRIGGER_INPUT_THRESHOLD", "TRIGGER_INPUT_IMPEDANCE", "TRIGGER_INPUT_SLOPE")
    assert [found[name] for name in names] == [0.7, "50 Ohm", "Positive"]
    assert (found["REFERENCE_SOURCE"], found["WAIT_VALUE"]) == ("External", "First")
    rig.emulator.files["c:\\x.awg"] = path.read_bytes()
    rig.send('AWGC:SRES "x.awg"')
    assert rig.awg.read_back(program)


@only("AWG5208")
def test_a_seqx_file_waits_as_that_of_the_stock_driver_does(rig):
    def waits(file):
        with zipfile.ZipFile(file) as archive:
            return re.findall(rb"<WaitInput>(\w+)<", archive.read("Sequences/x.sml"))

    rig.awg.trigger_level(0.7)
    write, program = rig.awg.writers[".seqx"], rig.program(waits=True)
    rig.awg.close()
    path = write(program, "x.seqx")
    zeros, track = [0] * 4, [np.zeros((3, LENGTH)) for _ in range(4)]
    stock = TektronixAWG5208.makeSEQXFile(
        [1, 0, 1, 0], [1] * 4, zeros, zeros, zeros, [track], [0.5], "x"
    )
    assert waits(path) == waits(io.BytesIO(stock)) == [b"TrigA", b"None"] * 2
    with zipfile.ZipFile(path) as archive:
        assert b"rising edge, 50 ohm, 0.7 V" in archive.read("userNotes.txt")
