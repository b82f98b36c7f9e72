"""A station that holds a Qibolab platform, against Qibolab's own emulator."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest
import qcodes

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence
from qeed_lab.instruments import Qubit

qibolab = pytest.importorskip("qibolab", reason="it is in the extra `oracles`")

from oracles.emulated_platform import (  # noqa: E402
    ANHARMONICITY,
    FREQUENCY,
    RABI_PER_UNIT,
    platform,
)

from qeed_lab.instruments import QibolabPlatform, QibolabQubit  # noqa: E402

STATION = """
instruments:
  stack: {type: qeed_lab.instruments.QibolabPlatform, init: {platform: fridge}}
  q0: {type: qeed_lab.instruments.QibolabQubit, init: {qubit: 0, anharmonicity: -260 MHz}}
"""
FLIPS = Sequence(shots=50).sweep(n=range(6)).repeat("$n", Sequence().gate("X180")).measure()


@pytest.fixture(autouse=True)
def own_folder_and_signals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.random.seed(26)  # noqa: NPY002, the emulator draws its shots from there
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


@contextmanager
def station_of(theirs, beliefs=None, **settings):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    stack = QibolabPlatform("stack", theirs, **settings)
    try:
        qubit = QibolabQubit("q0", 0, **{"anharmonicity": ANHARMONICITY, **(beliefs or {})})
        station = qcodes.Station(stack, qubit, default=False)
        station.metadata["name"] = "fridge"
        yield station
    finally:
        qcodes.Instrument.close_all()


def spied(theirs, monkeypatch, failing_at=None, error=None):
    calls, execute = [], theirs.execute

    def spy(sequences, **options):
        assert theirs.is_connected
        calls.append(options)
        if len(calls) == failing_at:
            raise error
        return execute(sequences, **options)

    monkeypatch.setattr(theirs, "execute", spy)
    return calls


@pytest.fixture
def station_file(tmp_path, monkeypatch):
    (tmp_path / "fridge").mkdir()
    (tmp_path / "fridge" / "platform.py").write_text(
        "from oracles.emulated_platform import platform\n"
        f"def create(): return platform({FREQUENCY + 0.7e6}, 1.08)\n"
    )
    monkeypatch.setenv("QIBOLAB_PLATFORMS", str(tmp_path))
    (tmp_path / "lab.yaml").write_text(STATION)
    return tmp_path / "lab.yaml"


def test_a_short_station_file_starts_from_the_platform_and_keeps_what_it_measures(station_file):
    handler = signal.getsignal(signal.SIGINT)
    with qeed_lab.open_station(station_file) as station:
        assert signal.getsignal(signal.SIGINT) is handler
        assert station.q0.frequency() == FREQUENCY
        assert station.q0.rabi_per_volt() == pytest.approx(RABI_PER_UNIT, rel=0.01)
        theirs = station.stack.platform
        before = theirs.parameters.model_dump_json()
        assert qeed_lab.calibrate(station, ["rabi", "ramsey"], shots=400).ok
        assert theirs.parameters.model_dump_json() == before and not theirs.is_connected
    with qeed_lab.open_station(station_file) as station:
        assert station.q0.frequency() == pytest.approx(FREQUENCY + 0.7e6, abs=20e3)
        assert station.q0.rabi_per_volt() == pytest.approx(1.08 * RABI_PER_UNIT, rel=0.01)
    assert qeed_lab.check_station(station_file).ok


def test_a_detuned_pulse_keeps_its_phase_into_the_next():
    """Two halves at the qubit's true frequency make a whole flip only if the phase runs on."""
    half = Sequence().gate("X90", drive_offset="9 MHz")
    turns = Sequence(shots=200).sweep(turn=[0, np.pi])
    with station_of(platform(FREQUENCY + 9e6)) as station:
        run = qeed_lab.run(turns.then(half).rz("$turn").then(half).measure(), station)
    np.testing.assert_allclose(run.measurements[0].readings[:, 1] / 200, [1, 0], atol=0.03)


def test_a_sweep_is_one_call_at_our_frequency_and_reset_time(monkeypatch):
    theirs = platform(FREQUENCY + 20e6)
    calls = spied(theirs, monkeypatch)
    with station_of(theirs, {"frequency": FREQUENCY + 20e6, "reset_time": "70 us"}) as station:
        counts = qeed_lab.run(FLIPS, station).measurements[0].readings
    np.testing.assert_allclose(counts[:, 1] / 50, [0, 1] * 3, atol=0.1)
    assert [call["relaxation_time"] for call in calls] == [70_000]
    assert theirs.config("0/drive").frequency == FREQUENCY


def test_signals_are_averaged():
    with station_of(platform(), readings="signals") as station:
        signals = qeed_lab.run(FLIPS, station).measurements[0].readings
    assert signals.dtype.kind == "c"
    np.testing.assert_allclose(signals[:, 0], [0, 1] * 3, atol=0.1)


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError("cable"), InstrumentError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_disconnects_and_keeps_the_data(error, raised, monkeypatch, tmp_path):
    theirs = platform()
    theirs.connect()
    spied(theirs, monkeypatch, 3, error)
    with station_of(theirs, max_points=2) as station:
        with pytest.raises(raised):
            qeed_lab.run(FLIPS, station, data_dir=tmp_path / "runs")
        assert not theirs.is_connected
        (folder,) = (tmp_path / "runs").glob("[0-9]*")
        assert len(qeed_lab.load_run(folder).measurements[0].readings) == 4
        theirs.connect()
        qeed_lab.run(FLIPS, station)
    assert theirs.is_connected


