"""Shots that we pack, as they come out of Qibolab's own Qblox and QM drivers."""

import numpy as np
import pytest

from qeed_lab.errors import CapacityError, InputError
from qeed_lab.instruments.qibolab import packing
from qeed_lab.instruments.qibolab.packing import Read, Shot, Tone

qibolab = pytest.importorskip("qibolab", reason="it is in the extra `oracles`")
from oracles.wired_platforms import KINDS, Asked, check_played, wired  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(params=KINDS)
def wire(request):
    with wired(request.param) as each:
        yield each


def bump(length, height=0.4):
    """With steep ends, so that a slip of one sample shows."""
    return height * np.exp(1j * np.linspace(0, 1, length)) * np.linspace(1, 0.5, length)


def shot_of(wire, tones, gap=0, rest=2000):
    """`tones` is by qubit. Those qubits are read `gap` after the last."""
    end = max((tone.end for each in tones.values() for tone in each), default=0) + gap
    reads = [Read(end, *wire.platform.natives.single_qubit[q].MZ[0]) for q in tones]
    return Shot({wire.platform.qubits[q].drive: each for q, each in tones.items()}, reads, rest)


def asked(shot):
    tones = {
        channel: [(tone.start, tone.samples * np.exp(1j * tone.phase)) for tone in each]
        for channel, each in shot.tones.items()
    }
    return Asked(tones, {read.channel: read.start for read in shot.reads}, shot.rest)


def play_and_check(wire, shots):
    batches, kind = packing.pack(wire.platform, shots), qibolab.AcquisitionType.INTEGRATION
    results = packing.play(wire.platform, batches, 3, acquisition_type=kind)
    check_played(wire.played, map(asked, shots))
    counted = dict.fromkeys(wire.platform.channels, 0)
    for shot, own in zip(shots, results, strict=True):
        for read, result in zip(shot.reads, own, strict=True):
            assert result.tolist() == [[counted[read.channel], 0]] * 3
            counted[read.channel] += 1


def ramsey(wire, delay, rest=2000):
    return shot_of(wire, {0: [Tone(0, bump(20), 0), Tone(20 + delay, bump(20), delay)]}, rest=rest)


def test_the_wire_shows_what_plain_delays_do(wire):
    """On a QM each is a cycle too long, and on Qblox one of 2 ns is no instruction."""
    shot = ramsey(wire, 2 if wire.platform.name == "qblox" else 20)
    sequence, _ = packing._plain(shot, wire.platform, 1)
    with pytest.raises((AssertionError, RuntimeError), match=r"off by|WAIT TIME|[Aa]ssembl"):
        wire.platform.execute([sequence], nshots=2, relaxation_time=2400)
        check_played(wire.played, [asked(shot)], slack=1000)


def test_every_short_delay_is_exact(wire):
    play_and_check(wire, [ramsey(wire, delay) for delay in range(40)])
    assert len(wire.played) == 2
    assert wire.calls == {"qblox": 1, "qm": 2}[wire.platform.name]


def test_waits_at_which_a_qblox_loop_leaves_too_short_a_rest(wire):
    shots = [ramsey(wire, delay) for delay in (65535, 65536, 65540, 131070, 131072, 131076)]
    shots += [shot_of(wire, {0: [Tone(0, bump(20), 0)]}, gap) for gap in range(63490, 63530, 4)]
    shots += [ramsey(wire, 0, rest) for rest in range(63930, 63990, 4)]
    play_and_check(wire, shots)


def test_the_rest_after_a_sequences_last_shot_is_such_a_wait_too():
    with wired("qblox") as wire:
        for rest in (63948, 63952, 63956, 65512, 65516):
            wire.played.clear()
            play_and_check(wire, [ramsey(wire, 0, rest)])


def test_random_tones_on_two_qubits_that_overlap_or_stay_silent(wire):
    random, shots = np.random.default_rng(1), []
    for _ in range(40):
        tones = {}
        for qubit in random.permutation(2)[: random.integers(1, 3)].tolist():
            starts = np.cumsum(
                random.choice([1, 3, 7, 15, 16, 30, 33, 45, 200], random.integers(6))
            )
            phases = [0, 1e-17, -1.0, -2.0, 1e3, np.pi]
            tones[qubit] = [
                Tone(start, bump(random.choice([1, 3, 16, 30]), 0.19), random.choice(phases))
                for start in starts.tolist()
            ]
        shots.append(shot_of(wire, tones, int(random.integers(20)), random.choice([0, 1, 5000.5])))
    play_and_check(wire, shots)


def test_a_long_train_off_the_grid_keeps_its_phases(wire):
    gate = bump(70, 0.9)
    play_and_check(wire, [shot_of(wire, {0: [Tone(70 * k, gate, 0.1234 * k) for k in range(600)]})])


def test_a_sweep_of_long_pulses_is_split_to_fit_the_memory(wire):
    shots = [shot_of(wire, {0: [Tone(0, bump(3000, 0.01 * k), 0)]}) for k in range(1, 16)]
    play_and_check(wire, shots)
    assert len(wire.played) == {"qblox": 8, "qm": 2}[wire.platform.name]


def test_a_flat_tone_fits_at_any_length_and_detuning(wire):
    flat = [0.1 * np.exp(1j * turn * np.arange(50_001)) for turn in (0, 0.0123)]
    play_and_check(wire, [shot_of(wire, {0: [Tone(3, each, 1)]}) for each in flat])


def test_the_largest_amplitude_is_played_at_any_phase(wire):
    tones = [Tone(21 * k, np.full(21, packing.FULL_SCALE + 0j), 0.7 * k) for k in range(9)]
    play_and_check(wire, [shot_of(wire, {0: tones})])


def test_what_cannot_be_played_is_refused_before_anything_plays(wire):
    fine = ramsey(wire, 0)
    with pytest.raises(CapacityError, match="samples on 0/drive"):
        packing.pack(wire.platform, [fine, shot_of(wire, {0: [Tone(0, bump(41_000), 0)]})])
    with pytest.raises(InputError, match=r"amplitude of 1\.2"):
        packing.pack(wire.platform, [shot_of(wire, {0: [Tone(0, bump(20, 0.6), 0)] * 2})])
    with pytest.raises(InputError, match="reads each qubit once"):
        packing.pack(wire.platform, [fine._replace(reads=fine.reads * 2)])


def test_a_time_of_flight_that_qblox_would_cut_short_is_refused():
    with wired("qblox") as wire:
        wire.platform.update({"configs.0/acquisition.delay": 223.5})
        with pytest.raises(InputError, match="whole ns"):
            packing.pack(wire.platform, [ramsey(wire, 0)])


def test_a_qm_is_not_sent_old_waveforms_nor_asked_for_more_than_a_buffer():
    with wired("qm") as wire:
        shots = [shot_of(wire, {0: [Tone(0, bump(20, 0.01 * k), 0)]}) for k in range(1, 61)]
        results = packing.play(wire.platform, packing.pack(wire.platform, shots), 40_000)
    assert wire.uploaded == [62] * 4
    assert [each.shape for (each,) in results] == [(40_000,)] * 60
