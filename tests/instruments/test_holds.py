"""One process at a time holds an instrument, and `stop` ends whoever that is."""

import importlib
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from unittest.mock import patch

import pytest
from lab_process import saved_points, served, station_at, waiting_in_a_batch
from support import edited_station

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence
from qeed_lab.instruments import TektronixAWG5208
from qeed_lab.instruments.holds import holding, take
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator.emulators.scpi import ScpiServer
from qeed_lab.workflows import stations

FLIP, HALF = (Sequence().gate(gate).measure() for gate in ("X180", "X90"))
CALIBRATE = (
    "from qeed_lab.cli import main; exit(main('calibrate t1 --station station.yaml'.split()))"
)
USES = [
    lambda station: qeed_lab.upload(HALF, station, start=True),
    lambda station: station.awg.upload(qeed_lab.compile_sequence(HALF, station)),
    lambda station: qeed_lab.run(HALF, station),
    lambda station: qeed_lab.calibrate(station, "rabi"),
    lambda station: qeed_lab.track(station),
    lambda station: qeed_lab.check_station(station),
    lambda station: qeed_lab.as_parameter(HALF, station).get(),
    lambda station: qeed_lab.check_loopback(
        station, trace=station.q0.drag, trace_rate=1e9, confirm=False
    ),
]


def in_a_thread(work):
    with ThreadPoolExecutor() as pool:
        return pool.submit(work).result()


def during_each_batch(station, work):
    fetch = station.readout.fetch
    station.readout.fetch = lambda: (work(), fetch())[1]


def second_station(address):
    """Its instruments have other names, so it can be open beside the first."""
    changes = ("  awg:", "  awg_b:"), ("  q0:", "  q_b:"), ("  readout:", "  readout_b:")
    return edited_station("awg5208", ("TCPIP::REPLACE-WITH-HOST::INSTR", address), *changes)


def test_another_process_is_refused_until_stop_has_ended_the_holder(qeed):
    with served() as server, waiting_in_a_batch(CALIBRATE) as holder:
        before = server.emulator.messages_received
        spelt = station_at(f"tcpip0::localhost::{server.port}::SOCKET", to="other.yaml")
        with qeed_lab.open_station(spelt) as station:
            for use in USES:
                with pytest.raises(InputError, match=r"awg is in use by process \d+.*qeed stop"):
                    use(station)
        assert server.emulator.messages_received == before
        assert server.emulator.outputs_on
        assert qeed_lab.run(FLIP, "sim_ideal", data_dir="simulated").p1["q0"] == [1]

        assert qeed(f"stop --station {spelt}")[0] == 0
        assert "qeed stop" in holder.communicate(timeout=60)[0]
        assert (holder.returncode, saved_points()) == (130, 1)
        assert not server.emulator.outputs_on
        qeed_lab.upload(FLIP, spelt, start=True)
        assert server.emulator.outputs_on


@pytest.mark.slow
def test_a_holder_that_was_killed_holds_nothing():
    with served() as server, waiting_in_a_batch(CALIBRATE) as holder:
        holder.kill()
        holder.wait()
        qeed_lab.upload(FLIP, "station.yaml")
        assert not server.emulator.outputs_on


def test_a_serial_number_gives_away_a_second_way_to_the_same_instrument(sim_ideal, monkeypatch):
    def upload_by_the_other_way():
        with pytest.raises(InputError, match="in use"):
            in_a_thread(lambda: qeed_lab.upload(HALF, other, start=True))

    monkeypatch.setattr(TektronixAWG5208, "get_idn", lambda awg: awg._identity | serial)
    serial = {"serial": "B010203"}
    with ScpiServer(sim_ideal.sim.emulator) as server:
        other = second_station(server.address)
        during_each_batch(sim_ideal, upload_by_the_other_way)
        assert qeed_lab.run(FLIP, sim_ideal).p1["q0"] == [1]


@pytest.mark.parametrize("switch", [", switch: status", ""])
def test_a_source_is_held_too(switch):
    def upload_on_another_awg():
        with pytest.raises(InputError, match="lo_b is in use"):
            in_a_thread(lambda: qeed_lab.upload(HALF, "other.yaml", start=True))

    with qeed_lab.open_station("sim_lab") as station, served() as server:
        Path("other.yaml").write_text(
            f"""instruments:
  awg_b: {{type: qeed_lab.instruments.TektronixAWG5208, address: "{server.address}",
    init: {{sample_rate: 1 GS/s}}}}
  lo_b: {{type: qeed_lab.simulator.SimulatedSGS100A, address: "{station.sim.drive_lo.serve()}"}}
  drive_b: {{type: qeed_lab.instruments.IqPort,
    init: {{lo_frequency: 5 GHz, max_voltage: 0.2 V,
      source: {{instrument: lo_b{switch}}}}}}}
  q_b: {{type: qeed_lab.instruments.Qubit,
    init: {{port: drive_b, frequency: 5.1 GHz, rabi_per_volt: 400 MHz, gate_duration: 40 ns}}}}
  readout_b: {{type: lab_process.SlowReadout}}
"""
        )
        during_each_batch(station, upload_on_another_awg)
        assert qeed_lab.run(FLIP, station).measurements[0].complete


@pytest.mark.skipif(os.name == "nt", reason="Windows takes the rights from the folder above")
def test_other_users_can_take_and_end_a_hold(sim_ideal, monkeypatch):
    monkeypatch.setenv("QEED_HOLDS", str(folder := Path("holds").absolute()))
    usual = os.umask(0o077)
    try:
        modes = []
        during_each_batch(sim_ideal, lambda: modes.extend(p.stat() for p in folder.iterdir()))
        qeed_lab.run(FLIP, sim_ideal)
    finally:
        os.umask(usual)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o777
    assert {stat.S_IMODE(each.st_mode) for each in modes} == {0o666}


