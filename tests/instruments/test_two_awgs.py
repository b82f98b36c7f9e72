"""A leader and a follower: their timing, their triggers, and what a failure of either leaves."""

import json

import numpy as np
import pytest
import timeline
from support import edited_station, exact_p1, write

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, open_station

FLIP = Sequence(shots=200).gate("X180").measure()
RABI = Sequence(shots=200).sweep(a=np.linspace(0, 1, 6)).gate("X180", amplitude="$a").measure()
PERFECT = np.sin(np.pi / 2 * np.linspace(0, 1, 6)) ** 2


@pytest.fixture
def spin(sim_spin):
    """Calibrated, and without its noise."""
    sim_spin.sim.q0.frequency_noise(0)
    sim_spin.q0.configure(frequency=16.00015e9, rabi_per_volt=13e6)
    return sim_spin


def emulators(station):
    return {"awg": station.sim.emulator, "gates": station.sim.gates.emulator}


def are_off(station):
    return not any(each.outputs_on or each.running for each in emulators(station).values())


@pytest.mark.parametrize("seed", range(4))
def test_each_port_matches_an_independent_timeline_to_one_sample(seed):
    assert timeline.worst_miss(seed) < 200e-6


def test_that_comparison_notices_a_latency_that_is_30_ns_off(monkeypatch):
    file = timeline.station_file
    monkeypatch.setattr(timeline, "station_file", lambda a, b, latency: file(a, b, latency + 30))
    assert timeline.worst_miss(0) > 0.01


def test_the_spin_answers_only_at_the_right_voltages(spin):
    np.testing.assert_allclose(exact_p1(RABI, spin), PERFECT, atol=0.02)
    prepare = spin.q0.prepare()
    spin.q0.prepare([{**prepare[0], "level": 0.03}, *prepare[1:]])
    np.testing.assert_allclose(exact_p1(RABI, spin), 0.5, atol=0.01)
    spin.q0.prepare([*prepare[:2], {**prepare[2], "level": -0.03}, prepare[3]])
    np.testing.assert_allclose(exact_p1(RABI, spin), 0, atol=0.01)
    spin.q0.prepare(prepare)
    assert qeed_lab.run(FLIP, spin).p1["q0"][0] > 0.85
    spin.q0.measure(Sequence().level("20 mV", port="plunger").acquire("4 us"))
    assert qeed_lab.run(FLIP, spin).p1["q0"][0] < 0.1


@pytest.mark.parametrize("latency", [0, 1.2e-6])
def test_a_wrong_latency_spoils_the_signal_and_the_right_one_restores_it(spin, latency):
    spin.sim.gates.trigger_latency(latency)
    with pytest.raises(InputError, match="trigger_latency of gates"):
        qeed_lab.run(RABI, spin)
    unchecked = RABI.sweep(stated={"parameter": "gates.trigger_latency", "values": ["600 ns"]})
    measurement = qeed_lab.run(unchecked, spin).measurements[0]
    assert measurement.p1["q0"].max() < 0.1
    assert "no signal" in measurement.notes[0]
    assert "trigger_latency of gates" in measurement.notes[0]
    spin.gates.trigger_latency(latency)
    measurement = qeed_lab.run(RABI, spin).measurements[0]
    assert (measurement.p1["q0"][-1] > 0.85, measurement.notes) == (True, ())


def test_delays_and_filters_on_either_awg_keep_the_two_in_step(spin):
    def lateness():
        programs = qeed_lab.compile_sequence(FLIP, spin)
        trigger, reading = (np.argmax(programs["awg"].markers(1) & bit) / 5e8 for bit in (2, 1))
        read_level = np.flatnonzero(programs["gates"].volts(1) < -0.005)[-1] + 1
        return trigger + 600e-9 + read_level / 1.2e8 - reading

    assert abs(lateness()) < 1 / 1.2e8
    spin.plunger.line_response("30 MHz")
    spin.drive.line_response("100 MHz")
    assert abs(lateness()) < 2 / 1.2e8
    spin.awg.ch1.delay(50e-9)
    spin.gates.ch1.delay(125e-9)
    assert lateness() == pytest.approx(75e-9, abs=2 / 1.2e8)


def test_a_follower_that_was_armed_late_misses_a_trigger(spin):
    waits = Sequence().sweep(t=[0, 2e-6, 4e-6]).delay("$t").gate("X180").measure()
    assert exact_p1(waits, spin).min() > 0.97
    spin.gates.stop()
    spin.gates.start()
    assert spin.sim.populations()[:, 1].min() < 0.1


