"""Stark phases and crosstalk are taken out, by what scipy makes of the compiled volts."""

import cmath
from contextlib import closing

import numpy as np
import pytest
from backends._qblox_lab import on_bench
from backends.qblox import dummy_cluster, joined
from small_chips import LO, RABI_PER_VOLT, chip, part
from support import replayed

import qeed_lab
from qeed_lab import Gate, InputError, Sequence

SPINS = (50e6, 80e6, 140e6)
APART = (50e6, 70e6, -60e6)
LEAKS = {
    "q0": {"q1": (0.05, 0.5), "q2": (0.02, -2.0)},
    "q1": {"q0": (0.04, 2.5), "q2": (0.03, 1.0)},
    "q2": {"q0": (0.01, -1.0), "q1": (0.05, 3.0)},
}


def shifts(ifs, anharmonicity=None):
    """Second-order perturbation theory, for a tone of 1 MHz."""

    def shift(apart):
        return 1e12 / 2 * (1 / apart - (1 / (apart + anharmonicity) if anharmonicity else 0))

    return {
        f"q{k}": {"stark_shifts": {f"q{n}": shift(own - f) for n, f in enumerate(ifs) if n != k}}
        for k, own in enumerate(ifs)
    }


def entries(leaks):
    return {name: {"share": s, "phase": f"{phase} rad"} for name, (s, phase) in leaks.items()}


BELIEVED = {name: {"crosstalk": entries(own)} for name, own in LEAKS.items()}


def line(program, number):
    return program.volts(2 * number + 1) + 1j * program.volts(2 * number + 2)


def unitary(volts, frequency, anharmonicity=None, rate=1e9):
    rabi = (volts * np.exp(-2j * np.pi * frequency * (np.arange(len(volts)) + 0.5) / rate)).conj()
    return replayed(RABI_PER_VOLT * rabi, 1 / rate, anharmonicity=anharmonicity, levels=4)[:2, :2]


def on(qubit, *gates):
    return Sequence().then(*(Sequence().gate(gate, qubit=qubit) for gate in gates))


def turned(station, between, ifs=SPINS, anharmonicity=None):
    """In degrees: the phase that q1 shows in a Ramsey experiment around these steps."""
    steps = on("q1", "X90").barrier().then(between).barrier().then(on("q1", "Y90"))
    volts = line(qeed_lab.compile_sequence(steps, station), 0)
    p1 = abs(unitary(volts, ifs[1], anharmonicity, station.awg.sample_rate())[1, 0]) ** 2
    return abs(np.degrees(np.arcsin(2 * p1 - 1)))


@pytest.mark.parametrize(
    ("between", "before", "after"),
    [
        (on("q0", *["X180"] * 6), 65, 0.3),
        (on("q0", "X90", "Y180", "Y-90").then(on("q2", "X180")), 8, 0.2),
        (Sequence().gate("X180", qubit="q0", amplitude=1.7), 30, 0.3),
        (Sequence().gate("X180", qubit="q0", amplitude=2, drive_offset="-10 MHz"), 30, 0.3),
        (Sequence().play("R1_pi", qubit="q0", max_rabi="5 MHz"), 15, 0.3),
    ],
)
def test_a_spin_keeps_its_phase_whatever_its_line_plays_for_others(between, before, after):
    with chip(SPINS, [0, 0, 0]) as station:
        assert turned(station, between) > before
    with chip(SPINS, [0, 0, 0], shifts(SPINS)) as station:
        assert turned(station, between) < after


def test_a_transmon_s_third_level_counts():
    ifs, between = (-50e6, 100e6), Sequence().play("R1_pi", qubit="q0", duration="100 ns")
    common = {"anharmonicity": -250e6, "drag": 0.5, "rate": 2.5e9}
    with chip(ifs, [0, 0], **common) as station:
        assert turned(station, between, ifs, -250e6) > 20
    with chip(ifs, [0, 0], shifts(ifs, -250e6), **common) as station:
        assert turned(station, between, ifs, -250e6) < 0.7


