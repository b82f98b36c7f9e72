"""Cutting a shot into each AWG's share, timed in that AWG's own samples."""

import math
from dataclasses import replace

from qeed_lab.compiler.baseband import changes_on, in_samples
from qeed_lab.compiler.bias_tee import through_bias_tee
from qeed_lab.compiler.flux_settling import with_settling_undone
from qeed_lab.compiler.mapped_lines import MappedLines
from qeed_lab.compiler.schedule import Envelope, Event, Level, Marker, Play, Schedule
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import TRIGGER_DURATION, together
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError, located
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.units import show


def shares_of(whole: Schedule, setup: Setup) -> dict[str, Schedule]:
    """By AWG. A follower's share ends with its last event, and its leader waits for that."""
    whole = with_settling_undone(whole, setup)
    tees = {
        name: port
        for name, port in setup.wiring.ports.items()
        if isinstance(port, BasebandPortSettings) and port.bias_tee
    }
    for name, port in tees.items():
        if port.idle_voltage:
            raise InputError(
                f"{name}'s bias tee blocks its idle_voltage of {show(port.idle_voltage, 'V')}, so "
                "every level would arrive that far off. Set it to 0, put that voltage on the tee's "
                "DC source, and count the levels from it."
            )
    if setup.has_one_free_awg and not tees and not setup.wiring.maps:
        return {setup.default_awg: whole}
    time, shares = setup.timebase, {}
    for awg in setup.timings:
        share = _placed(whole, setup, awg)
        for name, port in tees.items():
            if port.awg == awg and name not in setup.wiring.mapped:
                with located(whole.label):
                    share = _compensated(
                        share, name, port, setup, time.sample_at(awg, whole.length)
                    )
        shares[awg] = share
    with located(whole.label):
        for lines in setup.wiring.maps.values():
            for awg, events, end in MappedLines(whole, lines, setup).played():
                share = shares[awg]
                length = max(share.length, end)
                shares[awg] = replace(share, events=(*share.events, *events), length=length)

    def ends(awg: str) -> int:
        return time.starts[awg] + shares[awg].length * time.per_sample[awg]

    end = max(map(ends, shares))
    followers = [awg for awg, timing in setup.timings.items() if timing.leader]
    for awg in followers:
        last = max((each.start + each.length for each in shares[awg].events), default=0)
        shares[awg] = replace(shares[awg], length=max(last, 1))
    ready = max(
        [end + whole.reset, *(ends(k) + time.ticks(setup.timings[k].recovery) for k in followers)]
    )
    for awg in shares.keys() - followers:
        shares[awg] = replace(shares[awg], reset=-((ends(awg) - ready) // time.per_sample[awg]))
    return shares | _in_step({awg: shares[awg] for awg in together(setup.timings)}, setup)


def _in_step(shares: dict[str, Schedule], setup: Setup) -> dict[str, Schedule]:
    """AWGs that only start together have one sample rate, and must have one period too."""
    if not shares:
        return shares
    lags = {k: whole_samples(each.recovery, each.sample_rate) for k, each in setup.timings.items()}
    length = max(share.length + lags[awg] for awg, share in shares.items())
    period = max(share.length + lags[awg] + share.reset for awg, share in shares.items())
    return {k: replace(share, length=length, reset=period - length) for k, share in shares.items()}


def _placed(whole: Schedule, setup: Setup, awg: str) -> Schedule:
    """All but the events that pass through a map."""
    time, ports, mapped = setup.timebase, setup.wiring.ports, setup.wiring.mapped
    size, lead = time.per_sample[awg], time.leads[awg] / time.rate

    def moved(event: Event) -> Event:
        if isinstance(event, Level | Envelope):
            return in_samples(event, time, awg)
        start = time.sample_at(awg, event.start)
        if isinstance(event, Play):
            # Phases count from the start of the shot, which is the same moment on every AWG.
            phase = event.phase + math.tau * (event.carrier.frequency * lead % 1)
            return event._replace(start=start, length=event.length // size, phase=phase)
        length = time.sample_at(awg, event.start + event.length) - start
        return event._replace(start=start, length=max(length, isinstance(event, Marker)))

    own = (e for e in whole.events if e.port not in mapped and ports[e.port].awg == awg)
    events = [*_triggers(setup, awg), *map(moved, own)]
    marker = None
    if whole.marker and setup.marker and setup.awg_of(READOUT_MARKER) == awg:
        marker = time.sample_at(awg, whole.marker[0]), time.sample_at(awg, whole.marker[1])
    length = max([time.sample_at(awg, whole.length), *(e.start + e.length for e in events)])
    share = Schedule(tuple(events), marker, whole.measured, length, 0, whole.label)
    return replace(share, decoding=whole.decoding)


def _triggers(setup: Setup, awg: str) -> list[Marker]:
    time, timing = setup.timebase, setup.timings[awg]
    start = time.first_event(awg) // time.per_sample[awg]
    length = timing.slot(max(whole_samples(TRIGGER_DURATION, timing.sample_rate), 1))
    ports = (each.trigger for each in setup.timings.values() if each.leader == awg)
    return [Marker(port, start, length) for port in dict.fromkeys(ports) if port]


def _compensated(
    share: Schedule, name: str, port: BasebandPortSettings, setup: Setup, end: int
) -> Schedule:
    changes = changes_on(name, share.events, port.idle_voltage)
    rate = setup.timings[port.awg or ""].sample_rate
    events, end = through_bias_tee(changes, port, end, rate)
    others = (each for each in share.events if each.port != name)
    return replace(share, events=(*others, *events), length=max(share.length, end))
