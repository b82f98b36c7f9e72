"""Gate sets play in layers: by the times of the pulses, and by what scipy makes of the volts."""

from contextlib import closing

import numpy as np
import pytest
from backends._qblox_lab import on_bench
from backends.qblox import dummy_cluster
from layered_chips import chain, library_set, on, plain_set
from small_chips import RABI_PER_VOLT, chip, part
from support import SAMPLES, infidelity, replayed, write

import qeed_lab
from qeed_lab import Gate, InputError, Sequence, load_pulse
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses.gate_sets import GateSet, load_gate_set
from qeed_lab.sequences.cliffords import clifford_unitaries

IFS = 50e6, 120e6, -80e6
NAMES = {0: "I", 90: "X90", 180: "X180"}


@pytest.fixture
def three():
    with chain([library_set(k) for k in range(3)]) as station:
        yield station


def played(steps, station):
    """By qubit, the start of each pulse with its gate; and the notes."""
    scheduler, found = Scheduler(steps, Bench.of(station).setup), {}
    for play in scheduler.schedule(0).pulses:
        name = NAMES.get(round(np.degrees(play.pulse.gate.angle)), "own")
        found.setdefault(play.qubit, []).append(f"{name}@{play.start}")
    return {qubit: " ".join(own) for qubit, own in found.items()}, scheduler.notes


WAIT = Sequence().delay("30 ns", qubit="q0")
OWN = Sequence().play("cosine", gate="X45", duration="30 ns", qubit="q0")
THREE = on("q1", "X180", "X180", "X180")


@pytest.mark.parametrize(
    ("steps", "q0", "q1", "q2"),
    [
        (on("q0", "X90", "Z90", "Y180"), "X90@0 X180@100", "I@0 I@100", "I@0 I@100"),
        (on("q0", "H").then(on("q1", "X30")), "X90@0 I@100", "X90@0 X90@100", "I@0 I@100"),
        (on("q0", "I", "X90"), "I@0 X90@100", "I@0 I@100", "I@0 I@100"),
        (Sequence().cliffords([1, 4], qubit="q2"), "I@0 I@100", "I@0 I@100", "I@0 X180@100"),
        (
            on("q0", "X90").barrier().then(on("q1", "X90")),
            "X90@0 I@100",
            "I@0 X90@100",
            "I@0 I@100",
        ),
        (on("q0", "X90").then(WAIT, on("q0", "X90")), "X90@0 X90@130", "I@0 I@130", "I@0 I@130"),
        (on("q0", "X90").delay("30 ns").then(on("q0", "X90")), "X90@0 X90@130", *["I@0 I@130"] * 2),
        (OWN.then(on("q1", "X90"), on("q0", "X90")), "own@0 X90@100", "X90@0 I@100", "I@0 I@100"),
        (
            THREE.then(on("q0", "X90").delay("200 ns", qubit="q0")),
            "X90@0",
            "X180@0 X180@100 X180@200",
            "I@0 I@100 I@200",
        ),
    ],
)
def test_gates_start_together_and_idle_slots_are_filled(three, steps, q0, q1, q2):
    assert played(steps, three) == ({"q0": q0, "q1": q1, "q2": q2}, ())


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("order", [1, -1])
def test_a_delay_is_exact_whichever_branch_comes_first(three, order, named):
    wait = WAIT if named else Sequence().delay("30 ns")
    ramsey = on("q0", "X90").then(wait, on("q0", "X90"))
    found, notes = played(
        Sequence().repeat(2, Sequence().parallel(*[THREE, ramsey][::order])), three
    )
    assert found["q0"] == "X90@0 X90@130 I@230 X90@330 X90@460 I@560"
    assert found["q1"] == " ".join(f"X180@{k}" for k in (0, 130, 230, 330, 460, 560))
    assert not notes


def test_delays_that_no_clock_can_meet_stay_exact_with_a_note(three):
    other = on("q1", "X90").delay("50 ns", qubit="q1").then(on("q1", "X90", "X90"))
    found, notes = played(on("q0", "X90").then(WAIT, on("q0", "X90"), other), three)
    assert (found["q0"], found["q1"]) == ("X90@0 X90@130 I@250", "X90@0 X90@150 X90@250")
    assert "off their neighbours' clock" in notes[0]


def test_a_qubit_that_is_being_read_is_left_alone(three):
    steps = Sequence().parallel(Sequence().measure("q0"), on("q1", "X90"))
    assert played(steps, three)[0] == {"q1": "X90@0", "q2": "I@0"}


def test_a_line_joins_the_clocks_of_sets_that_have_one_duration():
    sets = {
        f"q{k}": {"gate_set": library_set(k, t)} for k, t in enumerate((2e-7, 2e-7, 3e-7, 2e-7))
    }
    with chip((*IFS, 10e6), [0, 0, 0, 1], sets) as station:
        found, notes = played(on("q1", "X90"), station)
        assert found == {"q0": "I@0", "q1": "X90@0"}
        assert all("not known" in note for note in notes)  # of the shifts, and not of the clocks


