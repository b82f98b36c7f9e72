"""What a chip's gate sets are asked to do: its qubits, their couplings and their lines."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field

from qeed_lab import units
from qeed_lab.design.coupling_table import read_couplings
from qeed_lab.design.exchange import Exchange
from qeed_lab.design.request import Request
from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.schema import Measured, kind_of
from qeed_lab.files.table_text import read_table
from qeed_lab.files.text import PathLike

Qubits = PathLike | Mapping[str, Mapping[str, Any]]
Couplings = PathLike | Mapping[tuple[str, str], float | str | Mapping[str, Any]]

_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks")
_SUMMARIES = ("total", "sum", "mean", "average")
_NOT_FOR_SETS = ("gate", "pair_gate", "protocol", "form", "non_negative", "zz", "start")
# In Hz. Papers often give a transmon's anharmonicity without its sign.
_LIKE_A_TRANSMON = 500e6
_NOISE = ("frequency_noise", "amplitude_noise", "noise_spectrum", "t1", "t2")


class QubitRequest(Request):
    """A request for one qubit's gates, with its place on the chip."""

    frequency: Annotated[float | None, Measured(units.CARRIER)] = None
    port: str | None = None
    rabi_per_volt: Annotated[float | None, Measured(units.RABI_PER_VOLT)] = None
    max_voltage: Annotated[float | None, Measured(units.VOLTAGE_SPAN)] = None
    crosstalk: dict[str, Annotated[float, Measured(units.FRACTION)]] = Field(default_factory=dict)
    grid: Annotated[float | None, Measured(units.DURATION)] = None
    pure_zz: bool = False

    @property
    def usable_rabi(self) -> float:
        """A drive of over half the anharmonicity leaks too much to help."""
        return min(self.max_rabi or 0.0, abs(self.anharmonicity or math.inf) / 2)


CHIP_OPTIONS = QubitRequest.model_fields.keys() - Request.model_fields.keys()


@dataclass(frozen=True, eq=False)
class Chip:
    """Each request's `max_rabi` is within the qubit's share of its port's voltage."""

    requests: dict[str, QubitRequest]
    couplings: dict[tuple[str, str], float]
    stated: dict[tuple[str, str], float]
    """The exchange g of the couplings that state it."""

    @classmethod
    def asked(cls, options: Mapping[str, Mapping[str, Any]], couplings: Couplings | None) -> Self:
        if not options:
            raise InputError("give at least one qubit.")
        given = {q: {k: v for k, v in own.items() if v is not None} for q, own in options.items()}
        has_noise = any(key in own for own in given.values() for key in _NOISE)
        requests = {}
        for name, own in given.items():
            with located(name):
                requests[name] = _request(own, has_noise)
                for other in requests[name].crosstalk:
                    if other == name or other not in given:
                        raise unknown("qubit in crosstalk", other, given.keys() - {name})
        for key in ("duration", "grid", "threshold", "virtual_z"):
            if len({getattr(each, key) for each in requests.values()}) > 1:
                raise InputError(f"gate sets share one {key}. Give every qubit the same.")
        chip = cls(_within_voltage(requests), *_checked_couplings(couplings or {}, requests))
        for name, reached in chip.reached.items():
            for other in reached:
                if not (requests[name].frequency and requests[other].frequency):
                    raise InputError(f"{name}'s drive reaches {other}. Give each its frequency.")
        return chip

    @property
    def shared(self) -> QubitRequest:
        """Any one request, for what all have in common."""
        return next(iter(self.requests.values()))

    @property
    def target(self) -> float:
        """What every pair of gates must stay under. With noise there is none."""
        return 0.0 if self.shared.has_noise else self.shared.threshold

    @cached_property
    def usable(self) -> list[QubitRequest]:
        """The requests, with no more drive than helps."""
        return [q.model_copy(update={"max_rabi": q.usable_rabi}) for q in self.requests.values()]

    @cached_property
    def neighbours(self) -> dict[str, dict[str, float]]:
        """The ZZ to each."""
        found: dict[str, dict[str, float]] = {name: {} for name in self.requests}
        for (one, other), zz in self.couplings.items():
            found[one][other] = found[other][one] = zz
        return found

    @cached_property
    def exchanges(self) -> dict[str, dict[str, Exchange]]:
        """By qubit and neighbour. A ZZ between transmons is taken to come from one."""
        found: dict[str, dict[str, Exchange]] = {name: {} for name in self.requests}
        for pair, zz in self.couplings.items():
            for name, other in (pair, pair[::-1]) if self._may_exchange(pair) else ():
                one, two = self.requests[name], self.requests[other]
                if one.frequency and two.frequency:
                    apart, g = two.frequency - one.frequency, self.stated.get(pair)
                    anharmonicities = one.anharmonicity or 0.0, two.anharmonicity or 0.0
                    found[name][other] = Exchange(apart, anharmonicities, zz, g)
        return found

    def _may_exchange(self, pair: tuple[str, str]) -> bool:
        are_open = all(q.anharmonicity and not q.pure_zz for q in map(self.requests.get, pair) if q)
        return bool(self.stated.get(pair, are_open and self.couplings[pair]))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """How the couplings that can be read in two ways were read."""
        pairs = [k for k in self.couplings if k not in self.stated and self._may_exchange(k)]
        inferred = [self.exchanges[a][b].coupling for a, b in pairs if b in self.exchanges[a]]
        notes = []
        if inferred:
            notes.append(
                f"ZZ is taken to come from a direct exchange, with g up to "
                f"{units.show(max(inferred), 'Hz', 3)}. If a tunable coupler has turned the "
                "exchange off, give pure_zz."
            )
        if len(pairs) > len(inferred):
            notes.append(
                "Couplings are taken as pure ZZ where a qubit has no frequency. With a fixed "
                "coupling each drive also reaches the neighbour, and the error can be 1e-2. Give "
                "each qubit its frequency, or give pure_zz."
            )
        return tuple(notes)

    def centre(self, name: str) -> float:
        """The middle of the frequencies that its neighbours give a qubit, above its own."""
        return sum(self.neighbours[name].values()) / 2

    @cached_property
    def reached(self) -> dict[str, dict[str, float]]:
        """By driven qubit: the Rabi frequency on each other qubit, over that on itself."""
        found: dict[str, dict[str, float]] = {name: {} for name in self.requests}
        ports = _ports(self.requests)
        for name, own in self.requests.items():
            for source, share in [*own.crosstalk.items(), (name, 1.0)]:
                for driven in ports[self.requests[source].port or (source,)]:
                    per_volt = self.requests[driven].rabi_per_volt
                    ratio = own.rabi_per_volt / per_volt if own.rabi_per_volt and per_volt else 1
                    if driven != name and share:
                        found[driven][name] = share * ratio
        return found

    def distance(self, driven: str, other: str) -> float:
        """How far the middle of `other`'s 0-1 line lies above that of `driven`, in Hz."""
        one, two = ((self.requests[q].frequency or 0) + self.centre(q) for q in (driven, other))
        return two - one

    @cached_property
    def grid(self) -> float:
        """The shortest time that has whole samples on every AWG, or 0 if any time will do."""
        rates = {round(each.rate) for each in self.requests.values() if each.rate}
        step, grid = 1 / math.gcd(*rates) if rates else 0.0, self.shared.grid
        if grid and step and not math.isclose(max(round(grid / step), 1) * step, grid):
            raise InputError(
                f"the grid must have whole samples. Give a multiple of {units.show(step, 's')}."
            )
        return grid or step


