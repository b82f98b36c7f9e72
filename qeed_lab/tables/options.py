"""What a user may say about a table, where its header leaves doubt."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qeed_lab.errors import InputError, located, quoted
from qeed_lab.units import OFFSET


@dataclass(frozen=True)
class TableOptions:
    """`x` and `y` name the axis and the signal. `pool` names columns whose values are repeats."""

    x: str | None = None
    y: tuple[str, ...] = ()
    x_unit: str | None = None
    pool: tuple[str, ...] = ()
    artificial_detuning: float | None = None
    as_channels: bool = False
    """Raise SeveralChannels in any case, to learn what the channels are."""

    @classmethod
    def of(cls, routine: str, given: Mapping[str, Any]) -> "TableOptions":
        known = ["x", "y", "x_unit", "pool", *["artificial_detuning"] * (routine == "ramsey")]
        values = applicable(given, known, f"a {routine} table")
        for name, value in values.items():
            with located(name):
                if name == "artificial_detuning":
                    values[name] = OFFSET.parse_typed(value)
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


def _names(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
        raise InputError(f"received {quoted(value)}, but needs text.")
    return tuple(map(str.strip, names))