def turned_set(centre):
    """Its pulses need their virtual Z, and its I is a wait."""
    gates = {
        name: load_pulse("cosine", gate=name, duration=100e-9).changed(
            phase=0.4, z_before=0.4, z_after=-0.4
        )
        for name in ("X90", "X180")
    }
    return GateSet(gates=gates, centre=centre).model_dump(mode="json")


@pytest.mark.parametrize("seed", range(3))
def test_any_gates_come_out_right_on_a_qubit_at_its_set_s_centre(seed):
    """A wait is in the frame of `frequency`, so there the qubit gains a known phase."""
    random, centres = np.random.default_rng(seed), (300e3, -200e3, 150e3)
    sets = [library_set(centre=centres[0]), turned_set(centres[1]), plain_set(centre=centres[2])]
    steps, wanted = Sequence(), [np.eye(2)] * 3
    for _ in range(14):
        k, kind = random.integers(3), random.integers(4)
        if kind == 0:
            index = int(random.integers(24))
            steps, unitary = steps.cliffords([index], qubit=f"q{k}"), clifford_unitaries()[index]
        elif kind == 1:
            steps = steps.barrier().delay("37 ns")
            turns = (Gate((0, 0, 1), -2 * np.pi * each * 37e-9).unitary for each in centres)
            wanted, unitary = [a @ b for a, b in zip(turns, wanted, strict=True)], np.eye(2)
        else:
            name = random.choice(["X-90", "Y180", "H", "I", "Y-33", "(1,2,3)70", "X400", "Z20"])
            steps, unitary = steps.gate(str(name), qubit=f"q{k}"), Gate.parse(str(name)).unitary
        wanted[k] = unitary @ wanted[k]
    with chain(sets) as station:
        steps = steps.barrier().then(*(on(f"q{k}", "X90") for k in range(3)))
        program = qeed_lab.compile_sequence(steps, station)
    for k, centre in enumerate(centres):
        volts = program.volts(2 * k + 1) + 1j * program.volts(2 * k + 2)
        volts = np.trim_zeros(volts, "b")
        times = (np.arange(len(volts)) + 0.5) * 1e-9
        rabi = RABI_PER_VOLT * volts.conj() * np.exp(2j * np.pi * (IFS[k] + centre) * times)
        # The last virtual Z is in no pulse, so the rows' phases are free.
        ratio = replayed(rabi, 1e-9) @ (Gate.parse("X90").unitary @ wanted[k]).conj().T
        assert infidelity(np.abs(ratio), np.eye(2)) < 1e-5


@pytest.mark.slow
def test_an_idle_neighbour_s_pulse_takes_out_the_zz():
    """q1 is in state 1, so a waiting q0 lies half the ZZ above its centre."""
    zz, layers = 400e3, 5
    steps = on("q1", "X180").barrier().then(on("q0", "X90", *["I"] * layers, "X-90")).measure()

    def flipped(idle):
        sets = [library_set(k, centre=zz / 2) for k in range(2)]
        sets[0] = sets[0] | {"gates": {k: v for k, v in sets[0]["gates"].items() if k != "I"}}
        sets[1]["gates"] = {k: v for k, v in sets[1]["gates"].items() if k != "I" or idle}
        with chain(sets, zz) as station:
            qeed_lab.upload(steps, station, start=True)
            return station.sim.populations("q0")[0, 1]

    assert flipped(False) == pytest.approx(np.sin(np.pi * zz / 2 * layers * 100e-9) ** 2, rel=0.1)
    assert flipped(True) < 0.005  # which its two X90 cost


def test_amplitude_and_offset_apply_to_the_set_s_own_pulses(three):
    three.q0.gate_set(library_set(centre=1e5))
    steps = Sequence().gate("I", qubit="q0", amplitude=0.9, drive_offset=2e5)
    steps = steps.gate("X45", qubit="q0", amplitude=0.8)
    first, second = (
        play
        for play in Scheduler(steps, Bench.of(three).setup).schedule(0).pulses
        if play.qubit == "q0"
    )
    assert (first.pulse.name, first.amplitude, first.drive_offset) == ("R1_2pi", 0.9, 3e5)
    assert (second.pulse.name, second.amplitude, second.drive_offset) == ("cosine", 0.8, 0)