def _request(options: dict[str, Any], has_noise: bool) -> QubitRequest:
    if refused := [key for key in _NOT_FOR_SETS if key in options]:
        raise InputError(
            f"{refused[0]} does not apply to gate sets, which take ZZ from the couplings and use "
            "the x-y form. Leave it out."
        )
    if "max_voltage" in options and "rabi_per_volt" not in options:
        raise InputError("max_voltage needs the qubit's rabi_per_volt. Give both.")
    # Every qubit must ask the chip's question, even one that has no range or noise of its own.
    defaults: dict[str, Any] = {"frequency_noise" if has_noise else "detuning": 0.0}
    if "max_voltage" in options:
        defaults["max_rabi"] = units.RABI.largest
    return QubitRequest.asked({**defaults, **options, "gate": "X180", "form": "x-y"})


def _ports(requests: Mapping[str, QubitRequest]) -> dict[Any, list[str]]:
    """A qubit that names no port has one of its own."""
    ports = defaultdict(list)
    for name, request in requests.items():
        ports[request.port or (name,)].append(name)
    return ports


def _within_voltage(requests: dict[str, QubitRequest]) -> dict[str, QubitRequest]:
    """A port's qubits get equal peaks, and what one may not use goes to the others."""
    limited = dict(requests)
    for port, names in _ports(requests).items():
        volts = min(requests[name].max_voltage or math.inf for name in names)
        if volts == math.inf:
            continue
        if not all(requests[name].rabi_per_volt for name in names):
            raise InputError(
                f"{port} has a max_voltage, so give each of its qubits a rabi_per_volt."
            )
        if len(names) > 1:  # the compiler raises each pulse by what the others' tones take from it
            volts *= 0.98
        waiting = sorted(names, key=lambda name: requests[name].max_rabi or 0)
        volts_per_hz = [1 / (requests[name].rabi_per_volt or 1) for name in waiting]
        for place, name in enumerate(waiting):
            peak = min(requests[name].max_rabi or 0, volts / sum(volts_per_hz[place:]))
            volts -= peak * volts_per_hz[place]
            limited[name] = requests[name].model_copy(update={"max_rabi": peak})
    return limited


