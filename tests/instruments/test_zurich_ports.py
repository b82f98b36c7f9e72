"""Several cores in step, triggers, reference clocks and idle levels on the Zurich back ends."""

import json
import re
import zipfile
from contextlib import contextmanager
from itertools import groupby

import numpy as np
import pytest
from backends._zurich import FakeServer, check_with_vendor, device_on
from backends._zurich_lab import PORTS, baseband, iq, lab, markers
from support import ROOT, edited_station, exact_p1, write

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, open_station
from qeed_lab.compiler.render import render
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.compiler.shares import shares_of
from qeed_lab.instruments.station import Bench

FLIP = Sequence().gate("X180").measure()
STEP = Sequence().level(0.1, port="gate").delay(1e-6).then(FLIP)
LENT = "    init:\n      instrument: lab_device\n"
ZURICH = "type: qeed_lab.instruments.ZurichHDAWG\n" + LENT


def random_sequence(seed, ports):
    random, cases = np.random.default_rng(seed), []
    named = {kind: [k for k, v in ports.items() if v[0] == kind] for kind, _ in ports.values()}

    def step():
        time = int(random.integers(40, 200)) * 1e-9
        volts, empty = random.uniform(-0.1, 0.1), Sequence()
        steps = [
            empty.gate(random.choice(["X90", "Y-90", "X180"])).rz(30 * volts),
            empty.delay(time * random.choice([0.03, 1, 10, 70])),
            empty.marker(time * random.choice([1, 40]), port=random.choice(named["MarkerPort"])),
            empty.play(
                "R1_pi",
                port="tones",
                duration=time * random.choice([1, 30]),
                amplitude=volts,
                frequency=7e9 + 3e9 * volts,
            ),
        ]
        for port in named.get("BasebandPort", ()):
            steps += [
                empty.level(volts, port=port, ramp=random.choice([None, time])),
                empty.play("R1_pi", port=port, duration=time, amplitude=volts),
            ]
        return steps[random.integers(len(steps))]

    for _ in range(3):
        together = [Sequence().marker(2e-7, port=port) for port in named["MarkerPort"]]
        cases.append(Sequence().then(*(step() for _ in range(12))).parallel(*together))
    return Sequence().sweep(case=range(3)).choose("$case", cases).measure()


def rendered(sequence, station, points):
    awg, setup = station.awg, Bench.of(station).setup
    channels = {n: awg.channel_settings(n) for n in range(1, awg.channel_count + 1)}
    scheduler = Scheduler(sequence, setup)
    shots = [shares_of(scheduler.schedule(k), setup)[setup.default_awg] for k in range(points)]
    return render(shots, setup.on("awg"), channels, awg.limits, awg.offset_step)


def joined(segments, channel, part):
    return np.concatenate([np.tile(getattr(s.traces[channel], part), s.repeats) for s in segments])


@pytest.mark.parametrize("trigger", [None, "external"])
@pytest.mark.parametrize("model", ["HDAWG8", "SHFSG4"])
def test_random_sequences_play_exactly_as_they_were_rendered(model, trigger):
    with lab(model, **({"trigger": trigger} if trigger else {})) as (station, server):
        station.awg.ch2.delay(3e-9)
        for seed in range(3):
            sequence = random_sequence([seed, bool(trigger)], PORTS[model])
            expected = rendered(sequence, station, 3)
            qeed_lab.upload(sequence, station, start=True)
            loop = server.playback(assume_triggers=True).loop
            for n, output in expected.outputs.items():
                waves = [e.waveforms[n] for e in expected.entries for _ in range(e.repeats)]
                volts = output.volts(np.concatenate([wave.codes for wave in waves]))
                assert np.abs(joined(loop, n, "volts") - volts).max() < 4e-5
                if f"mark{n}" in PORTS[model] or n == 1:
                    marks = [0 * w.codes if w.markers is None else w.markers for w in waves]
                    assert np.array_equal(joined(loop, n, "markers"), np.concatenate(marks))
            begins = np.cumsum([0, *(s.length * s.repeats for s in loop)])
            wanted = np.cumsum([0, *(e.length * e.repeats for e in expected.entries)])
            waits = [k for k, s in zip(begins, loop, strict=False) if s.waiting]
            assert waits == [k for k, e in zip(wanted, expected.entries, strict=False) if e.waits]
            assert len(waits) == 3 * bool(trigger)