@pytest.mark.parametrize("late", [0, 70e-9, 200e-9])
def test_gates_that_overlap_follow_the_shift_while_they_play(late):
    """q1's steps come first in the sequence, so its shifts are not known when they are met."""
    gates = ["X90", "X180", "Y90", "Y180"]
    steps = on("q1", *gates).delay(late, qubit="q0").then(on("q0", *["X180"] * 3))
    wanted = np.linalg.multi_dot([Gate.parse(gate).unitary for gate in gates[::-1]])
    left_in_frame = 3 * 2 * np.pi * (3 / 8 * 5e6**2 * 200e-9) / (2 * 30e6)
    wanted = np.diag([1, np.exp(-1j * left_in_frame)]) @ wanted

    def error(believed):
        with chip(SPINS, [0, 0, 0], believed) as station:
            made = unitary(line(qeed_lab.compile_sequence(steps, station), 0), SPINS[1])
        return 1 - abs(np.trace(made @ wanted.conj().T) / 2) ** 2

    assert error(None) > 0.1
    assert error(shifts(SPINS)) < 2e-4


@pytest.mark.parametrize("gate", ["SWAP", "sqrt_SWAP"])
def test_a_swap_takes_the_frames_with_their_stark_phases(gate):
    """A stored shift must compile as the virtual Z that it amounts to, also in a later branch."""
    exchange = {"kind": "exchange", "channel": 5, "residual": 5e4, "e_fold": 0.04, "max_rabi": 2e7}
    detuning = {"detuning_channel": 6, "detuning_per_volt": 1e9, "max_voltage": 0.25}
    parts = {"c": part("Coupler", qubits=["q0", "q1"], **exchange, **detuning)}
    before = on("q0", "X90", "X90").then(on("q1", "X90", "X90"))
    rest = Sequence().gate(gate, qubits=["q0", "q1"]).then(on("q0", "X90"), on("q1", "X90"))
    other = Sequence().gate("X180", qubit="q2")
    ifs = (50e6, 60e6, -400e6)
    with chip(ifs, [0, 0, 1], parts=parts) as station:
        angle = 2 * np.pi * 50e3 * 25 * 3 / 8 * 200e-9
        steps = other.barrier().rz(angle, qubit="q0").then(before, rest)
        wanted = qeed_lab.compile_sequence(steps, station)
        uncorrected = qeed_lab.compile_sequence(other.barrier().then(before, rest), station)
        station.q0.stark_shifts({"q2": "50 kHz"})
        waits = Sequence().delay(200e-9, qubit="q0").delay(200e-9, qubit="q1")
        made = qeed_lab.compile_sequence(waits.then(before, rest, other), station)
    assert np.abs(line(uncorrected, 0) - line(wanted, 0)).max() > 0.01
    for channel in 1, 2, 5, 6:
        np.testing.assert_allclose(made.volts(channel), wanted.volts(channel), atol=1e-4)


def arriving(lines, qubit):
    leaked = (cmath.rect(*leak) * lines[int(name[1])] for name, leak in LEAKS[qubit].items())
    return lines[int(qubit[1])] + sum(leaked)


STEPS = (
    on("q0", "X90", "Y180")
    .delay("33 ns", qubit="q1")
    .then(on("q1", "X180"), Sequence().rz(1, qubit="q1"), on("q1", "X90"))
    .play("R1_pi", qubit="q2", drive_offset="3 MHz", duration="150 ns", phase="20 deg")
)


def test_each_qubit_gets_only_its_own_pulses():
    with chip(APART, [0, 1, 2]) as station:
        plain = [line(qeed_lab.compile_sequence(STEPS, station), k) for k in range(3)]
    with chip(APART, [0, 1, 2], BELIEVED) as station:
        lines = [line(qeed_lab.compile_sequence(STEPS, station), k) for k in range(3)]
    for k in range(3):
        assert np.abs(arriving(plain, f"q{k}") - plain[k]).max() > 2e-3
        assert np.abs(arriving(lines, f"q{k}") - plain[k]).max() < 2e-5


@pytest.mark.parametrize(
    "change",
    [
        {"leave_crosstalk": True},
        {"lo_frequency": LO + 100e6},
        {"crosstalk": {"q0": {"share": "4%", "phase": None}}},
    ],
)
def test_no_tone_is_played_at_a_phase_that_is_not_known_or_where_it_is_not_wanted(change):
    with chip(APART[:2], [0, 1], {"q1": {"crosstalk": {"q0": "4%"}}}) as station:
        assert line(qeed_lab.compile_sequence(on("q0", "X180"), station), 1).any()
        station.q1.configure(**change)
        assert not line(qeed_lab.compile_sequence(on("q0", "X180"), station), 1).any()