def test_the_leader_waits_for_a_follower_that_would_still_be_playing(spin):
    spin.gates.sample_rate(1e7)  # its shortest waveform then lasts twice as long as a shot
    spin.q0.reset_time(0)
    spin.q0.prepare([*spin.q0.prepare(), {"delay": 2e-7}])
    spin.q0.measure([{"delay": 2e-7}, *spin.q0.measure()])
    np.testing.assert_allclose(exact_p1(RABI, spin), PERFECT, atol=0.02)
    alone = qeed_lab.compile_sequence(RABI, spin)["awg"]
    hasty = [type(shot)(shot.entries[:1], shot.length) for shot in alone.shots]
    spin.awg.upload(type(alone)(alone.sample_rate, alone.outputs, tuple(hasty)))
    spin.awg.start()
    assert np.isclose(spin.sim.populations()[:, 1], 0.5, atol=0.01).sum() >= 2


@pytest.mark.parametrize(("grid", "nanoseconds"), [(1, 50), (28, 700)])
def test_every_shot_meets_the_followers_trigger_clock_in_one_phase(spin, grid, nanoseconds):
    spin.gates.trigger_grid = grid
    waits = Sequence().sweep(wait=np.arange(6) * 14e-9).delay("$wait").measure()
    lengths = [
        sum(entry.length * entry.repeats for entry in shot.entries) * 2
        for shot in qeed_lab.compile_sequence(waits, spin)["awg"].shots
    ]
    assert np.gcd.reduce(lengths) % nanoseconds == 0


def test_a_trigger_below_the_threshold_starts_nothing(spin):
    spin.gates.trigger_level(1.4)
    np.testing.assert_allclose(exact_p1(RABI, spin), 0.5, atol=0.01)


def test_a_follower_on_its_own_clock_drifts_and_the_notes_say_so(spin):
    late = Sequence().delay("20 ms").gate("X180").measure()
    assert exact_p1(late, spin)[0] > 0.97
    spin.gates.reference_clock("internal")
    assert exact_p1(late, spin)[0] < 0.5
    assert "reference_clock: external" in qeed_lab.compile_sequence(late, spin).notes[0]


def test_a_leader_can_wait_for_a_clock_from_outside(spin):
    spin.awg.configure(trigger="external", trigger_latency="2 us")
    with pytest.raises(InstrumentError, match="no trigger"):
        qeed_lab.run(RABI, spin)
    spin.sim.trigger_period(50e-6)
    np.testing.assert_allclose(exact_p1(RABI, spin), PERFECT, atol=0.02)


def test_followers_and_the_readout_are_armed_before_the_leader_starts(spin):
    qeed_lab.run(FLIP, spin)  # the first run also checks the latency
    order = []
    for part, name in (spin.awg, "start"), (spin.gates, "start"), (spin.readout, "arm"):
        call = getattr(part, name)
        setattr(part, name, lambda *a, c=call, p=part: (order.append(p.name), c(*a)))
    qeed_lab.run(FLIP, spin)
    assert order == ["gates", "readout", "awg"]


@pytest.mark.parametrize("name", ["awg", "gates"])
@pytest.mark.parametrize("fault", ["dropped_connection", "queued_error"])
def test_a_failure_on_either_awg_leaves_both_off(spin, name, fault):
    emulator = emulators(spin)[name]
    spin.readout.max_points(3)
    qeed_lab.run(RABI, spin)
    before = emulator.messages_received
    qeed_lab.run(RABI, spin)
    length, failures = emulator.messages_received - before, 0
    for at in np.linspace(1, length - 12, 6, dtype=int):
        qeed_lab.upload(FLIP, spin, start=True)
        emulator.inject_fault(fault, at=int(at))
        try:
            qeed_lab.run(RABI, spin)
        except InstrumentError:
            failures += 1
        emulator.clear_faults()
        assert are_off(spin)
    assert failures >= 5


def test_a_failure_in_an_upload_and_an_interruption_leave_both_off(spin):
    qeed_lab.upload(FLIP, spin, start=True)
    spin.sim.gates.emulator.inject_fault("full_memory")
    with pytest.raises(InstrumentError, match="gates"):
        qeed_lab.upload(RABI.delay(1e-6), spin, start=True)
    assert are_off(spin)
    spin.sim.gates.emulator.clear_faults()

    def interrupted():
        raise KeyboardInterrupt

    spin.readout.fetch = interrupted
    with pytest.raises(KeyboardInterrupt):
        qeed_lab.run(RABI, spin)
    assert are_off(spin)