@contextmanager
def pair_on(model):
    text = (ROOT / "instruments" / "sim_transmon_pair.yaml").read_text()
    channels = {n: {"amplitude": 0.8} for n in range(1, 7)}
    awg = f"{ZURICH}      sample_rate: 2.4 GS/s\n      channels: {channels}\n  q0:"
    file = write("pair.yaml", re.sub("type: .*?Tek.*?  q0:", awg, text, count=1, flags=re.DOTALL))
    server = FakeServer(model)
    with device_on(server), open_station(file) as station:
        station.sim.emulator = server
        yield station, server


@pytest.mark.parametrize("settling", [[], [[0.02, 10e-9]]])
def test_iswap_plays_on_three_cores_of_the_hdawg(settling):
    def from_state(first, second):
        return Sequence().gate(first, qubit="q0").gate(second, qubit="q1")

    swap = Sequence().gate("iSWAP", qubits=["q0", "q1"])
    # The i of iSWAP takes +x on the first qubit to +y on the second, which X-90 takes to 1.
    cases = [from_state("X180", "I").then(swap), from_state("Y90", "I").then(swap)]
    cases[1] = cases[1].gate("X-90", qubit="q1")
    with pair_on("HDAWG8") as (station, _):
        truth = station.sim.coupler
        truth.settling(settling)
        station.coupler.configure(
            transfer=truth.transfer(),
            detuning_per_volt=truth.detuning_per_volt(),
            settling=settling,
        )
        sequence = Sequence().sweep(k=range(2)).choose("$k", cases).measure()
        qeed_lab.upload(sequence, station, start=True)
        assert station.sim.populations("q0", "q1")[:, 0, 1].min() > 0.99


def test_an_hdawg4_says_that_it_has_no_fifth_channel():
    with pair_on("HDAWG4") as (station, server):
        with pytest.raises(InputError, match="channel 6.* HDAWG4 has 4 channels"):
            qeed_lab.upload("iswap", station)
        assert not server.written
        qeed_lab.stop(station)


def test_a_long_level_costs_no_memory_even_while_another_core_is_busy():
    with lab("HDAWG4") as (station, _):
        level = Sequence().level(0.1, port="gate")
        for steps in (level.delay("0.5 s"), level.repeat(2000, Sequence().gate("X90"))):
            program = qeed_lab.compile_sequence(steps.measure(), station)
            assert sum(map(len, program.cores[1].waves)) < 8000
        assert len(repr(program)) < 100


def test_several_cores_are_exported_as_version_2():
    with lab("HDAWG8", trigger="external") as (station, _):
        sequence = random_sequence(0, PORTS["HDAWG8"])
        qeed_lab.compile_sequence(sequence, station, "out.zip")
    with zipfile.ZipFile("out.zip") as archive:
        about = json.loads(archive.read("program.json"))
        assert (about["format_version"], about["cores"]) == (2, [0, 1, 2, 3])
        for core in about["cores"]:
            table = json.loads(archive.read(f"core{core}/command_table.json"))
            names = (f"core{core}/waves/{entry['index']}.npy" for entry in table["table"])
            waves = [np.load(archive.open(name)) for name in names]
            seqc = archive.read(f"core{core}/sequence.seqc").decode()
            check_with_vendor("HDAWG", seqc, table, waves)


def test_the_other_output_of_a_lone_channel_is_left_alone():
    with lab("HDAWG4") as (station, server):
        server.nodes |= {"sigouts/3/on": 1, "system/clocks/sampleclock/freq": 2.4e9}
        server.nodes |= {"system/awg/channelgrouping": 0, "system/synchronization/source": 0}
        for theirs in ("awgs/1/outputs/1/hold", "awgs/1/enable"):
            server.nodes[theirs] = 1
            with pytest.raises(InputError, match="channel 4 .* is on"):
                qeed_lab.upload(STEP, station)
            server.nodes[theirs] = 0
        assert not server.written
        qeed_lab.upload(STEP, station, start=True)
        station.awg.stop()
        assert server.outputs_on == {4}
        assert not [
            p for p in server.written if re.search("sigouts/3|s/1/outputs/1|s/3/enables/1", p)
        ]


