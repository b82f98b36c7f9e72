"""What a plan does to the chip, and so which plans may be played together."""

from collections import abc
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.calibration.routine import room_on
from qeed_lab.compiler.readout_windows import readout_carrier, readout_windows_of
from qeed_lab.compiler.schedule import Play, Schedule
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.compiler.shares import shares_of
from qeed_lab.device.setup import Setup
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.instruments.digitiser import Digitiser
from qeed_lab.instruments.readout import ParameterReadout
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.merging import after_prepare, is_last_level
from qeed_lab.runs.player import Plan, scheduler_for
from qeed_lab.sequences.sequence import Sequence, outer_axes
from qeed_lab.sequences.steps import MoveToLevel, distinct_steps

# In peak Rabi frequencies. A tone this far from a qubit on its line shifts it by 5% of one.
_FAR_ON_A_LINE = 10
# In cycles of a window. Readout tones this far apart leak under 2% into each other.
_TONES_APART, _IMAGES_APART = 16, 2
# At this share, the few pulses of an echo do not shift a fitted time or frequency. A train's do.
_FEARED_SHARE, _HARMLESS_AREA = 0.02, 0.05


class Drive(NamedTuple):
    """The frequencies that a plan plays on one qubit's line, each with its peak Rabi frequency.

    `area` is the most that it plays in one shot, in units of a cosine X180.
    """

    frequencies: np.ndarray
    rabis: np.ndarray
    area: float

    def comes_near(self, frequencies: ArrayLike, rabis: float) -> bool:
        """Whether any tone lies within so many of its Rabi frequencies of one of these."""
        apart = np.abs(self.frequencies - np.reshape(frequencies, (-1, 1)))
        return bool(np.any(apart < rabis * self.rabis))


@dataclass(frozen=True)
class Footprint:
    """Plans share a batch only if their `readings` are alike, and None shares with no other.

    `qubits` are driven or read, and `ports` are theirs. `changed` are the instruments whose
    settings the plan stands in for. `drives` are by qubit, and `volts` are the peaks by port.
    `tones` holds, by qubit, the IF and the duration of its readout tone at each point.
    `gates` are the baseband ports that it moves after `prepare`, and `coupled` the qubits between
    which it raises a coupling.
    """

    readings: object
    ignores_zz: bool
    qubits: frozenset[str]
    ports: frozenset[str]
    changed: frozenset[str]
    drives: Mapping[str, Drive]
    volts: Mapping[str, float]
    tones: Mapping[str, np.ndarray]
    gates: frozenset[str] = frozenset()
    coupled: frozenset[str] = frozenset()


def footprint_of(plan: Plan, bench: Bench, *, ignores_zz: bool) -> Footprint:
    scheduler = scheduler_for(plan, bench)
    setup, shots = scheduler.setup, list(map(scheduler.schedule, range(scheduler.points)))
    plays = {(p.carrier, p.pulse, p.amplitude, p.drive_offset) for s in shots for p in s.pulses}
    peaks, drives = dict[tuple[str, str], float](), dict[str, list[tuple[float, float]]]()
    for carrier, pulse, amplitude, offset in plays:
        volts = abs(amplitude) * pulse.max_rabi / carrier.rabi_per_volt
        key = carrier.port, carrier.name
        peaks[key] = max(peaks.get(key, 0.0), volts)
        for name in _driven_by(carrier.name, setup) if volts else ():
            qubit = setup.qubits[name]
            tone = qubit.lo_frequency + carrier.frequency + offset
            drives.setdefault(name, []).append((tone, volts * qubit.rabi_per_volt))
    volts_by_port = dict[str, float]()
    for (port, _), peak in sorted(peaks.items()):
        volts_by_port[port] = volts_by_port.get(port, 0.0) + peak
    couplers = {each.coupler for shot in shots for each in shot.couplings}
    coupled = frozenset(name for each in couplers for name in setup.couplers[each].qubits)
    partners = filter(None, (setup.qubits[name].partner for name in scheduler.measured))
    qubits = frozenset([*scheduler.measured, *partners, *drives, *coupled])
    gates = _own_gates(setup, scheduler.measured, couplers)
    lines = {*qubits, *(setup.qubits[name].readout_port for name in qubits)}
    is_alone = _needs_the_station(plan, bench, setup, shots, gates)
    # One `prepare` serves the whole batch.
    prepared = [each.as_played(each.prepare) for each in setup.qubits.values()]
    return Footprint(
        None if is_alone else (_kind_of_readings(plan, bench, scheduler, shots), prepared),
        ignores_zz,
        qubits,
        frozenset(setup.wiring.aliases[name] for name in lines if name),
        frozenset(name for name, own in plan.settings.items() if own.keys() != {"prepare"}),
        {name: _drive(tones, shots, name, setup) for name, tones in drives.items()},
        volts_by_port,
        {} if is_alone else dict(_tones(shots, scheduler.measured)),
        gates,
        coupled,
    )