def _checked_couplings(
    given: Couplings, names: Mapping[str, Any]
) -> tuple[dict[tuple[str, str], float], dict[tuple[str, str], float]]:
    """The ZZ of each, and the g of those that state one."""
    example = 'such as {("q0", "q1"): "-800 kHz"}'
    if isinstance(given, str | os.PathLike):
        given = read_couplings(given)
    if not isinstance(given, Mapping):
        raise InputError(f"couplings: received {quoted(given)}, but needs ZZ by pair, {example}.")
    couplings: dict[tuple[str, str], float] = {}
    stated: dict[tuple[str, str], float] = {}
    for pair, entry in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"couplings: {quoted(pair)} is not two qubits. Give pairs, {example}.")
        with located(f"the coupling of {pair[0]} and {pair[1]}"):
            for name in pair:
                if name not in names:
                    raise unknown("qubit", name, names)
            if (pair[1], pair[0]) in couplings:
                raise InputError("it is given twice. Keep one.")
            own = entry if isinstance(entry, Mapping) else {"zz": entry}
            if own.keys() - {"coupling"} != {"zz"}:
                raise InputError(f"received {quoted(entry)}. Give its zz, and any coupling.")
            couplings[pair] = size = units.OFFSET.parse_typed(own["zz"])
            if own.get("coupling") is not None:
                stated[pair] = abs(units.OFFSET.parse_typed(own["coupling"]))
                if stated[pair] and not all(
                    names[q].frequency and names[q].anharmonicity for q in pair
                ):
                    raise InputError("with an exchange, give each its frequency and anharmonicity.")
            if abs(size) > (peak := max(names[name].max_rabi or math.inf for name in pair)):
                raise InputError(
                    f"a ZZ of {units.OFFSET.show(size)} is more than the peak drive of "
                    f"{units.RABI.show(peak)}, so no gates can cancel it. Check its unit."
                )
    return couplings, stated


def quantities_of(request: type[Request]) -> dict[str, units.Kind]:
    return {name: kind for name, field in request.model_fields.items() if (kind := kind_of(field))}


def options_by_qubit(qubits: Qubits, shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each qubit's own options, and the shared ones that it lacks."""
    own = qubits if isinstance(qubits, Mapping) else read_qubits(qubits)
    for key in () if own is qubits else shared:
        if all(key in each for each in own.values()):
            raise InputError(f"{qubits} gives every qubit its own {key}. Leave that option out.")
    return {
        name: {key: value for key, value in [*shared.items(), *each.items()] if value is not None}
        for name, each in own.items()
    }


def _checked_ports(path: PathLike, cells: Mapping[int, str]) -> list[str | None]:
    """A merged cell or a second spelling would give a qubit on a shared line one of its own."""
    spellings: dict[str, str] = {}
    for line, cell in cells.items():
        if not cell and any(cells.values()):
            raise InputError(f"{path}, line {line}: the port is empty. Name every qubit's port.")
        if (first := spellings.setdefault(re.sub(r"[\W_]", "", cell.casefold()), cell)) != cell:
            raise InputError(
                f"{path}, line {line}: port {cell!r} looks like {first!r}. Spell one port in one "
                "way, and give different ports clearly different names."
            )
    return [cell or None for cell in cells.values()]


def read_qubits(path: PathLike) -> dict[str, dict[str, float | str]]:
    table = read_table(path, ("name", "qubit")).without_repeats()
    names, columns = table.require("name", "qubit"), dict[str, list[Any]]()
    quantities = quantities_of(QubitRequest)
    for column in (each for each in table.columns if each is not names and each.name not in _NOTES):
        if column.name == "port":
            columns["port"] = _checked_ports(
                path, dict(zip(table.lines, column.cells, strict=True))
            )
            continue
        if column.name not in quantities:
            known = ["name", "port", *quantities]
            raise InputError(f"{path}: {unknown('column', column.name, known)}")
        kind = quantities[column.name]
        values = table.numbers(column, kind).tolist()
        if column.name == "anharmonicity":
            for line, cell, value in zip(table.lines, column.cells, values, strict=True):
                if _LIKE_A_TRANSMON > value > 0 and not cell.startswith("+"):
                    raise InputError(
                        f"{path}, line {line}: a transmon's anharmonicity is negative, but this is "
                        f"{cell}. Write -{cell}, or +{cell} if the 1-2 line does lie above the 0-1."
                    )
        columns[column.name] = list(map(kind.written, values)) if column.unit else values
    first: dict[str, int] = {}
    for row, name in enumerate(names.cells):
        if name.lower() in _SUMMARIES:
            raise InputError(f"{path}, line {table.lines[row]}: {name!r} is no qubit. Delete it.")
        repeated = first.setdefault(name.lower(), row) != row
        if repeated or not re.fullmatch(r"[\w-]{1,60}", name):
            raise InputError(
                f"{path}, line {table.lines[row]}: each qubit needs its own name, made of letters, "
                f"digits, - and _, but this one is {name!r}."
            )
    return {name: {k: v[row] for k, v in columns.items()} for row, name in enumerate(names.cells)}
