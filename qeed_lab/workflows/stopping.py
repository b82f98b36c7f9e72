"""Stopping a station."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

from qcodes.station import Station

from qeed_lab.errors import InstrumentError, QeedError
from qeed_lab.instruments.holds import end_holders, note_stop
from qeed_lab.instruments.outputs import stop_each
from qeed_lab.instruments.source import Source
from qeed_lab.instruments.station import Bench
from qeed_lab.instruments.station_file import (
    load_borrowed_instrument,
    load_if_left_out,
    station_from_file,
)
from qeed_lab.interrupts import call_began, interruptible, uninterrupted
from qeed_lab.workflows.stations import StationLike

# A holder gets a moment to switch off by itself, since two clients get in each other's way.
_SECONDS_TO_SWITCH_OFF, _SECONDS_TO_END = 2.0, 30.0


@interruptible()
def stop(station: StationLike) -> None:
    """Switch the station's outputs and sources off, whichever process started them.

    A run, calibration or tracking that holds one of its instruments ends, and saves its data, even
    if it plays on other channels. Another program that has them open is ended at its next call. No
    setting changes. If one instrument fails, the others are still switched off.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_transmon`.

    Example:
        qeed_lab.stop("sim_ideal")
    """
    try:
        # No calibration and no pulse file is read, so that a damaged one cannot stand in the way.
        with (
            nullcontext(station)
            if isinstance(station, Station)
            else station_from_file(station, only_ours=True, with_pulses=False)
        ) as opened:
            bench = Bench.of(opened)
            with uninterrupted():
                _end_holders(bench, _SECONDS_TO_SWITCH_OFF)
                stop_each(_switches(bench))
            holder = _end_holders(bench, _SECONDS_TO_END)
    except QeedError as error:
        if not hasattr(error, "__notes__"):
            error.add_note("The outputs may still be on. Try again, or switch them off by hand.")
        raise
    if holder:
        raise InstrumentError(
            f"the outputs are off, but {holder} has not ended yet. It ends when its instrument "
            "answers or times out. Wait for that, or kill it."
        )


def _end_holders(bench: Bench, seconds: float) -> str | None:
    """Once the instruments are connected, they have more names."""
    names = set[str]().union(*bench.hold_names().values())
    note_stop(names | bench.simulated_file, call_began())
    return end_holders(names, seconds)


def _switches(bench: Bench) -> dict[str, Callable[[], None]]:
    def awg_off(name: str, channels: set[int]) -> None:
        awg = bench.all_awgs[name]
        load_borrowed_instrument(bench.station, awg)
        awg.connect()
        _end_holders(bench, 0)  # one that came by another way, before its batch is spoilt
        awg.switch_off(channels)

    def source_off(source: Source) -> None:
        load_if_left_out(bench.station, source.names.instrument.partition(".")[0])
        _end_holders(bench, 0)
        source.switch(False)

    switches = {k: partial(awg_off, k, used) for k, used in bench.channels.items() if used}
    sources = (each for each in bench.sources.values() if each.names.switch)
    return switches | {each.names.instrument: partial(source_off, each) for each in sources}
