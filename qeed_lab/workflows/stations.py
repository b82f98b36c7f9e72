"""Opening a station with its calibration, and serving its emulator."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import qcodes
from qcodes.station import Station

from qeed_lab.calibration import CalibrationStore
from qeed_lab.calibration.store.applying import (
    UNNAMED,
    apply_stored,
    data_dir_of,
    follow_store,
    store_of,
)
from qeed_lab.calibration.store.folder import has_owner
from qeed_lab.errors import InputError, unknown
from qeed_lab.files.text import DEFAULT_DATA_DIR, PathLike, is_file, remove_scratch
from qeed_lab.files.yaml_text import place_of
from qeed_lab.instruments.as_loaded import take_as_loaded
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench
from qeed_lab.instruments.station_file import (
    FileStation,
    station_from_file,
)
from qeed_lab.interrupts import interruptible

logger = logging.getLogger(__name__)

StationLike = Station | PathLike
_RUNS_TIDIED = 20
# Those that `open_station` gave out. A notebook's cell may open one again, in its place.
_opened: list[FileStation] = []


@interruptible()
def open_station(source: PathLike, *, data_dir: PathLike = DEFAULT_DATA_DIR) -> FileStation:
    """A station file, or a bundled station by name, with its stored calibration applied.

    It is a QCoDeS Station that remembers `data_dir`. A `with` block or `close()` closes its
    instruments, and an AWG that was started goes on playing. Outside such a block, opening a
    station closes an earlier one whose instruments have the same names.

    Args:
        source: the file, or a name such as `sim_transmon`.
        data_dir: the folder of runs and calibrations. With the default, the calibration of a
            user's file lies beside that file.

    Example:
        with qeed_lab.open_station("sim_transmon") as station:
            print(station.q0.frequency())
    """
    station = _calibrated(station_from_file(source, make_room=_close_namesakes), data_dir)
    _opened.append(station)
    return station


def _close_namesakes(names: Iterable[str]) -> None:
    for station in list(_opened):
        replaced = not station.is_in_block and not station.components.keys().isdisjoint(names)
        if replaced:
            station.close()
        if replaced or station.is_in_block:
            _opened.remove(station)


def _calibrated(station: FileStation, data_dir: PathLike) -> FileStation:
    with ExitStack() as on_failure:
        on_failure.callback(station.close)
        station.metadata["data_dir"] = str(Path(data_dir).absolute())
        bench = Bench.of(station)
        bench.check_couplings(
            lambda name, key: f"{place_of(station.entries[name]['init'], key)}: {name}"
        )
        apply_stored(bench, store_of(bench, data_dir))
        _warn_of_stale(bench)
        for run in sorted(Path(data_dir).glob("[0-9]*_*"))[-_RUNS_TIDIED:]:
            remove_scratch(run)
        on_failure.pop_all()
    return station


@contextmanager
def bench_of(
    station: StationLike, data_dir: PathLike | None, *, only_ours: bool = False
) -> Iterator[Bench]:
    """An open station stays open. One that QCoDeS loaded gets its calibration at its first use."""
    if isinstance(station, Station):
        bench = Bench.of(station)
        if "calibration_version" not in station.metadata:
            _adopt(bench, data_dir_of(station, data_dir))
        follow_store(bench)
        _warn_of_stale(bench)
        yield bench
        return
    opened = station_from_file(station, only_ours=only_ours)
    with _calibrated(opened, DEFAULT_DATA_DIR if data_dir is None else data_dir):
        yield Bench.of(opened)


def _warn_of_stale(bench: Bench) -> None:
    dependents = dependents_of(bench)
    for each in dependents.dropped:
        logger.warning("%s, so it is not used. Run `%s` again", each, each.routine)
    for each in dependents.doubted:
        if each.place.key == "gate_set":
            logger.warning("%s. Tracking only tunes it; `qeed calibrate --robust` renews it", each)
        else:
            logger.warning("%s. Tracking measures it again, and so does `%s`", each, each.routine)


def _adopt(bench: Bench, data_dir: PathLike) -> None:
    station = bench.station
    take_as_loaded(bench)
    for given in (station.config_file or [])[-1:]:
        folders = "", qcodes.config["station"]["default_folder"] or ""
        if file := next(filter(is_file, (Path(each, given) for each in folders)), None):
            station.metadata.setdefault("name", file.stem)
            station.metadata["file"] = str(file.absolute())
    if "name" not in station.metadata:
        logger.warning(
            "%s, so its calibration is stored as %r and is not applied again. To keep it, %sset "
            "station.metadata['name'] before its first use",
            "QCoDeS has kept no path that leads to this station's file"
            if station.config
            else "this station has no file",
            store_of(bench, data_dir).folder.name,
            "open it as Station(config_file=...), or " if station.config else "",
        )
        station.metadata["calibration_version"] = 0
        return
    store, shared = store_of(bench, data_dir), CalibrationStore(UNNAMED, data_dir)
    apply_stored(bench, store)
    if station.metadata["calibration_version"]:
        logger.info("the calibration in %s is now applied", store.folder)
    elif shared.folder != store.folder and shared.folder.is_dir() and not has_owner(shared.folder):
        logger.warning(
            "%s holds a calibration with no station's name. If it is this one's, rename it to %s",
            shared.folder,
            store.folder.name,
        )


@contextmanager
def emulate(
    station: PathLike,
    *,
    port: int = 0,
    lenient: bool = False,
    awg: str | None = None,
    vxi11: bool = False,
    used: int | None = None,
) -> Iterator[str]:
    """Serve an emulator of the station's AWG on 127.0.0.1, and yield its VISA address.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        port: the TCP port; 0 picks a free one.
        lenient: a binary block ends a message, as QCoDeS's stock drivers assume.
        awg: the name of one of several; by default the first qubit's.
        vxi11: serve a VXI-11 device in place of a raw socket.
        used: the seed of a state in which another user might have left it.

    Example:
        with qeed_lab.emulate("awg5208") as address:
            print(address)
    """
    from qeed_lab.instruments.scpi.awg import ScpiAwg
    from qeed_lab.simulator.emulators import emulator_for
    from qeed_lab.simulator.emulators.scpi import ScpiServer
    from qeed_lab.simulator.emulators.scpi.vxi11 import Vxi11Server

    with station_from_file(station, only_ours=True) as opened:
        bench = Bench.of(opened)
        if awg is not None and awg not in bench.all_awgs:
            raise unknown("AWG", awg, bench.all_awgs)
        driver = bench.all_awgs[awg or bench.setup.default_awg]
    if not isinstance(driver, ScpiAwg):
        raise InputError(
            f"{type(driver).__name__} has no emulator. Choose a station with a SCPI AWG."
        )
    emulator = emulator_for(driver.model, used)
    with (Vxi11Server if vxi11 else ScpiServer)(emulator, port=port, lenient=lenient) as server:
        yield server.address
