"""What a user may say about a table, where its header leaves doubt."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.units import OFFSET

CHANNEL, SWEEP = "channel", "sweep"
"""For `by` and `pool`, where no column has the name: each signal, and each pass over the axis."""
OF_TABLES = ("columns", "x", "y", "x_unit", "pool")
_ROLES = (
    *("axis", "signal", "i", "q", "magnitude", "phase", "p1", "counts", "zeros", "shots", "error"),
    *("repeat", "ignore", "kind", "quadrature", "sequence", "final", "not_leaked"),
    *("drive_offset", "amplitude_scale", "fidelity", "pulse", "prepared"),
    *(f"{part}_{state}" for state in "012" for part in ("i", "q", "signal")),
)


@dataclass(frozen=True)
class TableOptions:
    """`columns` holds `ROLE`, `ROLE:UNIT` or `:UNIT` by name. The next four are short forms."""

    columns: Mapping[str, str] = field(default_factory=dict)
    x: str | None = None
    y: tuple[str, ...] = ()
    x_unit: str | None = None
    pool: tuple[str, ...] = ()
    artificial_detuning: float | None = None
    split: str = ""
    """Ask in any case, to learn what the channels or the sweeps are."""

    @classmethod
    def of(cls, routine: str, given: Mapping[str, Any]) -> "TableOptions":
        known = [*OF_TABLES, *["artificial_detuning"] * (routine == "ramsey")]
        values = applicable(given, known, f"a {routine} table")
        for name, value in values.items():
            with located(name):
                if name == "artificial_detuning":
                    values[name] = OFFSET.parse_typed(value)
                elif name == "columns":
                    values[name] = _meanings(value)
                else:
                    values[name] = _names(value) if name in ("y", "pool") else _names([value])[0]
        return cls(**values)


def applicable(options: Mapping[str, Any], known: Iterable[str], what: str) -> dict[str, Any]:
    """The options that were given a value. One that is not `known` is refused."""
    names = list(dict.fromkeys(known))
    for name in options:
        if name not in names:
            raise InputError(
                f"`{name}` does not apply to {what}. Its options: {', '.join(names) or 'none'}."
            )
    return {name: value for name, value in options.items() if value is not None}


def _meanings(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError(f"received {quoted(given)}, but needs such as {{'t': 'axis:us'}}.")
    meanings = {}
    for name, meaning in given.items():
        role, _, unit = (each.strip() for each in _names([meaning])[0].partition(":"))
        if role.lower() not in _ROLES and (role or not unit):
            raise InputError(f"{unknown('role', role, _ROLES)} A unit follows a colon: `:us`.")
        meanings[_names([name])[0]] = f"{role.lower().replace('prepared', 'axis')}:{unit}"
    return meanings


def _names(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
        raise InputError(f"received {quoted(value)}, but needs text.")
    return tuple(map(str.strip, names))
