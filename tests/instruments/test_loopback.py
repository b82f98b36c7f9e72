"""Faults are planted between the emulator and its connectors, where no driver can see them."""

import importlib
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from qcodes import validators
from qcodes.parameters import ArrayParameter, Parameter, ParameterWithSetpoints

import qeed_lab
from qeed_lab import InstrumentError, check_loopback
from qeed_lab.simulator.playback import Trace

TIMES = np.arange(-500, 5000) * 1e-9


def plant(emulator, change):
    """`change` takes the whole loop's volts and markers by channel, and alters them in place."""
    true_playback = emulator.playback

    def playback(*given, **named):
        if (played := true_playback(*given, **named)) is None:
            return None
        volts, markers = whole(played, "volts"), whole(played, "markers")
        change(volts, markers)
        traces = {number: Trace(volts[number], markers[number]) for number in volts}
        only = replace(played.loop[0], traces=traces, length=len(volts[1]), repeats=1)
        return replace(played, loop=(only,))

    emulator.playback = playback


def whole(played, part):
    return {
        n: np.concatenate([np.tile(getattr(s.traces[n], part), s.repeats) for s in played.loop])
        for n in played.loop[0].traces
    }


def scope(station, channel, shape=lambda volts: volts, *, clock=1.0, noise=1e-3):
    """Triggered by the first marker. Channel 0 is that marker itself."""

    def get():
        played = station.sim.emulator.playback()
        marker = next(each & 1 for each in whole(played, "markers").values() if each.any())
        rise = np.flatnonzero(marker > np.roll(marker, 1))[0]
        volts = whole(played, "volts")[channel] if channel else marker * 1.4
        at = rise + TIMES * clock * played.sample_rate
        seen = np.interp(at, np.arange(len(volts)) + 0.5, volts, period=len(volts))
        return shape(seen) + np.random.default_rng(channel).normal(0, noise, len(seen))

    row = validators.Arrays(shape=(len(TIMES),))
    times = Parameter("time", unit="us", get_cmd=lambda: TIMES * 1e6, vals=row)
    return ParameterWithSetpoints(
        f"input{channel}", unit="V", get_cmd=get, setpoints=(times,), vals=row
    )


def failures(check):
    failed = {name: text for name, text in check.findings.items() if text.startswith("FAILED")}
    assert check.ok == (not failed)
    return failed


@pytest.fixture
def cabled():
    with qeed_lab.open_station("sim_loopback") as station:
        yield station


def doubled(volts, markers):
    volts[2] *= 2


def swapped(volts, markers):
    volts[1], volts[2] = volts[2], volts[1]


def late_marker(volts, markers):
    markers[1] = np.roll(markers[1], 100)


def late_q(volts, markers):
    volts[2] = np.roll(volts[2], 20)


def inverted(volts, markers):
    volts[1] *= -1


def turned(volts, markers):
    both = (volts[1] + 1j * volts[2]) * np.exp(0.5j)
    volts[1], volts[2] = both.real, both.imag


def shifted(volts, markers):
    volts[1] += 0.03


@pytest.mark.parametrize(
    ("change", "step", "words"),
    [
        (
            doubled,
            "volts at the digitiser's Q",
            r"channel 2 gives 1(49\.9|50).* factor of (2\.00|1\.99)",
        ),
        (swapped, "I/Q order", "swapped: the digitiser's I is channel 2"),
        (turned, "I/Q order", "Look for a mixer"),
        (late_marker, "marker", r"(35\.[89]|36\.[01]) ns late"),  # 40 ns, less 4 ns of cable
        (late_q, "skew", r"by (7\.9|8\.[01]) ns"),
        (inverted, "volts at the digitiser's I", "inverted"),
        (shifted, "volts at the digitiser's I", "rests at 30 mV for 0 V"),
    ],
)
def test_the_digitiser_finds_a_planted_fault_and_no_other(cabled, change, step, words):
    plant(cabled.sim.emulator, change)
    failed = failures(check_loopback(cabled, confirm=False))
    assert list(failed) == [step]
    assert re.search(words, failed[step])
    assert not cabled.sim.emulator.outputs_on


def test_a_qcm_is_proved_by_a_qrm_in_its_cluster():
    with qeed_lab.open_station("sim_qblox") as station:
        line = station.sim.feedline
        line.i_channel(1)
        line.q_channel(2)
        line.gain(1)
        line.lo_frequency(5e9)  # whole turns in the time of flight, so that it is a plain cable
        station.sim.q0.resonator_depth(0)
        check = check_loopback(station, delay="212 ns", confirm=False)
    assert not failures(check)
    assert check.findings["I/Q order"].startswith("right")


def test_the_command_proves_a_right_driver_and_draws_it(qeed, tmp_path):
    status, out, _ = qeed("check --station sim_loopback --loopback --yes --json --plot cable.png")
    findings = json.loads(out)["findings"]
    assert (status, findings["read back"]) == (0, "identical")
    found = re.search(r"gives ([\d.]+) mV .* for 75 mV", findings["volts at the digitiser's I"])
    assert float(found[1]) == pytest.approx(75, rel=1e-3)
    assert re.search(r"lag it by (3\.9|4\.[01]) ns", findings["marker"])
    assert (tmp_path / "cable.png").stat().st_size > 10_000


@pytest.mark.parametrize("name", ["awg5014", "keysight", "hdawg"])
def test_a_scope_proves_each_make(name):
    with importlib.import_module(f"backends.{name}").opened() as station:
        inputs = [scope(station, 1), scope(station, 2)]
        check = check_loopback(station, trace=inputs, marker_trace=scope(station, 0), confirm=False)
    assert not failures(check)
    assert check.findings["marker"].startswith("on time")
    assert check.findings["marker pulse"].startswith("0 V to 1.4 V")