def test_a_two_qubit_gate_takes_the_frames_that_idle_slots_have_turned():
    """Slots that are filled must compile as if the sequence had named them."""
    exchange = {"kind": "exchange", "channel": 5, "residual": 5e4, "e_fold": 0.04, "max_rabi": 2e7}
    detuning = {"detuning_channel": 6, "detuning_per_volt": 1e9, "max_voltage": 0.25}
    parts = {"c": part("Coupler", qubits=["q0", "q1"], **exchange, **detuning)}
    sets = {"q0": {"gate_set": library_set(centre=1e5)}, "q1": {"gate_set": plain_set(centre=7e5)}}
    swap = Sequence().gate("sqrt_SWAP", qubits=["q0", "q1"]).then(on("q0", "X90"), on("q1", "X90"))
    with chip((50e6, 60e6), [0, 1], sets, parts=parts) as station:
        filled, named = (
            qeed_lab.compile_sequence(on("q0", "X90", "Y90").then(idle, swap), station)
            for idle in (Sequence(), on("q1", "I", "I"))
        )
    for channel in range(1, 7):
        np.testing.assert_allclose(filled.volts(channel), named.volts(channel), atol=2e-5)


def test_prepare_and_measure_steps_play_in_layers_too(three):
    three.q0.prepare([{"gate": "X180"}])
    assert played(on("q1", "X90"), three)[0]["q1"] == "I@0 X90@100"


def test_awgs_with_other_rates_keep_one_clock():
    late = {"trigger": "go", "trigger_latency": 5e-7, "reference_clock": "external"}
    parts = {
        "second": part("TektronixAWG5014C", sample_rate=0.7e9, **late)
        | {"address": "served-by:sim.second"},
        "go": part("MarkerPort", awg="awg", channel=2, marker=1),
        "c": part("Coupler", qubits=["q0", "q1"], kind="fixed", zz=1e5),
    }
    bench = {"followers": {"second": {"model": "AWG5014C", "trigger_channel": 2}}}
    believed = {
        f"q{k}": {"awg": awg, "gate_set": library_set(k, 101e-9)}
        for k, awg in enumerate(("awg", "second"))
    }
    with chip((120e6, 90e6), [0, 0], believed, parts=parts, bench=bench) as station:
        scheduler = Scheduler(on("q0", *["X90"] * 50), Bench.of(station).setup)
    first, second = (
        np.array([(play.start, play.length) for play in scheduler.shares(0)[awg].pulses]).T
        for awg in ("awg", "second")
    )
    assert np.ptp(first[0] / 1e9 - second[0] / 0.7e9) < 1e-9
    assert all(np.diff(starts).min() >= lengths[0] for starts, lengths in (first, second))


def test_a_qblox_module_stores_each_gate_once_and_a_repeat_as_a_loop():
    module = {"awg": part("QbloxQCM", instrument="cluster", slot=2)}
    chain([library_set(k, centre=2e5) for k in range(2)], parts=module).close()
    steps = Sequence().repeat(3000, on("q0", "X90", "Y180")).measure()
    with closing(dummy_cluster()) as cluster, on_bench("chip.yaml", cluster) as station:
        tracks = qeed_lab.compile_sequence(steps, station).tracks.values()
    for track in tracks:
        assert track.instructions < 100
        assert sum(map(len, track.waveforms)) < 420


def test_sets_that_do_not_match_are_refused_or_noted(three):
    three.q1.gate_set(library_set(design="another"))
    three.q2.gate_set(None)
    found, (first, second) = played(on("q2", "X90").then(on("q1", "X90")), three)
    assert found == {"q0": "I@0", "q1": "X90@0", "q2": "X90@0"}
    assert "q0 and q1 come from different designs" in first
    assert "q1 has a gate set and its neighbour q2 has none" in second
    three.q1.gate_set(library_set(duration=80e-9))
    with pytest.raises(InputError, match=r"last 100 ns and 80 ns.*--robust"):
        played(on("q0", "X90"), three)


def test_a_set_is_saved_and_a_station_names_its_file_from_its_own_folder(tmp_path):
    stored = load_gate_set(SAMPLES / "v3" / "gate_set.yaml")
    assert stored.summary == "I, X90, X180 in 100 ns, peak 20.79 MHz, centre -500 kHz"
    (tmp_path / "lab").mkdir()
    assert load_gate_set(stored.save(tmp_path / "lab" / "q0.yaml")) == stored
    chain([str(tmp_path / "lab" / "q0.yaml")]).close()
    text = (
        (tmp_path / "chip.yaml").read_text().replace(str(tmp_path / "lab" / "q0.yaml"), "q0.yaml")
    )
    with qeed_lab.open_station(write("lab/station.yaml", text)) as station:
        assert station.q0.settings.gate_set == stored


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 1", "format_version: 2", "Upgrade qeed-lab"),
        ("  X90:", "  Y90:", "unknown gate of a set"),
        ("gates:", "pulses:", "is no gate set"),
        ("centre: -500000.0", "centre: 5 ns", "centre"),
    ],
)
def test_a_faulty_file_is_refused(old, new, message):
    text = (SAMPLES / "v3" / "gate_set.yaml").read_text()
    assert old in text
    with pytest.raises(InputError, match=message):
        load_gate_set(write("set.yaml", text.replace(old, new)))