@pytest.mark.parametrize(
    ("model", "theirs"),
    [
        ("HDAWG8", {"awgs/3/enable": 1}),
        ("SHFSG4", {"sgchannels/3/awg/enable": 1, "sgchannels/3/awg/auxtriggers/0/channel": 8}),
    ],
)
def test_cores_are_not_started_together_with_another_users(model, theirs):
    ports = {"drive": iq(1), "tones": iq(3)}
    with lab(model, ports) as (station, server):
        qeed_lab.upload(FLIP, station)
        server.nodes |= theirs | ({"awgs/3/synchronization/enable": 1} if server.is_hdawg else {})
        server.written.clear()
        with pytest.raises(InputError, match="channel 7 is on"):
            qeed_lab.upload(FLIP, station)
        assert not server.written
        with pytest.raises(InputError, match="channel 7 is on"):
            station.awg.start()
        assert not server.running


def test_a_stop_leaves_no_core_of_ours_for_others_to_wait_for():
    with lab("HDAWG4") as (station, server):
        qeed_lab.upload(STEP, station, start=True)
        station.awg.stop()
        assert not any(server.nodes[f"awgs/{k}/synchronization/enable"] for k in (0, 1))


def test_an_old_labone_plays_one_core_and_names_what_it_lacks_for_two(monkeypatch):
    make = FakeServer.listNodesJSON

    def without_synchronisation(server, pattern):
        found = json.loads(make(server, pattern))
        return json.dumps({k: v for k, v in found.items() if "synchronization" not in k})

    monkeypatch.setattr(FakeServer, "listNodesJSON", without_synchronisation)
    with lab("HDAWG4") as (station, server):
        with pytest.raises(InputError, match="synchronization.* Update LabOne"):
            qeed_lab.upload(STEP, station)
        assert not server.written
    with lab("HDAWG4", {"drive": iq(1)}) as (station, server):
        server.nodes["awgs/0/synchronization/enable"] = 0
        qeed_lab.upload(FLIP, station, start=True)
        assert server.running


@pytest.mark.parametrize(
    ("ports", "steps", "message"),
    [
        ({"gate": baseband(3)}, FLIP, "no baseband output"),
        ({"tones": iq(3, "7 GHz")}, FLIP, "outputs 1 and 2 .* share a synthesiser"),
        (markers(2), FLIP, "one Mark connector"),
        ({"tones": iq(4)}, FLIP, "I and Q of one output"),
        ({}, Sequence().gate("X180", drive_offset=450e6), "520 MHz .* band"),
        (
            {"tones": iq(5, "7 GHz")},
            Sequence().play("R1_pi", port="tones", duration=1e-7, amplitude=0.1, frequency=6.4e9),
            "-600 MHz .* band",
        ),
    ],
)
def test_what_the_shfsg_cannot_play_is_refused(ports, steps, message):
    with lab("SHFSG4", {"drive": iq(1), **ports}) as (station, server):
        with pytest.raises(InputError, match=message):
            qeed_lab.upload(steps, station)
        assert not server.written


@pytest.mark.parametrize(
    ("model", "rest"),
    [("HDAWG4", {1: 0, 2: -0.02, 3: 0.05}), ("SHFSG4", {1: 0.01, 2: 0, 3: 0, 5: 0, 6: 0})],
)
def test_a_follower_is_armed_and_waits_at_rest(model, rest):
    with lab(model, trigger="external", trigger_level=0.7) as (station, server):
        qeed_lab.upload(FLIP, station)
        stray = []
        server.after_each_write = lambda: stray.extend(server.resting_volts().values())
        for _ in range(2):
            station.awg.start()
        assert max(map(abs, stray)) <= 0.05
        assert not server.playback().loop
        playback = server.playback(assume_triggers=True)
        assert playback.trigger_level == pytest.approx(0.7, abs=0.01)
        assert playback.loop[0].waiting == pytest.approx(rest, abs=2e-5)


def test_the_hdawg_plays_the_plunger_of_a_spin_behind_a_tektronix():
    file = edited_station(
        "sim_spin",
        ("type: qeed_lab.instruments.TektronixAWG5014C\n", ZURICH),
        ("    address: served-by:sim.gates\n    init:\n", ""),
        ("120 MS/s", "1 GS/s"),
        ("0.3 Vpp", "0.4 Vpp"),
    )
    server = FakeServer("HDAWG4")
    with device_on(server), open_station(file) as station:
        station.sim.gates.emulator = server
        station.sim.q0.frequency_noise(0)
        station.q0.configure(frequency=16.00015e9, rabi_per_volt=13e6)
        rabi = Sequence().sweep(a=[0, 0.5, 1]).gate("X180", amplitude="$a").measure()
        assert exact_p1(rabi, station) == pytest.approx([0, 0.5, 1], abs=0.02)
        assert server.outputs_on == {1}


