"""One linear map on baseband ports: the virtual gates of dots, or the flux crosstalk of a chip."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from qeed_lab import units
from qeed_lab.errors import InputError, quoted
from qeed_lab.files.schema import Measured, Record

_SHARE = units.Kind("a gate's share of a port", "", "0.4", largest=3, likely_units=("%",))
_MOST_GATES = 256
# Beyond this, an error of 0.5% in an entry can make the inverse wholly wrong.
_WORST_CONDITION = 200
_ROUNDING = 1e-12


def _rows(given: Any) -> Any:
    rows = given.values() if isinstance(given, Mapping) and given else [given]
    for row in rows:
        if not isinstance(row, Mapping) or not row:
            raise InputError(
                f"received {quoted(row)}, but needs a row for each virtual gate, with what it "
                "feels of each port by name, such as {vP1: {P1: 1, P2: 0.4}, vP2: {P2: 1}}."
            )
    if len(given) > _MOST_GATES:
        raise InputError(f"a map may have {_MOST_GATES} virtual gates. Split it.")
    return given


class VirtualGatesSettings(Record):
    matrix: Annotated[
        dict[str, dict[str, Annotated[float, Measured(_SHARE)]]], BeforeValidator(_rows)
    ]
    """By virtual gate, what it feels of each BasebandPort's volts at the sample."""

    @property
    def ports(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(port for row in self.matrix.values() for port in row))

    @property
    def array(self) -> np.ndarray:
        """A row for each gate, and a column for each of `ports`."""
        ports = self.ports
        return np.array([[row.get(port, 0.0) for port in ports] for row in self.matrix.values()])

    @model_validator(mode="after")
    def _check_invertible(self) -> Self:
        gates, ports = list(self.matrix), self.ports
        for name in (name for name in ports if name in self.matrix):
            raise InputError(
                f"{name} names both a row and a column. Rows are virtual gates with names of "
                f"their own, such as v{name}, and columns are BasebandPorts."
            )
        if len(gates) != len(ports):
            raise InputError(
                f"the matrix has {len(gates)} virtual gates for {len(ports)} ports "
                f"({', '.join(ports[:16])}), but needs one for each. Check those names for a "
                "misspelt one. A port that is not to be compensated still needs its row, such as "
                "`vB1: {B1: 1}`."
            )
        array = self.array
        sizes = np.linalg.norm(array, axis=1)
        if sizes.min() < 1e-3:
            raise InputError(f"{gates[sizes.argmin()]} feels none of its ports. Correct its row.")
        mixtures, strengths, _ = np.linalg.svd(array / sizes[:, None])
        if strengths[0] > _WORST_CONDITION * strengths[-1]:
            weakest = np.abs(mixtures[:, -1])
            alike = ", ".join(np.array(gates)[weakest > 0.1 * weakest.max()])
            fault = "is singular"
            if strengths[-1] > _ROUNDING:
                condition = strengths[0] / strengths[-1]
                fault = f"has a condition number of {condition:.0f}, over {_WORST_CONDITION}"
            raise InputError(
                f"the matrix {fault}: the ports cannot move {alike} independently. Check those "
                "rows for a repeated or misplaced entry, or measure them again."
            )
        return self