def _own_gates(setup: Setup, read: abc.Sequence[str], couplers: set[str]) -> frozenset[str]:
    """The ports of the qubits' `measure` steps, and the barriers that serve a CZ alone."""
    steps = (step for name in read for step in distinct_steps(setup.qubits[name].measure.steps))
    names = [step.port for step in steps if isinstance(step, MoveToLevel)]
    names += [name for name in couplers if not setup.couplers[name].has_swaps]
    return frozenset(setup.wiring.aliases[name] for name in names)


def _drive(
    tones: list[tuple[float, float]], shots: list[Schedule], name: str, setup: Setup
) -> Drive:
    own, gain = setup.carriers[name], setup.qubits[name].rabi_per_volt
    volt_seconds = max(
        sum(
            abs(play.amplitude)
            * play.pulse.max_rabi
            * play.pulse.duration
            / play.carrier.rabi_per_volt
            for play in shot.pulses
            if play.port == own.port
        )
        for shot in shots
    )
    frequencies, rabis = np.array(tones).T
    return Drive(frequencies, rabis, gain * volt_seconds)


def _driven_by(carrier: str, setup: Setup) -> list[str]:
    """A tone that is played on a port is meant for any qubit there."""
    if carrier in setup.qubits:
        return [carrier]
    return [name for name, each in setup.carriers.items() if carrier == f"{each.port}.tone"]


def _needs_the_station(
    plan: Plan, bench: Bench, setup: Setup, shots: list[Schedule], gates: frozenset[str]
) -> bool:
    """Markers, a lab's own parameters and levels on any but its own `gates` may reach any qubit.

    A trace holds every tone, and only some plans tell those apart. Plans can be
    aligned on only one reading.
    """
    is_trace = plan.readings == "traces" and not plan.tells_tones_apart
    if plan.meter or is_trace or outer_axes(plan.sequence):
        return True
    if isinstance(bench.readout, ParameterReadout) or not all(shot.marker for shot in shots):
        return True
    if any(each.name and not each.in_prepare for shot in shots for each in shot.windows):
        return True
    trigger = setup.wiring.aliases[READOUT_MARKER]
    lines = {carrier.port for carrier in setup.carriers.values()}
    tones = set(map(readout_carrier, setup.qubits))
    # An idle shot shows which levels belong to `prepare`. Without `prepare`, any shot serves.
    idle = Scheduler(Sequence().barrier(), setup).schedule(0) if shots[0].prepared else shots[0]
    return not all(
        (event.port in lines or event.qubit in tones)
        if isinstance(event, Play)
        else event.port == trigger or event.port in gates or is_last_level(event, shot)
        for shot in shots
        for event in after_prepare(shot, idle)
    )


def _kind_of_readings(plan: Plan, bench: Bench, scheduler: Scheduler, shots: list[Schedule]) -> str:
    """A digitiser turns the signals of all qubits into states, or of none."""
    if not isinstance(bench.readout, Digitiser):
        told = [bool(scheduler.setup.qubits[name].discriminator) for name in scheduler.measured]
        return f"the readout's own {plan.readings or ('states' if all(told) else 'values')}"
    setup = scheduler.setup
    if plan.readings == "traces":
        return f"traces of {setup.qubits[scheduler.measured[0]].readout_port}"
    if plan.readings:
        return plan.readings
    # Cutting a shot into shares is slow, and most sweeps read every point alike.
    distinct = {
        (
            *(each.length for each in shot.windows),
            *(
                p._replace(start=0)
                for p in shot.pulses
                if p.qubit not in setup.qubits and not p.cancels
            ),
        ): shot
        for shot in shots
    }
    is_told_apart = all(
        (own := setup.qubits[name].discriminator) and own.suits(window.settings)
        for shares in (shares_of(shot, setup) for shot in distinct.values())
        for name, window in zip(scheduler.measured, readout_windows_of(shares, setup), strict=True)
    )
    return "states" if is_told_apart else "shots" if bench.readout.single_shots() else "signals"