def test_a_line_with_two_qubits_spares_the_nearer_one():
    believed = {"q1": {"crosstalk": {"q0": "4%"}}, "q2": {"crosstalk": {"q0": "1%"}}}
    with chip(APART, [0, 1, 1], believed) as station:
        program = qeed_lab.compile_sequence(on("q0", "X180"), station)
    np.testing.assert_allclose(line(program, 1), -0.04 * line(program, 0), atol=2e-5)


@pytest.mark.parametrize(("rate", "latency"), [(1e9, 333e-9), (1.2e9, 500.5e-9), (0.7e9, 6e-7)])
def test_a_tone_on_another_awg_arrives_in_phase(rate, latency):
    late = {"trigger": "go", "trigger_latency": latency, "reference_clock": "external"}
    parts = {
        "second": part("TektronixAWG5014C", sample_rate=rate, **late)
        | {"address": "served-by:sim.second"},
        "go": part("MarkerPort", awg="awg", channel=2, marker=1),
    }
    bench = {"followers": {"second": {"model": "AWG5014C", "trigger_channel": 2}}}
    believed = {"q0": {"awg": "awg"}, "q1": {"awg": "second", "crosstalk": {"q0": "4%"}}}
    with chip((120e6, 90e6), [0, 0], believed, parts=parts, bench=bench) as station:
        steps = Sequence().delay("13 ns").then(on("q0", "X90", "Y180"))
        programs = qeed_lab.compile_sequence(steps, station)

    def spectrum(awg, rate, start):
        volts = line(programs[awg], 0)
        times = start + (np.arange(len(volts)) + 0.5) / rate
        return np.exp(-2j * np.pi * np.outer(np.linspace(110e6, 130e6, 21), times)) @ volts / rate

    leaked = 0.04 * spectrum("awg", 1e9, 0)
    tone = spectrum("second", rate, np.argmax(programs["awg"].markers(2) & 1) / 1e9 + latency)
    assert np.abs(leaked + tone).max() < 0.02 * np.abs(leaked).max()


def test_a_qblox_module_plays_the_tones_and_the_phases_too():
    believed = {name: {**shifts(APART[:2])[name]} for name in ("q0", "q1")}
    believed["q0"]["crosstalk"] = entries({"q1": LEAKS["q0"]["q1"]})
    believed["q1"]["crosstalk"] = entries({"q0": LEAKS["q1"]["q0"]})
    steps = on("q0", "X90", "Y180").then(on("q1", "X180", "X90")).measure()
    with chip(APART[:2], [0, 1], believed) as station:
        program = qeed_lab.compile_sequence(steps, station)
    module = {"awg": part("QbloxQCM", instrument="cluster", slot=2)}
    chip(APART[:2], [0, 1], believed, parts=module).close()
    with closing(dummy_cluster()) as cluster, on_bench("chip.yaml", cluster) as station:
        qeed_lab.upload(steps, station, start=True)
        traces = joined(station.sim.emulator.playback().loop).traces
    first = np.argmax(traces[1].markers & 1) - 400
    for channel in range(1, 5):
        played = np.roll(traces[channel].volts, -first)[:400]
        np.testing.assert_allclose(played, program.volts(channel)[:400], atol=3e-4)


@pytest.mark.parametrize(
    ("believed", "message"),
    [
        ({"q1": {"crosstalk": {"q7": "1%"}}}, "unknown qubit 'q7'"),
        ({"q1": {"stark_shifts": {"q7": "1 kHz"}}}, "unknown qubit 'q7'"),
        ({"q1": {"stark_shifts": {"q1": "1 kHz"}}}, "q1 itself"),
        ({"q1": {"crosstalk": {"q2": "1%"}}}, "on q1's own line"),
        ({"q0": {"crosstalk": {"q1": "1%", "q2": "1%"}}}, "named twice"),
        ({"q0": {"crosstalk": {"q1": 2}}}, "2%|fraction"),
        ({"q0": {"crosstalk": {"q1": "90%"}}, "q1": {"crosstalk": {"q0": "90%"}}}, "too strong"),
        (
            {"q1": {"crosstalk": {"q0": "5%"}, "max_voltage": "2 mV"}},
            "channel 3.*max_voltage of 2 mV",
        ),
    ],
)
def test_what_cannot_be_right_is_refused(believed, message):
    with pytest.raises(InputError, match=message), chip(APART, [0, 1, 1], believed) as station:
        qeed_lab.compile_sequence(on("q0", "X180"), station)