@pytest.mark.parametrize("model", ["HDAWG4", "SHFSG4"])
def test_the_reference_clock_must_lock_and_is_not_changed_under_another_user(model):
    with lab(model, {"drive": iq(1)}) as (station, server):
        qeed_lab.upload(FLIP, station)
        assert not [path for path in server.written if "referenceclock" in path]
        station.awg.reference_clock("external")
        theirs = "sigouts/3/on" if server.is_hdawg else "sgchannels/3/output/on"
        server.nodes[theirs] = 1
        with pytest.raises(InputError, match="referenceclock.* is on"):
            qeed_lab.upload(FLIP, station)
        server.nodes[theirs], server.has_reference = 0, False
        with pytest.raises(InstrumentError, match="did not lock"):
            qeed_lab.upload(FLIP, station, start=True)
        assert not server.outputs_on
        for server.has_reference, source in ((True, "external"), (False, "internal")):
            station.awg.reference_clock(source)
            qeed_lab.upload(FLIP, station, start=True)
            assert server.playback().locked == (source == "external")


def test_the_trigger_input_is_not_changed_under_another_user():
    with lab("HDAWG4", {"drive": iq(1)}, trigger="external") as (station, server):
        qeed_lab.upload(FLIP, station)
        server.nodes["awgs/1/enable"] = 1
        station.awg.trigger_level(0.3)
        qeed_lab.upload(FLIP, station)
        server.nodes["awgs/1/auxtriggers/0/channel"] = 0
        qeed_lab.upload(FLIP, station)
        station.awg.trigger_level(0.8)
        with pytest.raises(InputError, match="level.* channel 3 is on"):
            qeed_lab.upload(FLIP, station)


@pytest.fixture(params=[{}, {"trigger": "external"}], ids=["free", "follower"])
def paused(request):
    with lab("HDAWG4", **request.param) as (station, server):
        station.awg.upload(qeed_lab.compile_sequence(STEP, station))
        station.awg.start()
        station.awg.pause()
        yield station, server


def test_an_idle_level_stays_at_every_moment_from_one_batch_to_the_next(paused):
    station, server = paused
    assert (server.resting_volts(), server.running) == ({3: 0.05}, False)
    seen = []
    server.after_each_write = lambda: seen.append(
        server.resting_volts().get(3, "playing" if 3 in server.outputs_on else "off")
    )
    for idle in (0.05, 0.0501):
        station.gate.idle_voltage(idle)
        station.awg.upload(qeed_lab.compile_sequence(STEP, station))
        assert server.outputs_on == {3}
        station.awg.start()
        station.awg.pause()
    assert [k for k, _ in groupby(seen)] == [0.05, "playing", 0.05, 0.0501, "playing", 0.0501]
    assert not server.interrupted
    station.awg.stop()
    assert not server.outputs_on


def test_a_change_that_would_break_an_idle_level_is_refused_and_a_failure_ends_it(paused):
    station, server = paused
    program = qeed_lab.compile_sequence(STEP, station)
    for parameter, value in ((station.awg.ch3.amplitude, 1), (station.awg.sample_rate, 2e9)):
        with parameter.set_to(value), pytest.raises(InputError, match="idle level of channel 3"):
            station.awg.upload(qeed_lab.compile_sequence(STEP, station))
        assert server.resting_volts() == {3: 0.05}
    server.failing = "awgs/1/elf"
    with pytest.raises(InstrumentError, match="connection was lost"):
        station.awg.upload(program)
    assert not server.outputs_on


def test_a_check_changes_nothing_and_the_upload_does_not_compile_again(monkeypatch):
    from zhinst.toolkit.driver.nodes import awg

    calls, compile_seqc = [], awg.compile_seqc
    monkeypatch.setattr(
        awg, "compile_seqc", lambda *a, **k: calls.append(a) or compile_seqc(*a, **k)
    )
    with lab("HDAWG4") as (station, server):
        program = qeed_lab.compile_sequence(STEP, station)
        station.awg.check(program)
        assert (len(calls), server.written) == (2, [])
        station.awg.upload(program)
        assert len(calls) == 2
        assert station.awg.read_back(program)
        server.nodes["awgs/1/waveform/waves/0"][5] ^= 1
        assert not station.awg.read_back(program)
