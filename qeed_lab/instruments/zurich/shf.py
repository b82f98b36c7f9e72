"""What the microwave outputs of the SHFSG, the SHFQA and the SHFQC have in common."""

import math
from collections.abc import Iterable, Iterator

from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.errors import InputError, located
from qeed_lab.instruments.zurich.cores import core_of, pair_of
from qeed_lab.instruments.zurich.link import ZurichLink
from qeed_lab.instruments.zurich.reference import ReferenceClock
from qeed_lab.units import show

RATE = 2e9
DBM_BY_AMPLITUDE = {2 * math.sqrt(0.1 * 10 ** (dbm / 10)): dbm for dbm in range(-30, 11, 5)}
_CLOCK = "system/clocks/referenceclock/in"
REFERENCE = ReferenceClock(f"{_CLOCK}/source", f"{_CLOCK}/sourceactual", f"{_CLOCK}/status")
_WIDEST_IF = 500e6
_HIGHEST_CENTRE, _CENTRE_STEP = 8e9, 100e6
_SEQUENCERS = {"sgchannels": "awg", "qachannels": "generator"}


def check_rate(rate: float, awg: str, family: str) -> None:
    if rate != RATE:
        raise InputError(
            f"{awg}: sample_rate is {show(rate, 'S/s')}, but the {family} "
            "runs at 2 GS/s. Correct the station file."
        )


def check_port(name: str, port: IqPortSettings, awg: str, lowest_centre: float) -> None:
    first, second = pair_of(core_of(port.i_channel))
    if (port.i_channel, port.q_channel) != (first, second):
        raise InputError(
            f"{name}: on {awg}, i_channel and q_channel must be I and Q of one output, "
            f"such as {first} and {second}. Correct the station file."
        )
    centre = port.lo_frequency
    is_on_grid = abs(math.remainder(centre, _CENTRE_STEP)) < 1
    if not (lowest_centre <= centre <= _HIGHEST_CENTRE and is_on_grid):
        raise InputError(
            f"{name}: lo_frequency is {show(centre, 'Hz')}, but {awg} takes "
            f"{show(lowest_centre, 'Hz')} to 8 GHz, in steps of 100 MHz. Correct the station file."
        )


def within_band(schedules: Iterable[Schedule], awg: str) -> Iterator[Schedule]:
    for schedule in schedules:
        for play in schedule.pulses:
            if abs(frequency := play.carrier.frequency + play.drive_offset) > _WIDEST_IF:
                with located(schedule.label):
                    raise InputError(
                        f"{play.carrier.name}: an IF of {show(frequency, 'Hz')} is outside "
                        f"{awg}'s band of +-500 MHz. Bring lo_frequency nearer to it."
                    )
        yield schedule


def check_peak(peak: float, max_voltage: float, full_scale: float, awg: str, slack: float) -> None:
    """I and Q each in range is not enough: the connector carries |I + iQ|."""
    limit, what = min((max_voltage, "the station's max_voltage"), (full_scale, "its range"))
    if not peak <= limit + slack:
        raise InputError(
            f"{awg} would put out a peak of {show(peak, 'V')}, over {what} of "
            f"{show(limit, 'V')}. Use a weaker pulse."
        )


def channels_in_use(link: ZurichLink, kind: str) -> list[str]:
    """The paths of the `sgchannels` or `qachannels` that are on or playing."""
    switches = ("output/on", f"{_SEQUENCERS[kind]}/enable")
    paths = (f"{kind}/{number}" for number in range(link.count(kind)))
    nodes = {path: filter(link.has, [f"{path}/{key}" for key in switches]) for path in paths}
    return [path for path, own in nodes.items() if any(map(link.get, own))]


def refuse_new_clock(awg: str, in_use: list[str]) -> None:
    if in_use:
        raise InputError(
            f"{awg} must change the device's reference clock, but {in_use[0]} is on or playing. "
            "Stop it, or let `reference_clock` agree with the device."
        )


def leave_pipeliner(link: ZurichLink, channel: str) -> None:
    """LabOne Q may have left its queue of programs on. The sequencer then takes no orders."""
    if link.has(mode := f"{channel}/pipeliner/mode") and link.get(mode):
        link.send(f"{channel}/pipeliner/reset", 1)
        link.set(mode, 0)