def test_ctrl_c_keeps_the_data_before_qibolabs_own_handler_gets_it(monkeypatch, tmp_path):
    theirs = platform()
    handler, execute, calls = theirs.termination_handler, theirs.execute, []

    def interrupted(sequences, **options):
        calls.append(options)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return execute(sequences, **options)

    monkeypatch.setattr(theirs, "execute", interrupted)
    with station_of(theirs, max_points=2) as station:
        signal.signal(signal.SIGINT, handler)
        with pytest.raises(RuntimeError, match="job was cancelled") as raised:
            qeed_lab.run(FLIPS, station, data_dir=tmp_path / "runs")
        assert isinstance(raised.value.__context__, KeyboardInterrupt)
        assert signal.getsignal(signal.SIGINT) == handler and not theirs.is_connected
    (folder,) = (tmp_path / "runs").glob("[0-9]*")
    assert len(qeed_lab.load_run(folder).measurements[0].readings) == 4


def test_gates_and_frequency_go_back_when_asked():
    theirs = platform(FREQUENCY + 5e6, 1.2)
    beliefs = {"frequency": FREQUENCY + 5e6, "rabi_per_volt": 1.2 * RABI_PER_UNIT, "drag": 0.5}
    with station_of(theirs, beliefs) as station:
        station.stack.write_back()
    natives = theirs.natives.single_qubit[0]
    sequence = natives.RX() | natives.RX() | natives.RX() | natives.MZ()
    (excited,) = theirs.execute([sequence], averaging_mode=qibolab.AveragingMode.CYCLIC).values()
    assert excited > 0.99
    with station_of(theirs) as station:
        assert station.q0.frequency() == FREQUENCY + 5e6


def test_a_newer_calibration_in_the_platform_overrules_ours():
    theirs = platform(FREQUENCY + 1e6)
    with station_of(theirs) as station:
        assert qeed_lab.calibrate(station, "ramsey", shots=200).ok
    theirs.update({"configs.0/drive.frequency": FREQUENCY + 3e6})
    with station_of(theirs) as station:
        qeed_lab.run(FLIPS, station)
        assert station.q0.frequency() == FREQUENCY + 3e6


def test_two_qubits_get_their_own_results_and_no_crosstalk_step(monkeypatch):
    from oracles.wired_platforms import wired

    from qeed_lab.calibration.request import TUNE_UP, Request
    from qeed_lab.calibration.stages import stages_of
    from qeed_lab.instruments.station import Bench

    def only_the_first_is_excited(sequences, nshots, **_):
        reads = (read for each in sequences for read in each.acquisitions)
        return {read.id: np.full(nshots, channel.startswith("0")) for channel, read in reads}

    with wired("qm") as wire, station_of(wire.platform) as station:
        monkeypatch.setattr(wire.platform, "execute", only_the_first_is_excited)
        station.add_component(QibolabQubit("a", "1", anharmonicity=ANHARMONICITY))
        found = qeed_lab.run(Sequence(shots=9).measure("q0").measure("a"), station).measurements[0]
        assert found.qubits == ("a", "q0") and found.readings.tolist() == [[[0, 9], [0, 0]]]
        stages = stages_of(Request((TUNE_UP,), {}, None, None), Bench.of(station), whole_chip=True)
        assert {each.task.name for each in stages} == {"tune_up", "stark_phases"}
        qeed_lab.stop(station)
        assert not wire.platform.is_connected


@pytest.mark.parametrize("name", ["mixer", "frame_timing", "resonator", "crosstalk", "flux_arc"])
def test_a_routine_that_needs_our_own_lines_is_refused(name):
    with station_of(platform()) as station, pytest.raises(InputError, match="through stack"):
        qeed_lab.calibrate(station, name)


@pytest.mark.parametrize(
    ("beliefs", "sequence", "refusal"),
    [
        ({"max_voltage": 0.1}, FLIPS, "the limit is 0.1"),
        ({}, Sequence().gate("X180", amplitude=4).measure(), "the limit is 0.9999"),
        ({"mixer_gain": 1.1}, FLIPS, "Remove `mixer_gain`"),
        ({}, Sequence().measure().gate("X180"), "ends with its one `measure`"),
        ({}, Sequence().measure(name="first").delay("1 us").measure(), "its one `measure`"),
        ({}, Sequence().gate("X90", drive_offset="450 MHz").measure(), "half the sample rate"),
    ],
)
def test_what_cannot_be_played_is_refused_before_connecting(beliefs, sequence, refusal):
    theirs = platform()
    with station_of(theirs, beliefs) as station:
        with pytest.raises(InputError, match=refusal):
            qeed_lab.run(sequence, station)
        assert not theirs.is_connected


def test_mistakes_in_the_station_are_named(station_file):
    for old, new, refusal in [
        ("fridge", "freezer", "QIBOLAB_PLATFORMS"),
        ("qubit: 0", "qubit: 7", "qubit of the platform"),
        ("qubit: 0", "qubit: 0, lo_frequency: 5 GHz", "the platform's own"),
        ("platform: fridge", "platform: fridge, sample_rate: 2 GS/s", "the platform's own"),
    ]:
        station_file.write_text(STATION.replace(old, new))
        with pytest.raises(InputError, match=refusal):
            qeed_lab.open_station(station_file)
    with station_of(platform()) as station:
        with pytest.raises(InputError, match="q0 is the platform's qubit 0 too"):
            QibolabQubit("again", 0)
        with pytest.raises(InputError, match="round and round"):
            qeed_lab.upload(FLIPS, station, start=True)
        line = {"lo_frequency": 5e9, "max_voltage": 1, "i_channel": 5, "q_channel": 6}
        station.add_component(Qubit("q1", frequency=5.1e9, rabi_per_volt=1e8, **line))
        with pytest.raises(InputError, match="q1 cannot be played through Qibolab"):
            qeed_lab.run(FLIPS.on("q0"), station)
