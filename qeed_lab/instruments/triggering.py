"""Who triggers whom, from the AWGs' settings."""

from collections.abc import Mapping
from dataclasses import replace

from qeed_lab.compiler.blocks import SHORTEST_IDLE
from qeed_lab.device.ports import MarkerPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import EXTERNAL, SYNC, AwgTiming
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError, located
from qeed_lab.instruments.awg import Awg, AwgSettings
from qeed_lab.instruments.outputs import ChassisModule

# After a shot, before it takes the next trigger. The AWG5200's is the longest that we know.
_HOLD_OFF = 2.5e-6


def with_timings(setup: Setup, awgs: Mapping[str, Awg]) -> Setup:
    """`setup` with the AWGs that have a port, each before those that it triggers."""
    for name, awg in awgs.items():
        _check_can(name, awg)
    if len(awgs) == 1 and next(iter(awgs.values())).settings.trigger is None:
        return setup
    wired = {port.awg for port in setup.wiring.ports.values()}
    used = [name for name in awgs if name in wired]
    joining = [name for name in used if awgs[name].settings.trigger == SYNC]
    timings = {name: _timing(name, setup, awgs) for name in used if name not in joining}
    leading = [name for name, timing in timings.items() if timing.leader is None]
    if len(leading) > 1 and any(timings[name].trigger is None for name in leading):
        raise InputError(
            f"{' and '.join(leading)} would not keep time with each other. Let one run free, and "
            "give each other a `trigger`: a MarkerPort of the one that leads, or `sync` for a "
            "module of the same Qblox Cluster."
        )
    ordered = {name: timings[name] for name in leading}
    if joining:
        ordered |= _starting_together(leading, joining, setup, awgs)
    while following := [k for k in timings if k not in ordered and timings[k].leader in ordered]:
        ordered |= {name: timings[name] for name in following}
    if waiting := timings.keys() - ordered.keys():
        raise InputError(
            f"{' and '.join(sorted(waiting))} would wait for ever, since no trigger starts the "
            "first. Let one AWG run free, or give it `trigger: external`."
        )
    return replace(setup, timings=ordered)


def _starting_together(
    leading: list[str], joining: list[str], setup: Setup, awgs: Mapping[str, Awg]
) -> dict[str, AwgTiming]:
    """Each counts its channels' delays from its own earliest, which the latency makes up for."""
    first = awgs[leading[0]] if leading else None
    for name in joining:
        awg = awgs[name]
        if not (
            isinstance(awg, ChassisModule)
            and isinstance(first, ChassisModule)
            and first.settings.trigger is None
            and awg.chassis == first.chassis
        ):
            raise InputError(
                f"{name}: `trigger: sync` needs the AWG that runs free to be a module of the same "
                "Qblox Cluster, with the same `address` or `instrument`. Modules that follow "
                "something else each name its trigger."
            )
    plans = {name: awgs[name]._channel_plan(setup.on(name)) for name in (*leading, *joining)}
    timings = {}
    for name, plan in plans.items():
        clock, early = setup.timings[name], plan.shift - plans[leading[0]].shift
        latency = awgs[name].settings.trigger_latency + early / clock.sample_rate
        timings[name] = replace(clock, latency=latency, recovery=plan.skew / clock.sample_rate)
    return timings


def _check_can(name: str, awg: Awg) -> None:
    settings, driver = awg.settings, type(awg).__name__
    if settings.trigger is not None and not awg.follows_triggers:
        raise InputError(f"{name}: {driver} cannot wait for a trigger. Let it lead instead.")
    if settings.trigger is None and settings.trigger_latency:
        raise InputError(f"{name}: `trigger_latency` needs a `trigger`. Add it, or remove this.")
    made, usual = awg._as_made, AwgSettings.model_fields["trigger_level"].default
    stated_in_vain = made.trigger is None and "trigger_level" in made.model_fields_set
    if settings.trigger is None and (stated_in_vain or settings.trigger_level != usual):
        raise InputError(f"{name}: `trigger_level` needs a `trigger`. Add it, or remove this.")
    if settings.reference_clock is not None and not awg.sets_reference_clock:
        raise InputError(f"{name}: {driver} cannot set its reference_clock. Set it by hand.")


def _timing(name: str, setup: Setup, awgs: Mapping[str, Awg]) -> AwgTiming:
    """A channel's `delay` and a filter's lead move the trigger and the first sample too."""
    awg, clock = awgs[name], setup.timings[name]
    trigger, leader = awg.settings.trigger, None
    if trigger is None:
        return clock
    if awg.plays_at_readout_marker:
        return _at_readout_marker(awg, trigger, setup)
    plan, limits = awg._channel_plan(setup.on(name)), awg.limits
    latency = awg.settings.trigger_latency + plan.shift / clock.sample_rate
    if trigger != EXTERNAL:
        with located(f"{name}'s trigger"):
            trigger, port = setup.wiring.find(trigger, MarkerPortSettings)
            if trigger == setup.wiring.aliases.get(READOUT_MARKER):
                raise InputError("that marker triggers the readout too. Give each its own.")
        leader = str(port.awg)
        latency += awgs[leader].channel_settings(port.channel).delay
    padding = max(limits.min_length, SHORTEST_IDLE) + limits.granularity + plan.skew
    recovery = padding / clock.sample_rate + _HOLD_OFF
    waiting = replace(clock, trigger=trigger, leader=leader, trigger_grid=awg.trigger_grid)
    return replace(waiting, latency=latency, recovery=recovery)


def _at_readout_marker(awg: Awg, trigger: str, setup: Setup) -> AwgTiming:
    """It needs no trigger as the shot begins, and the next shot must wait for its echoes."""
    aliases = setup.wiring.aliases
    if not setup.marker or aliases.get(trigger) != aliases[READOUT_MARKER]:
        raise InputError(f"{awg.name}'s `trigger` must be the readout's `port`. Name that port.")
    flight = max(qubit.time_of_flight for qubit in setup.qubits.values())
    recovery = setup.marker.marker_delay + awg.settings.trigger_latency + flight + _HOLD_OFF
    return replace(setup.timings[awg.name], leader=setup.awg_of(READOUT_MARKER), recovery=recovery)
