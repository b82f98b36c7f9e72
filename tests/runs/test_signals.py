"""No signal is lost, and none cuts the switching off or the saving short."""

import signal
import threading
import time
import weakref
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from lab_process import saved_points, served, waiting_in_a_batch
from qcodes.instrument import Instrument
from qcodes.station import Station

import qeed_lab
from qeed_lab import InstrumentError, Sequence
from qeed_lab.lazy import exports
from qeed_lab.reports import run_report
from qeed_lab.runs.run_file import RunWriter

TWO = Sequence().sweep(a=[1, 0]).gate("X180", amplitude="$a").measure()
NAMES = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
SCRIPT = """import qeed_lab
while True:
    try:
        qeed_lab.run("rabi", "station.yaml")
    except KeyboardInterrupt:
        pass
"""


@pytest.fixture
def station(sim_ideal):
    sim_ideal.readout.max_points(1)
    return sim_ideal


@contextmanager
def handled(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def before_call(monkeypatch, holder, name, nth, work):
    usual, calls = getattr(holder, name), []

    def patched(*arguments):
        calls.append(None)
        if len(calls) == nth:
            work()
        return usual(*arguments)

    (setattr if isinstance(holder, Instrument) else monkeypatch.setattr)(holder, name, patched)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def in_a_weak_reference():
    target = threading.Event()
    reference = weakref.ref(target, lambda _: ctrl_c())
    del target
    assert reference() is None


def in_a_bare_except():
    with suppress(BaseException):
        ctrl_c()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("swallowed", [in_a_weak_reference, in_a_bare_except])
@pytest.mark.parametrize("then_waits", [0, 20])
def test_a_signal_that_is_swallowed_still_ends_it(station, monkeypatch, swallowed, then_waits):
    def swallow():
        swallowed()
        for _ in range(100 * then_waits):
            time.sleep(0.01)
        assert not then_waits

    before_call(monkeypatch, station.readout, "fetch", 2, swallow)
    with pytest.raises(KeyboardInterrupt) as caught:
        qeed_lab.run(TWO, station)
    assert not isinstance(caught.value.__context__, InstrumentError)
    assert (station.sim.emulator.outputs_on, saved_points()) == (set(), 1)


def fail():
    raise OSError("the cable is out")


@pytest.mark.parametrize("first", [ctrl_c, fail])
def test_a_further_signal_does_not_cut_the_tidying_up_short(station, monkeypatch, first):
    before_call(monkeypatch, station.readout, "fetch", 2, first)
    before_call(monkeypatch, station.readout, "abort", 1, ctrl_c)
    before_call(monkeypatch, station.awg, "stop", 1, ctrl_c)
    before_call(monkeypatch, run_report, "write_run_report", 1, ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        qeed_lab.run(TWO, station)
    assert (station.sim.emulator.outputs_on, saved_points()) == (set(), 1)


def test_a_signal_waits_until_a_batch_is_saved(station, monkeypatch):
    before_call(monkeypatch, RunWriter, "update", 1, ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        qeed_lab.run(TWO, station)
    assert (station.sim.emulator.outputs_on, saved_points()) == (set(), 1)


def test_a_signal_in_the_last_switching_off_is_not_lost(station, monkeypatch):
    before_call(monkeypatch, station.awg, "stop", 1, ctrl_c)
    with pytest.raises(KeyboardInterrupt) as caught:
        qeed_lab.run(TWO, station)
    assert not hasattr(caught.value, "__notes__")
    assert saved_points() == 2


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "call",
    [
        lambda station: qeed_lab.run(TWO, station),
        lambda station: qeed_lab.calibrate(station, "rabi"),
        lambda station: qeed_lab.track(station),
    ],
    ids=["run", "calibrate", "track"],
)
def test_the_callers_handler_runs_afterwards_and_is_put_back(station, monkeypatch, name, call):
    def handler(number, frame):
        seen.append((number, bool(station.sim.emulator.outputs_on)))

    number, seen = getattr(signal, name), []
    before_call(monkeypatch, station.readout, "fetch", 2, lambda: signal.raise_signal(number))
    with handled(number, handler):
        before = [signal.getsignal(getattr(signal, each)) for each in NAMES]
        with pytest.raises(KeyboardInterrupt):
            call(station)
        assert [signal.getsignal(getattr(signal, each)) for each in NAMES] == before
    assert seen == [(number, False)]
    (path,) = Path("qeed-data").glob("2*/run.h5")
    assert len(qeed_lab.load_run(path).measurements[0].readings) == 1


def test_a_signal_that_the_caller_ignores_is_ignored(station, monkeypatch):
    before_call(monkeypatch, station.readout, "fetch", 1, ctrl_c)
    with handled(signal.SIGINT, signal.SIG_IGN):
        assert qeed_lab.run(TWO, station).p1["q0"].tolist() == [1, 0]


def test_a_call_from_an_except_block_is_interrupted_at_once(station, monkeypatch):
    before_call(monkeypatch, station.readout, "fetch", 1, lambda: (ctrl_c(), went_on.append(True)))
    went_on = []
    try:
        fail()
    except OSError:
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.run(TWO, station)
    assert not went_on


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows kills with no signal")
def test_a_script_that_is_killed_switches_off_and_saves_and_then_dies():
    with served() as server, waiting_in_a_batch(SCRIPT) as script:
        assert server.emulator.outputs_on
        script.terminate()
        assert script.wait(60) == -signal.SIGTERM
        assert (server.emulator.outputs_on, saved_points()) == (set(), 1)


def test_a_signal_that_is_swallowed_while_a_station_opens_is_not_lost(monkeypatch):
    before_call(monkeypatch, Station, "load_instrument", 1, in_a_bare_except)
    try:
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.open_station("sim_ideal")
    finally:
        qeed_lab.open_station("sim_ideal").close()


def test_a_signal_that_is_swallowed_in_a_slow_import_is_not_lost(monkeypatch):
    Path("slow").mkdir()
    Path("slow/home.py").write_text(
        "import signal\ntry:\n signal.raise_signal(signal.SIGINT)\nexcept BaseException:\n run = 1"
    )
    Path("names.py").write_text("from slow.home import run as run")
    monkeypatch.syspath_prepend(".")
    with pytest.raises(KeyboardInterrupt):
        exports("slow", "names.py")[0]("run")
