"""CPMG and XY8: where the flips lie, and what they keep."""

import math

import numpy as np
import pytest
from support import exact_p1, write

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench


def played(sequence, station):
    """In samples: the middle of each pulse, its phase in quarter turns, and the shot's end."""
    shot = Scheduler(sequence, Bench.of(station).setup).schedule(0)
    middles = np.array([each.start + each.length / 2 for each in shot.pulses])
    return middles, [round(each.phase / (math.pi / 2)) % 4 for each in shot.pulses], shot.length


@pytest.mark.parametrize(("flips", "samples"), [(1, 1001), (7, 2500), (12, 3333), (5, 500)])
def test_flips_are_evenly_spaced_and_cancel_a_detuning(sim_transmon, flips, samples):
    middles, phases, end = played(Sequence().cpmg(flips, samples / 2.5e9), sim_transmon)
    assert (end, phases) == (samples, [1] * flips)
    assert np.abs(middles - (np.arange(flips) + 0.5) * samples / flips).max() <= 1.5
    assert abs(np.diff([0, *middles, end]) @ (-1) ** np.arange(flips + 1)) <= 1


def test_a_gate_set_gives_the_flips_and_their_length(sim_transmon):
    gates = {
        name: qeed_lab.load_pulse("cosine", gate=name, duration=80e-9).to_data()
        for name in ("X90", "X180")
    }
    sim_transmon.q0.gate_set({"gates": gates})
    middles, phases, end = played(Sequence().xy8(1, "640 ns"), sim_transmon)
    assert (middles.tolist(), end) == ([100 + 200 * k for k in range(8)], 1600)
    assert phases == [0, 1, 0, 1, 1, 0, 1, 0]
    with pytest.raises(InputError, match=r"8 flips of q0 take 640 ns.*Lengthen it"):
        played(Sequence().xy8(1, "600 ns"), sim_transmon)


def test_xy8_keeps_any_state_and_cpmg_only_its_own(sim_ideal):
    sim_ideal.sim.q0.frequency_noise(100e3)
    sim_ideal.q0.rabi_per_volt(1.02 * sim_ideal.q0.rabi_per_volt())
    start = Sequence().sweep(turn=[0, "90 deg"]).gate("X90", phase="$turn")
    cpmg, xy8, wait = (
        exact_p1(steps.gate("X90", phase="$turn").measure(), sim_ideal)
        for steps in (start.cpmg(32, "20 us"), start.xy8(4, "20 us"), start.cpmg(0, "20 us"))
    )
    assert min(cpmg[0], *xy8) > 0.99
    assert cpmg[1] < 0.5
    assert wait == pytest.approx(0.5, abs=0.02)


def test_files_sweep_the_count_and_the_time_and_are_saved_whole(sim_ideal):
    text = "sweep: {n: [1, 2], t: [2 us, 3 us]}\nsteps: [{xy8: $n, time: $t, phase: 90 deg}]"
    sequence = qeed_lab.load_sequence(write("own.yaml", text))
    assert qeed_lab.load_sequence(sequence.save("saved.yaml")) == sequence
    scheduler = Scheduler(sequence, Bench.of(sim_ideal).setup)
    assert [len(scheduler.schedule(k).pulses) for k in range(4)] == [8, 8, 16, 16]
    assert scheduler.played_axes()["t"].tolist() == [2e-6, 3e-6]
    with pytest.raises(InputError, match="`cpmg` needs `time`"):
        qeed_lab.load_sequence(write("bad.yaml", "steps: [{cpmg: 4}]"))
    with pytest.raises(InputError, match="steps once repeats are expanded"):
        qeed_lab.load_sequence(write("huge.yaml", "steps: [{xy8: 1e7, time: 1 s}]"))