def test_what_the_second_awg_refuses_changes_neither(spin):
    def refuse(program):
        raise InputError("it cannot play that")

    qeed_lab.upload(FLIP, spin, start=True)
    before = {name: each.state() for name, each in emulators(spin).items()}
    spin.gates._check = refuse
    with pytest.raises(InputError, match="cannot play that"):
        qeed_lab.upload(RABI, spin)
    assert before == {name: each.state() for name, each in emulators(spin).items()}


def test_stop_reaches_every_awg_even_past_one_that_fails(spin):
    def out_of_reach(channels):
        raise InstrumentError("out of reach")

    qeed_lab.upload(FLIP, spin, start=True)
    spin.awg.switch_off = out_of_reach
    with pytest.raises(InstrumentError, match="out of reach") as caught:
        qeed_lab.stop(spin)
    assert caught.value.__notes__ == ["awg's outputs may still be on. Switch them off by hand."]
    assert not spin.sim.gates.emulator.outputs_on


def test_an_idle_level_stays_between_batches_and_routines_and_ends_with_the_run(spin):
    spin.plunger.idle_voltage(-0.02)
    spin.readout.max_points(40)
    emulator, seen = spin.sim.gates.emulator, []
    execute = emulator.execute

    def watched(message):
        reply = execute(message)
        seen.append(emulator.resting_volts().get(1))
        return reply

    emulator.execute = watched
    assert qeed_lab.calibrate(spin, ["readout", "rabi"], shots=200).ok
    changes = [volts for k, volts in enumerate(seen) if not k or volts != seen[k - 1]]
    assert changes == [None, pytest.approx(-0.02), None]


def test_each_awg_gets_a_file_and_a_check(qeed):
    status, out, _ = qeed("compile ramsey --station sim_spin -o out.h5 --plot out.png --json")
    assert (status, json.loads(out)["outputs"]) == (
        0,
        {"awg": "out.awg.h5", "gates": "out.gates.h5"},
    )
    assert "can be written as .csv, .h5" in qeed("compile ramsey --station sim_spin -o x.seqx")[2]
    status, out, _ = qeed("check --station sim_spin")
    assert (status, out.count("read back: identical")) == (0, 2)


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ([("trigger: gates_trigger", ""), ("trigger_latency: 600 ns", "")], "not keep time"),
        ([("trigger: gates_trigger", "")], "needs a `trigger`"),
        ([("trigger: gates_trigger", "trigger: plunger")], "needs MarkerPort"),
        ([("trigger: gates_trigger", "trigger: gate_trigger")], "Did you mean 'gates_trigger'"),
        ([("trigger: gates_trigger", "trigger: readout_trigger")], "triggers the readout too"),
        ([("awg: awg, channel: 1, marker: 2", "awg: gates, channel: 1")], "wait for ever"),
        ([("awg: gates, channel: 1, idle", "channel: 1, idle")], "plunger needs `awg`"),
        ([("awg: gates, channel: 1, idle", "awg: gate, channel: 1, idle")], "unknown AWG 'gate'"),
        ([("awg: gates, channel: 1, idle", "awg: gates, channel: 5, idle")], "has 4 channels"),
        ([("latency: 600 ns", "latency: 600")], "Did you mean '600 ns'"),
    ],
)
def test_wiring_that_cannot_work_is_refused(edits, words):
    with pytest.raises(InputError, match=words):
        qeed_lab.compile_sequence(FLIP, edited_station("sim_spin", *edits))


def test_a_drive_on_the_follower_keeps_its_phase():
    text = timeline.station_file(gates_rate=1e9).read_text()
    text = text.replace("{awg: awg, frequency", "{awg: gates, frequency")
    text = text.replace("awg: gates, channel: 1, idle", "awg: awg, channel: 4, idle")
    text = text.replace("{q0: {frequency", "{q0: {awg: gates, frequency")
    turns = Sequence().sweep(t=[0, 7e-9, 9e-6]).gate("X90").delay("$t").rz("90 deg").gate("Y90")
    with open_station(write("swapped.yaml", text)) as station:
        np.testing.assert_allclose(exact_p1(turns.measure(), station), 1, atol=1e-4)
