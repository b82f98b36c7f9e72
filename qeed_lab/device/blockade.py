"""Two spins that are read together by Pauli blockade, which tells only their parity."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from qeed_lab import units
from qeed_lab.device.shot_steps import ShotSteps
from qeed_lab.errors import InputError, unknown
from qeed_lab.files.schema import Measured, Record
from qeed_lab.sequences.steps import AcquireWindow, MoveToLevel, Step, Steps, at


class BlockadeSettings(Record):
    """The keys of a spin that is read by parity. A reading of 0 is even, and one of 1 is odd."""

    partner: str | None = None
    """The other spin of its pair, which names this one and has the same `measure` steps."""
    readout_level: Annotated[float | None, Measured(units.VOLTAGE)] = None
    """Stands in for the last `level` before the `acquire` of `measure`, and in `prepare` too."""
    readout_window: Annotated[float | None, Measured(units.DURATION)] = None
    """Stands in for the length of that `acquire`, and of any in `prepare`."""


OF_THE_PAIR = ("readout_level", "readout_window", "discriminator", "confusion")
"""What is calibrated of these on one spin holds for its partner too."""


class ReadoutPoint(NamedTuple):
    """The gate that sets a pair's detuning, its level while the pair is read, and for how long."""

    port: str
    level: float
    window: float

    @classmethod
    def of(cls, measure: ShotSteps) -> "ReadoutPoint | None":
        """As the steps are written."""
        last = None
        for step in measure.steps:
            if isinstance(step, MoveToLevel):
                last = step
            elif isinstance(step, AcquireWindow) and last:
                return cls(last.port, at(last.level, {}), at(step.acquire, {}))
        return None

    def moved(self, steps: Steps, level: float | None, window: float | None) -> Steps:
        """The steps, with another level and window wherever they read at this point."""
        found, last = list[Step](), None
        for step in steps:
            if isinstance(step, MoveToLevel):
                last = len(found) if (step.port, step.level) == self[:2] else None
            elif isinstance(step, AcquireWindow) and last is not None:
                there: Any = found[last]
                found[last] = there if level is None else replace(there, level=level)
                step = step if window is None else replace(step, acquire=window)
            found.append(step)
        return tuple(found)


def is_partners_line(qubits: Mapping[str, Any], spin: str, frequency: float) -> bool:
    """A flip of either spin changes the parity, so a line belongs to the one that it is nearer."""
    own = qubits[spin]
    other = qubits.get(own.partner, own)
    return bool(abs(frequency - other.frequency) < abs(frequency - own.frequency))


def check_partners(qubits: Mapping[str, Any]) -> None:
    for name, own in qubits.items():
        if own.partner is None:
            continue
        if own.partner == name:
            raise InputError(f"{name} is its own `partner`. Name the other spin of its pair.")
        if own.partner not in qubits:
            raise unknown(f"partner for {name}", own.partner, qubits.keys() - {name})
        other = qubits[own.partner]
        if other.partner not in (None, name):
            raise InputError(
                f"{name}'s partner is {own.partner}, which does not name it in turn, but names "
                f"{other.partner}. A spin is in one pair only, so correct one of those two."
            )
        if other.partner is None:
            raise InputError(
                f"{name}'s partner is {own.partner}, which does not name it in turn. Give "
                f"{own.partner} `partner: {name}`."
            )
        if not own.measure.serves_too(other.measure):
            raise InputError(
                f"{name} and {own.partner} are read as a pair, so they need the same `measure` "
                "steps, on ports alone. Make them the same."
            )
        if any(getattr(step, "keep", None) == 2 for step in own.prepare.steps):
            raise InputError(
                f"{name}'s `prepare` has `keep: 2`, which would keep no shot: a parity is 0 for "
                "even or 1 for odd. A pair that was loaded in 00 needs `keep: 0`."
            )
