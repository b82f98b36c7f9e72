"""Spins that are read in pairs by Pauli blockade."""

import numpy as np
import pytest
from support import edited_station

from qeed_lab import InputError, Sequence, calibrate, check_station, open_station, run
from qeed_lab.calibration.footprints import footprint_of, may_join
from qeed_lab.calibration.routine import Pair, Target
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.compiler.parity import ParityReadings
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.batches import programs_for
from qeed_lab.runs.played_setup import overridden
from qeed_lab.runs.player import scheduler_for
from qeed_lab.sequences import steps as kinds
from qeed_lab.sequences.sequence import contents

PAIR = ("q0", "q1")
WITH_CZ = {"c01": {"phases": {"CZ": (0.0, 0.0, 0.0)}}}
TRUE_GATES = {
    "q0": (16.04532e9, 57e6),
    "q1": (16.07945e9, 53e6),
    "q2": (16.14021e9, 59.5e6),
    "q3": (16.2344e9, 56e6),
}


@pytest.fixture
def station():
    with open_station("sim_dot_array") as opened:
        yield opened


def gates(*words):
    steps = Sequence()
    for word in words:
        qubit, _, gate = word.rpartition(":")
        steps = steps.gate(gate, qubit=qubit) if qubit else steps.gate(gate, qubits=PAIR)
    return steps


def unitary(step):
    if step.qubits:
        swap = np.eye(4)[[0, 2, 1, 3] if step.qubits == PAIR[::-1] else [0, 1, 2, 3]]
        return swap @ step.gate.unitary @ swap
    both = step.gate.unitary, np.eye(2)
    return np.kron(*both[:: 1 if step.qubit == "q0" else -1])


def branches(steps):
    """The ket for each history of ideal parity readings, which is keyed by their names."""
    found, last = {(): np.array([1, 0, 0, 0j])}, None
    for step in steps:
        if isinstance(step, kinds.ApplyGate):
            found = {seen: unitary(step) @ ket for seen, ket in found.items()}
        elif isinstance(step, kinds.Measure) and (step.name or "") != last:
            last = step.name or ""
            found = {
                (*seen, (last, odd)): ket * (np.array([0, 1, 1, 0]) == odd)
                for seen, ket in found.items()
                for odd in (0, 1)
            }
    return found


def test_the_states_that_are_reported_follow_borns_rule(station):
    setup, random = overridden(Bench.of(station).setup, WITH_CZ), np.random.default_rng(1)
    words = [f"{q}:{g}" for q in PAIR for g in ("X180", "X90", "Y-90", "Z90", "X37", "H")]
    for _ in range(150):
        steps = gates(*random.choice([*words, "CZ", "CNOT"], random.integers(1, 6)).tolist())
        asked = [PAIR, PAIR[::-1], PAIR[:1], PAIR[1:]][random.integers(4)]
        (ket,) = branches(contents(steps)[0]).values()
        wanted, found = np.zeros((2, 2)), np.zeros((2, 2))
        for states, chance in np.ndenumerate(abs(ket.reshape(2, 2)) ** 2):
            wanted[tuple(k * (q in asked) for q, k in zip(PAIR, states, strict=True))] += chance
        written = contents(steps.then(*map(Sequence().measure, asked)))[0]
        played, decoding = ParityReadings(setup, {}).added_to(written)
        for seen, left in branches(played).items():
            read = dict(seen)
            states = dict.fromkeys(PAIR, 0) | dict.fromkeys(asked, read[""])
            states |= {e.qubit: sum(read[name] for name, _ in e.readings) % 2 for e in decoding}
            found[tuple(states.values())] += np.vdot(left, left).real
        assert found == pytest.approx(wanted, abs=1e-9)


def test_a_reading_in_mid_shot_leaves_the_partner_as_it_was(station):
    setup = overridden(Bench.of(station).setup, WITH_CZ)
    steps = gates("q0:X180", "q1:Y90").measure("q0", name="first").then(gates("q1:Y90"))
    played, _ = ParityReadings(setup, {}).added_to(contents(steps.measure("q1"))[0])
    assert np.linalg.norm(branches(played)[("first", 1), ("", 1)]) == pytest.approx(1)


@pytest.mark.parametrize(
    "partner",
    [
        gates("q1:X90"),
        gates("q1:X90").delay("2 us").then(gates("q1:X-90")),
        Sequence().gate("X180", qubit="q1", amplitude=0.9),
        Sequence().gate("X180", qubit="q1", drive_offset="1 MHz"),
        Sequence().repeat(40, gates("q1:X180")),
        Sequence().play("cosine", port="drive", amplitude="10 mV", frequency="16.08 GHz"),
        Sequence().measure("q1"),
        gates("q0:X180").level("120 mV", port="vB01").delay("20 ns").level(0, port="vB01"),
        gates("q0:X180").play("square", port="B01", amplitude="120 mV", duration="20 ns"),
        gates("q0:X180").play("square", qubits=["q0", "q1"], duration="50 ns"),
        gates("q2:X180").level("120 mV", port="vB12").delay("20 ns").level(0, port="vB12"),
    ],
)
def test_without_a_cz_no_state_of_a_partner_is_assumed(station, partner):
    with pytest.raises(InputError, match="only the parity.*tune_up_pair"):
        Scheduler(partner.measure("q0"), Bench.of(station).setup).schedule(0)