@pytest.mark.parametrize(
    ("options", "step", "words"),
    [
        ({"shape": lambda volts: 2 * volts}, "volts at input1", "1 Mohm"),
        ({"shape": lambda volts: 0 * volts}, "pattern", "not in the trace"),
        ({"shape": lambda volts: np.clip(1.8 * volts, -0.06, 0.06)}, "shape", "clipping"),
        ({"clock": 1.2}, "sample rate", "1.(200|199)"),
        ({"noise": 0.06}, "volts at input1", "too noisy"),
    ],
)
def test_a_bad_trace_is_never_taken_for_proof(sim_ideal, options, step, words):
    check = check_loopback(sim_ideal, trace=scope(sim_ideal, 1, **options), confirm=False)
    assert re.search(words, failures(check)[step])


def test_a_stated_delay_makes_the_marker_check_close(sim_ideal):
    slow = scope(sim_ideal, 1, lambda volts: np.roll(volts, 120))
    found = [
        check_loopback(sim_ideal, trace=slow, delay=delay, confirm=False).findings["marker"]
        for delay in (None, "120 ns", "170 ns", "20 ns")
    ]
    assert "State that `delay`" in found[0]
    assert found[1].startswith("on time")
    assert re.match(r"FAILED: (49\.\d|50\.\d) ns late", found[2])
    assert re.match(r"FAILED: (99\.\d|100\.\d) ns early", found[3])


def test_every_kind_of_trace_parameter_gives_the_same_volts(sim_ideal):
    i, q = (scope(sim_ideal, channel, noise=0) for channel in (1, 2))

    class OldStyle(ArrayParameter):
        def get_raw(self):
            return i() * 1e3

    axis = {"setpoints": (tuple(TIMES * 1e9),), "setpoint_units": ("ns",)}
    sim_ideal.add_component(Parameter("both", get_cmd=lambda: (i() + 1j * q())[500:]))
    for options in (
        {"trace": OldStyle("old", shape=TIMES.shape, unit="mV", **axis)},
        {"trace": "both", "trace_rate": "1 GS/s"},
    ):
        check = check_loopback(sim_ideal, confirm=False, **options)
        assert not failures(check)
        assert "a factor of 1.000" in next(iter(check.findings.values()))


def test_a_gate_keeps_its_idle_level_and_its_limit():
    with qeed_lab.open_station("sim_spin") as station:
        gate, seen = station.plunger, []
        gate.idle_voltage(0.05)
        gate.max_voltage(0.07)

        def get():
            (shot,) = station.sim.gates.emulator.playback(assume_triggers=True).loop[:1]
            seen.append(shot.traces[1].volts)
            return seen[0]

        options = {"trace": Parameter("scope", get_cmd=get), "trace_rate": "120 MS/s"}
        check = check_loopback(station, port="plunger", confirm=False, **options)
    assert not failures(check)
    assert (seen[0].min(), seen[0].max()) == pytest.approx((0.045, 0.055), abs=2e-4)


def test_a_driver_four_times_too_strong_still_keeps_to_max_voltage(sim_ideal):
    sim_ideal.q0.max_voltage(0.02)
    seen = []
    trace = scope(sim_ideal, 1, lambda volts: seen.append(volts) or volts, noise=0)
    assert check_loopback(sim_ideal, trace=trace, confirm=False).ok
    assert 4 * np.abs(seen[0]).max() == pytest.approx(0.02, abs=1e-4)


@pytest.mark.parametrize(("answer", "plays"), [("", False), ("no", False), (" Yes", True)])
def test_it_asks_before_any_output_is_on(cabled, monkeypatch, capsys, answer, plays):
    def typed():
        assert cabled.sim.emulator.messages_received == 0
        return answer

    monkeypatch.setattr("builtins.input", typed)
    assert check_loopback(cabled).ok == plays
    assert bool(cabled.sim.emulator.messages_received) == plays
    assert "Pulses of 75 mV play on channels 1, 2 of awg" in capsys.readouterr().err


def test_a_scope_that_fails_leaves_the_outputs_off(sim_ideal):
    broken = Parameter("broken", get_cmd=lambda: 1 / 0)
    with pytest.raises(InstrumentError, match="broken failed"):
        check_loopback(sim_ideal, trace=broken, confirm=False)
    assert not sim_ideal.sim.emulator.outputs_on


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (0.3, "one row of finite volts"),
        (np.full(5000, np.nan), "one row of finite volts"),
        (np.zeros(100), "must last 1.6 us"),
    ],
)
def test_what_is_no_trace_is_named(sim_ideal, given, words):
    trace = Parameter("scope", get_cmd=lambda: given)
    with pytest.raises(qeed_lab.QeedError, match=words):
        check_loopback(sim_ideal, trace=trace, trace_rate=1e9, confirm=False)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sim_loopback --loopback", "nobody answered"),
        ("sim_loopback --yes", "--yes needs --loopback"),
        ("sim_ideal --loopback --yes", "no digitiser"),
        ("sim_loopback --loopback --yes --port q7", "q7"),
        ("sim_loopback --loopback --yes --trace scope.trace", "scope"),
        ("sim_loopback --loopback --yes --trace q0.frequency", "counts in 'Hz'"),
    ],
)
def test_mistakes_on_the_command_line(qeed, line, words):
    status, _, error = qeed(f"check --station {line}")
    assert (status, words in error) == (2, True), error