def _tones(shots: list[Schedule], read: abc.Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    for name in read:
        carrier = readout_carrier(name)
        own = [play for shot in shots for play in shot.pulses if play.qubit == carrier]
        if own:
            yield name, np.array([(play.drive_offset, play.pulse.duration) for play in own])


def may_join(new: Footprint, group: abc.Sequence[Footprint], bench: Bench, setup: Setup) -> bool:
    """Whether one more plan can be played with a group of others. `setup` is the bench's."""
    if new.readings is None or any(each.readings != new.readings for each in group):
        return False
    for each in group:
        if new.qubits & each.qubits or new.gates & each.gates or _tones_clash(new, each, setup):
            return False
        if _disturbs(new, each, setup) or _disturbs(each, new, setup):
            return False
    for port, volts in new.volts.items():
        others = sum(each.volts.get(port, 0.0) for each in group)
        if others and volts + others > 1.001 * room_on(bench, setup, port):
            return False
    return True


def _disturbs(one: Footprint, other: Footprint, setup: Setup) -> bool:
    if one.changed & (other.qubits | other.ports | other.changed):
        return True
    # A barrier moves the frequencies of the spins next to its own two.
    near = {name for each in one.coupled for name in setup.neighbours(each)}
    if near & other.qubits and not other.ignores_zz:
        return True
    return any(
        _reaches(driven, drive, qubit, other, setup)
        for driven, drive in one.drives.items()
        for qubit in other.qubits
    )


def _reaches(driven: str, drive: Drive, name: str, plan: Footprint, setup: Setup) -> bool:
    """Whether driving one qubit spoils the plan of the qubit `name`."""
    qubit, neighbours = setup.qubits[name], setup.neighbours(name)
    # The plan's own tones count too. A search knows better than the station where the qubit is,
    # and a stray tone beats with a probe, as two mixers' steady levels do at their common LO.
    tones = plan.drives[name].frequencies.tolist() if name in plan.drives else []
    if setup.carriers[driven].port == setup.carriers[name].port:
        lines = [qubit.frequency, qubit.frequency + (qubit.anharmonicity or 0), *tones]
        return not plan.ignores_zz or drive.comes_near(lines, _FAR_ON_A_LINE)
    if plan.ignores_zz:
        return False
    if not (setup.couplers or qubit.isolated):
        return True  # a station that names no coupling may still have them
    # Crosstalk is not known at first. It is feared up to two couplings away, and only on resonance.
    is_near = not neighbours or any(driven in setup.neighbours(k) for k in neighbours)
    by_line = {setup.carriers[k].port: each.share for k, each in qubit.crosstalk.items()}
    share = by_line.get(setup.carriers[driven].port, _FEARED_SHARE * is_near)
    is_felt = share * drive.area > _HARMLESS_AREA and drive.comes_near([qubit.frequency, *tones], 1)
    return driven in neighbours or is_felt


def _tones_clash(one: Footprint, other: Footprint, setup: Setup) -> bool:
    """Whether at some point a readout tone, or its mixer's image, falls in another's window."""
    for name, own in one.tones.items():
        for second, theirs in other.tones.items():
            if setup.qubits[name].readout_port == setup.qubits[second].readout_port:
                points = np.arange(max(len(own), len(theirs)))
                (f, t), (g, u) = own[points % len(own)].T, theirs[points % len(theirs)].T
                window = np.minimum(t, u)
                if np.any(
                    (abs(f - g) * window < _TONES_APART) | (abs(f + g) * window < _IMAGES_APART)
                ):
                    return True
    return False