def test_stop_works_where_no_hold_can_be_kept(sim_ideal, monkeypatch):
    qeed_lab.upload(FLIP, sim_ideal, start=True)
    Path("holds").touch()
    monkeypatch.setenv("QEED_HOLDS", "holds")
    with pytest.raises(InputError, match="QEED_HOLDS"):
        qeed_lab.run(FLIP, sim_ideal)
    qeed_lab.stop(sim_ideal)
    assert not sim_ideal.sim.emulator.outputs_on


@pytest.mark.parametrize("name", ["awg5200", "qblox", "hdawg", "outside"])
def test_stop_between_two_steps_ends_a_calibration(name):
    def stop_while_fitting(doing, done, total):
        seen.append(doing)
        if doing == "fitting rabi":
            qeed_lab.stop(station)

    seen = []
    with importlib.import_module(f"backends.{name}").opened() as station:
        station.q0.reset_time(3e-6)
        during_each_batch(station, lambda: seen.append("batch"))
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.calibrate(station, ["rabi", "ramsey"], progress=stop_while_fitting)
        assert "batch" not in seen[seen.index("fitting rabi") :]
        assert station.sim.emulator.playback() is None
        assert saved_points() > 10
        assert qeed_lab.run(FLIP, station).measurements[0].complete


def test_stop_ends_tracking_that_waits_in_another_thread(sim_ideal):
    checked = Event()
    with ThreadPoolExecutor() as pool:
        options = {"every": "30 s", "rounds": 2, "after_check": lambda _: checked.set()}
        tracking = pool.submit(qeed_lab.track, sim_ideal, **options)
        assert checked.wait(100)
        with pytest.raises(InputError, match="in use"):
            qeed_lab.upload(FLIP, sim_ideal)
        qeed_lab.stop(sim_ideal)
        assert isinstance(tracking.exception(), KeyboardInterrupt)
    (log,) = Path("qeed-data").rglob("checks.jsonl")
    assert len(log.read_text().splitlines()) == 1


@pytest.mark.parametrize("name", ["awg5200", "awg5014", "keysight", "qblox", "hdawg", "shfsg"])
def test_a_batch_is_dropped_if_a_program_that_takes_no_hold_uploads_during_it(name):
    def upload_behind_its_back():
        known = dict(vars(station.awg))
        station.awg.upload(other)
        station.awg.start()
        vars(station.awg).update(known)

    with importlib.import_module(f"backends.{name}").opened() as station:
        other = qeed_lab.compile_sequence(HALF, station)
        during_each_batch(station, upload_behind_its_back)
        with pytest.raises(InstrumentError, match="not kept"):
            qeed_lab.run(FLIP, station)
        assert station.sim.emulator.playback() is None
    assert saved_points() == 0


@pytest.mark.parametrize("name", ["hdawg", "shfsg"])
def test_a_batch_is_dropped_if_only_the_program_of_a_zurich_core_is_replaced(name):
    def replace_the_program():
        nodes = station.sim.emulator.nodes
        nodes[next(path for path in nodes if path.endswith("elf/checksum"))] += 1

    with importlib.import_module(f"backends.{name}").opened() as station:
        during_each_batch(station, replace_the_program)
        with pytest.raises(InstrumentError, match="elf/checksum went from"):
            qeed_lab.run(FLIP, station)


def test_a_digitisers_card_is_held_too(sim_lab):
    def hold_the_card():
        with holding(), pytest.raises(InputError, match="readout is in use"):
            take({"readout": Bench.of(sim_lab).hold_names()["readout"]})

    during_each_batch(sim_lab, lambda: in_a_thread(hold_the_card))
    assert qeed_lab.run(FLIP, sim_lab).measurements[0].complete


def stop_as_another_process(station):
    with patch("os.getpid", return_value=0):
        qeed_lab.stop(station)


def test_a_stop_between_two_calls_ends_the_next_one_only():
    with served() as server:
        with qeed_lab.open_station("station.yaml") as station:
            stop_as_another_process(second_station(server.address))
            with pytest.raises(KeyboardInterrupt):
                qeed_lab.upload(FLIP, station, start=True)
            assert not server.emulator.outputs_on
            qeed_lab.upload(FLIP, station, start=True)
            qeed_lab.stop(station)
            qeed_lab.upload(FLIP, station, start=True)
            stop_as_another_process(station)
        qeed_lab.upload(FLIP, "station.yaml", start=True)
        assert server.emulator.outputs_on


def test_a_stop_while_a_call_opens_its_station_ends_it(monkeypatch):
    def open_slowly(*arguments, real=stations.station_from_file, **options):
        in_a_thread(lambda: stop_as_another_process("station.yaml"))
        return real(*arguments, **options)

    monkeypatch.setattr(stations, "station_from_file", open_slowly)
    with served() as server:
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.upload(FLIP, "station.yaml", start=True)
        assert not server.emulator.outputs_on


def test_stop_ends_the_work_on_another_simulated_bench_of_the_same_file():
    checked = Event()
    with ThreadPoolExecutor() as pool:
        options = {"every": "1 s", "rounds": 300, "after_check": lambda _: checked.set()}
        tracking = pool.submit(qeed_lab.track, "sim_ideal", **options)
        assert checked.wait(100)
        subprocess.run([sys.executable, "-m", "qeed_lab", "stop", "--station", "sim_ideal"])
        assert isinstance(tracking.exception(), KeyboardInterrupt)