def test_levels_that_swap_nothing_keep_the_partner_known(station):
    steps = gates("q0:X180").level("30 mV", port="vB01").level("60 mV", port="P0")
    assert not Scheduler(steps.measure("q0"), Bench.of(station).setup).schedule(0).couplings


def test_a_smooth_exchange_keeps_the_partner_known(station):
    steps = gates("q0:X180").play("cosine", qubits=["q0", "q1"], duration="100 ns")
    assert len(Scheduler(steps.measure("q0"), Bench.of(station).setup).schedule(0).couplings) == 1


def test_a_bare_window_is_said_to_give_the_parity(station):
    steps = Sequence(shots=5).level("30 mV", port="vP0").acquire("1 us", qubit="q0")
    assert any("parity" in note for note in run(steps, station).measurements[0].notes)


@pytest.mark.parametrize("limit", ["max_voltage", "amplitude"])
def test_the_search_for_the_level_stays_within_a_plungers_range(station, limit):
    if limit == "amplitude":
        station.plungers.ch1.amplitude(0.9)
    else:
        station.P0.max_voltage(0.45)
    bench, routine = Bench.of(station), ROUTINES["blockade_level"]
    plan = routine.plan(Target.on(bench, "q0"), routine.options(points=8))
    assert programs_for(scheduler_for(plan, bench), bench.awgs)
    assert 35e-3 < max(plan.columns["level"]) < 42e-3


def test_a_measure_of_all_reports_only_the_spins_that_it_can_read(station):
    setup = Bench.of(station).setup
    assert Scheduler(gates("q1:X90", "q2:X90").measure(), setup).measured == ("q1", "q2")
    assert Scheduler(gates("q2:X90").measure(), overridden(setup, WITH_CZ)).measured[:2] == PAIR
    assert check_station(station).ok


@pytest.mark.parametrize(
    ("edit", "why"),
    [(("partner: q0", "partner: q2"), "does not name it"), (("partner: q1", "partner: q9"), "q9")],
)
def test_partners_must_name_each_other(edit, why):
    with pytest.raises(InputError, match=why):
        run(Sequence().measure("q0"), edited_station("sim_dot_array", edit))


def test_the_pairs_share_batches_while_the_spins_of_one_take_turns(station):
    bench = Bench.of(station)

    def footprint(name, subject):
        routine = ROUTINES[name]
        plan = routine.plan(
            (Pair if routine.on_pair else Target).on(bench, subject), routine.options()
        )
        return footprint_of(plan, bench, ignores_zz=True)

    for name, one, other, together in (
        ("spectroscopy", "q0", "q2", True),
        ("spectroscopy", "q0", "q1", False),
        ("t1", "q0", "q1", False),
        ("exchange", "c01", "c23", True),
        ("exchange", "c01", "c12", False),
    ):
        joins = may_join(footprint(name, one), [footprint(name, other)], bench, bench.setup)
        assert joins == together, (name, one, other)


@pytest.mark.slow
def test_the_readout_point_is_found_from_a_data_sheet_and_then_gives_states(station):
    result = calibrate(station, "readout_point")
    assert result.ok, result.reason
    for first, second, truth in (station.q0, station.q1, 33e-3), (station.q2, station.q3, 28.5e-3):
        assert truth - 1e-3 < first.readout_level() < truth + 6e-3
        for key in "readout_level", "readout_window", "discriminator":
            assert first.parameters[key]() == second.parameters[key]() is not None
    for name, (frequency, gain) in TRUE_GATES.items():
        station.components[name].configure(frequency=frequency, rabi_per_volt=gain)
    cases = [gates("q0:I"), gates("q0:X180"), gates("q1:X180"), gates("q0:X180", "q1:X180")]
    steps = Sequence(shots=500).sweep(case=range(4)).choose("$case", cases)
    assert run(steps.measure("q0"), station).p1["q0"] == pytest.approx([0, 1, 0, 1], abs=0.06)
    (bare,) = run(steps.measure("q0", parity_with="q1"), station).measurements
    assert bare.p1["q0"] == pytest.approx([0, 1, 1, 0], abs=0.06)
    assert any("parity with q1" in note for note in bare.notes)

    assert calibrate(station, "zz", qubit="q0").ok
    assert station.c01.zz() == pytest.approx(120e3, rel=0.1)
    station.sim.q1.rabi_per_volt(1e3)
    assert "q1 reads alike" in calibrate(station, "zz", qubit="q0").reason

    station.q0.readout_level(station.q0.readout_level() + 1e-3)
    assert station.q0.discriminator() is None
