"""Our routines' schedules, as they come out of Qibolab's own Qblox and QM drivers."""

import signal
from contextlib import ExitStack, closing, contextmanager
from unittest.mock import patch

import numpy as np
import pytest
import qcodes

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.instruments.qibolab import packing

qibolab = pytest.importorskip("qibolab", reason="it is in the extra `oracles`")
from oracles import emulated_platform as emulated  # noqa: E402
from oracles.wired_platforms import KINDS, Asked, check_played, wired  # noqa: E402

from qeed_lab.instruments import QibolabPlatform, QibolabQubit  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def station_of(platform, **beliefs):
    """With a list that gets the schedules and the setup of each batch that is played."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    compiled, batches = {}, []
    compile_, upload = QibolabPlatform.compile, QibolabPlatform.upload

    def noting_compile(self, schedules, setup):
        batch = compile_(self, schedules := list(schedules), setup)
        compiled[id(batch)] = schedules, setup, batch
        return batch

    def noting_upload(self, batch):
        batches.append(compiled[id(batch)][:2])
        upload(self, batch)

    with ExitStack() as stack:
        stack.enter_context(patch.object(QibolabPlatform, "compile", noting_compile))
        stack.enter_context(patch.object(QibolabPlatform, "upload", noting_upload))
        parts = [stack.enter_context(closing(QibolabPlatform("stack", platform)))]
        for n in platform.qubits:
            qubit = QibolabQubit(f"q{n}", n, anharmonicity=emulated.ANHARMONICITY, **beliefs)
            parts.append(stack.enter_context(closing(qubit)))
        station = qcodes.Station(*parts, default=False)
        station.metadata["name"] = "fridge"
        yield station, batches


def asked(schedule, setup):
    """At 1 GS/s. By docs/conventions.md, I + iQ is the conjugate of xi."""
    tones = {}
    for name, qubit in setup.qubits.items():
        volts = schedule.envelope(name, 1e9).conj() / qubit.rabi_per_volt
        own = (play for play in schedule.pulses if play.qubit == name)
        tones[f"{name[1:]}/drive"] = [(p.start, volts[p.start : p.start + p.length]) for p in own]
    reads = {f"{name[1:]}/acquisition": schedule.windows[0].start for name in schedule.measured}
    return Asked(tones, reads, schedule.reset)


def check_batches(wire, batches):
    programs, worst = iter(wire.played), 0
    for schedules, setup in batches:
        own, due = [], sum(len(schedule.measured) for schedule in schedules)
        while due > 0:
            own.append(next(programs))
            due -= sum(map(len, own[-1].reads.values()))
        worst = max(worst, check_played(own, [asked(each, setup) for each in schedules]))
        for name, carrier in {(p.qubit, p.carrier.frequency) for s in schedules for p in s.pulses}:
            heard = [each.frequencies.get(f"{name[1:]}/drive") for each in own]
            tone = setup.qubits[name].lo_frequency + carrier
            assert max(abs(each - tone) for each in heard if each) <= 1
    assert next(programs, None) is None
    return worst


ROUTINES = {
    "rabi": {"points": 12},
    "ramsey": {"points": 12},
    "drag": {"points": 12},
    "fine_amplitude": {},
    "t1": {"points": 12},
    "rb": {"span": 100, "sequences": 4},
    "plateau": {"points": 12},
}
QUICK = "rabi", "ramsey", "rb"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "routine",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in ROUTINES],
)
def test_a_routine_on_two_qubits_at_once(kind, routine):
    """The wire's results are no qubit's, so the fits do not matter."""
    with (
        wired(kind) as wire,
        station_of(wire.platform, gate_duration="30 ns", isolated=True) as (station, batches),
    ):
        station.q1.frequency(station.q1.frequency() + 1.5e6)
        qeed_lab.calibrate(station, routine, update=False, shots=2, **ROUTINES[routine])
    assert any(len(schedule.measured) == 2 for schedule in batches[0][0])
    check_batches(wire, batches)
    assert kind == "qm" or wire.calls == len(batches), "each call resets the Cluster"


@pytest.mark.parametrize("kind", KINDS)
def test_short_and_odd_delays_reach_the_wire_and_each_result_its_point(kind):
    delays = np.array([0, 1, 2, 3, 4, 5, 9, 15, 16, 17, 21, 1001, 65536, 65537]) * 1e-9
    sequence = (
        Sequence(shots=5).sweep(wait=delays).gate("X90", qubit="q1").delay("$wait", qubit="q1")
    )
    sequence = sequence.gate("Y90", qubit="q1").measure("q1")
    with wired(kind) as wire, station_of(wire.platform) as (station, batches):
        run = qeed_lab.run(sequence, station)
    check_batches(wire, batches)
    gaps = [each.pulses[1].start - each.pulses[0].length for each in batches[0][0]]
    assert gaps == [0, 4, 4, 4, 4, 8, 12, 16, 16, 20, 24, 1004, 65536, 65540]
    assert run.measurements[0].readings[:, 1].tolist() == [0, 5] * 7


@pytest.mark.parametrize("most", [4, pytest.param(10**6, marks=pytest.mark.slow, id="all")])
def test_every_batch_of_a_tune_up_with_robust_gates_and_of_tracking(most):
    """They are made for the emulator, which answers as a qubit does, and then played again."""
    np.random.seed(26)  # noqa: NPY002, the emulator draws its shots from there
    truth = emulated.FREQUENCY + 3e6, 1.08
    platform = emulated.platform(*truth, t1=40e-6, t2=40e-6, frequency_noise=1e6)
    with station_of(platform) as (station, batches):
        assert qeed_lab.calibrate(station, robust=True).ok
        assert qeed_lab.track(station).ok
        qeed_lab.calibrate(station, "plateau")
    for kind in KINDS:
        error = replay(kind, batches, most)
        print(f"{kind}: {len(batches)} batches, largest error in a sample {error:.1e}")


def replay(kind, batches, most):
    """All of each batch is packed, and `most` of its points, evenly spread, are played."""
    worst = 0
    with wired(kind) as wire, station_of(wire.platform) as (station, _):
        for schedules, setup in batches:
            station.stack.compile(schedules, setup)
            some = schedules[::-1][:: -(-len(schedules) // most)]
            batch = station.stack.compile(some, setup)
            wire.played.clear()
            packing.play(wire.platform, batch.calls, 2, updates=batch.updates)
            worst = max(worst, check_batches(wire, [(some, setup)]))
    return worst
