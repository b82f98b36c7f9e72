"""The one boundary at which text such as `50 ns` becomes an SI number, and back."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from quantiphy import Quantity

from qeed_lab import unit_text
from qeed_lab.errors import InputError, located, quoted
from qeed_lab.unit_text import POINT_FOR_THOUSANDS, PREFIXES, PointedNumber

_PLAIN_UNITS = {"": {"%": 0.01}, "rad": unit_text.DEGREES}
_LONG_TIMES = {"min": 60.0, "h": 3600.0}
_PEAK_TO_PEAK = re.compile(r"(?<=V)[ _]?(?:p-?p|pk-?pk)$", re.IGNORECASE)
_MILLIHERTZ = re.compile("m(?!hz)(?i:hz)")
# A smaller frequency is what rounding left of a zero.
_ROUNDING_ERROR = 1e-6
_COMPUTED = ContextVar("computed", default=False)


@contextmanager
def computed(is_computed: bool = True) -> Iterator[None]:
    """In this block a float is known to be SI, so it is never taken for a forgotten unit.

    Its limits still hold. An int or a text was typed wherever it stands, and is doubted as ever.
    """
    token = _COMPUTED.set(is_computed)
    try:
        yield
    finally:
        _COMPUTED.reset(token)


def _item_number(index: int) -> str:
    return f"item {index + 1}"


@dataclass(frozen=True)
class Kind:
    """A physical quantity with its SI unit and the magnitudes that make sense for it.

    A bare number, which has no unit, is SI. It is refused above `largest_bare`, and below
    `smallest_bare` if a person typed it: a fit or a stored file may well hold a few hertz.
    """

    name: str
    unit: str
    example: str
    smallest: float = 0.0
    largest: float = math.inf
    signed: bool = True
    zero: bool = True
    largest_bare: float = math.inf
    likely_units: tuple[str, ...] = ()
    smallest_bare: float = 0.0
    per_volt: bool = False
    peak_to_peak: bool = False

    def parse(self, value: Any) -> float:
        """The SI number for a number or a text; InputError if it is not this kind of quantity."""
        return self._parse(value, typed=isinstance(value, str))

    def parse_typed(self, value: Any) -> float:
        """As `parse`, for a step or an option, where a short number such as 1.5 was typed too."""
        short = type(value) is int or (
            isinstance(value, float)
            and not isinstance(value, np.floating)
            and value == float(f"{value:.6g}")
        )
        return self._parse(value, typed=short or isinstance(value, str))

    def parse_all(
        self,
        values: Iterable[Any],
        name_of_item: Callable[[int], str] = _item_number,
        *,
        typed: bool = True,
    ) -> tuple[float, ...]:
        """A sweep, whose bare numbers are judged together. Without `typed`, they are just SI."""
        items = values.tolist() if isinstance(values, np.ndarray) else list(values)
        numbers, bare = self._read_all(items, name_of_item)
        sizes = np.abs(numbers)
        possible = np.isfinite(numbers) & (self.signed | (numbers >= 0))
        possible &= np.where(sizes, (self.smallest <= sizes) & (sizes <= self.largest), self.zero)
        for index in np.flatnonzero(~possible)[:1].tolist():
            with located(name_of_item(index)):
                self.parse(items[index])
        if typed and (doubtful := self._doubtful_among(numbers[bare])) is not None:
            index = int(np.flatnonzero(bare)[doubtful])
            with located(name_of_item(index)):
                raise self._without_unit(numbers[index])
        return tuple(numbers.tolist())

    def parse_range(self, start: Any, stop: Any, points: int) -> tuple[float, ...]:
        """Evenly spaced values, judged as the list of them would be."""
        name_of_end = ("start", "stop").__getitem__
        ends, bare = self._read_all([start, stop], name_of_end)
        self.parse_all([start, stop], name_of_end, typed=not bare.all())
        values = np.linspace(ends[0], ends[1], points)
        if bare.all() and (doubtful := self._doubtful_among(values)) is not None:
            raise self._without_unit(values[doubtful])
        return tuple(values.tolist())

    def written(self, value: float) -> float | str:
        """For a file: the number, or exact text with the unit if the bare one might be refused."""
        is_plain = self._in_range(value) and not self._is_doubtful(value, typed=True)
        return value if is_plain else self._with_unit(value)

    def written_all(self, values: Iterable[float]) -> list[float] | list[str]:
        """The inverse of `parse_all`."""
        numbers = np.fromiter(values, float)
        if self._doubtful_among(numbers) is None:
            return numbers.tolist()
        return list(map(self._with_unit, numbers.tolist()))

    def show(self, value: float) -> str:
        return show(value, self.unit)

    def scale_of(self, unit: str) -> float | None:
        """How many SI units one `unit` is, or None if it is not a unit of this quantity."""
        if unit in self.likely_units and unit in _LONG_TIMES:
            return _LONG_TIMES[unit]
        if unit == "Grad":  # German for degrees, and never gigaradians
            return None
        if self.per_volt and "/" in unit:
            top, bottom = unit.split("/", 1)
            size, volts = _scale(top or "?", self.unit), _scale(bottom or "?", "V")
            return unit_text.ratio(size, volts) if size and volts else None
        return _scale(_PEAK_TO_PEAK.sub("", unit) if self.peak_to_peak else unit, self.unit)

    def _parse(self, value: Any, typed: bool) -> float:
        number, bare = self._read(value)
        if not math.isfinite(number):
            raise self._refusal(value, "it must be finite")
        if (number < 0 and not self.signed) or (number == 0 and not self.zero):
            raise self._refusal(value, "it must " + ("not be negative" if self.zero else "be > 0"))
        if bare and self._is_doubtful(number, typed):
            if not (isinstance(value, float) and _COMPUTED.get()):
                raise self._without_unit(number)
        elif bare and not self._in_range(number):
            raise self._without_unit(number)
        if not self._in_range(number):
            low, high = self.show(self.smallest), self.show(self.largest)
            raise self._refusal(value, f"its size must be between {low} and {high}")
        return number

    def _read(self, value: Any) -> tuple[float, bool]:
        """The SI number, and whether it was bare."""
        parts = unit_text.number_and_unit(value, is_angle=self.unit == "rad")
        if parts is None:
            raise self._refusal(value, _why_no_number(value))
        number, unit = parts
        if not unit:
            return number, True
        if (scale := self.scale_of(unit)) is None:
            raise self._refusal(value, self.why_not_in(unit))
        return unit_text.scaled(number, scale), False

    def why_not_in(self, unit: str) -> str:
        """The reason, for a unit that `scale_of` does not know."""
        if self.unit == "Hz" and _MILLIHERTZ.match(unit):
            return "mHz is millihertz. Write MHz, or give it in Hz"
        if (self.unit == "V" or self.per_volt) and _PEAK_TO_PEAK.search(unit):
            return "Vpp is peak to peak, but these volts count from 0 V, which is half of that"
        return f"{unit!r} is not a unit for it"

    def _read_all(
        self, items: list[Any], name_of_item: Callable[[int], str]
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        if all(issubclass(each, float) for each in set(map(type, items))):
            return np.array(items, dtype=float), np.ones(len(items), dtype=bool)
        read: list[tuple[float, bool]] = []
        try:
            read.extend(map(self._read, items))
        except InputError:
            with located(name_of_item(len(read))):
                raise
        numbers, bare = np.array(read).T
        return numbers, bare.astype(bool)

    def _in_range(self, number: float) -> bool:
        return number == 0 or self.smallest <= abs(number) <= self.largest

    def _is_doubtful(self, number: float, typed: bool) -> bool:
        """Whether a bare number was probably meant in another unit."""
        size = abs(number)
        if self.unit == "rad":
            return bool(_like_degrees(size))
        return size > self.largest_bare or (typed and _ROUNDING_ERROR < size < self.smallest_bare)

    def _doubtful_among(self, numbers: NDArray[np.float64]) -> int | None:
        """The index of the bare number that gives a whole sweep away, if there is one."""
        sizes = np.abs(numbers)
        if not sizes.size:
            return None
        if self.unit == "rad":
            if _climbs_in_radians(sizes):
                return None
            sizes = sizes * _like_degrees(sizes)
        index = int(np.argmax(sizes))
        return index if self._is_doubtful(sizes[index], typed=True) else None

    def _with_unit(self, value: float) -> str:
        return f"{float(value)!r} {self.unit}"

    def _without_unit(self, number: float) -> InputError:
        fitting = (u for u in self.likely_units if self._in_range(number * (self.scale_of(u) or 1)))
        meant, as_read = next(fitting, None), f"{number:g} {self.unit}".rstrip()
        possible = self._in_range(number)
        return InputError(
            f"{number:g} has no unit, so it means {as_read}, which is "
            f"{'unlikely' if possible else 'absurd'} for {self.name}. "
            + (f"Did you mean '{number:g} {meant}'?" if meant else f"Write '{self.example}'.")
            + (f" If not, write '{as_read}'." if possible else "")
        )

    def _refusal(self, value: Any, need: str) -> InputError:
        return InputError(f"{quoted(value)} is not {self.name}: {need}. Example: '{self.example}'.")


def _like_degrees(size: Any) -> Any:
    """Computed phases are large too, but never as round as 15, 22.5 or 90."""
    return (size >= 15) & (size % 2.5 == 0)


def _climbs_in_radians(sizes: NDArray[np.float64]) -> bool:
    """A sweep from 0 that resolves each of a few turns passes round numbers on its way."""
    steps = np.diff(np.sort(sizes), prepend=0)
    return bool(steps.max() <= math.pi / 2 and sizes.max() < 10 * math.tau and sizes.max() != 45)


def _why_no_number(value: Any) -> str:
    if isinstance(value, str) and re.search(r"\d,\d", value):
        return "it must be a number with no comma in it. Decimals follow a point"
    return "it must be a number, with or without a unit"


@lru_cache(maxsize=256)
def _scale(unit: str, si_unit: str) -> float | None:
    if not unit:
        return 1.0
    if unit.lower() in _PLAIN_UNITS.get(si_unit, {}):
        return _PLAIN_UNITS[si_unit][unit.lower()]
    if si_unit == "/Hz":
        top, _, bottom = unit.partition("/")
        share, hertz = _scale(top.strip(), ""), _scale(bottom.strip() or "?", "Hz")
        return unit_text.ratio(share, hertz) if share and hertz else None
    if unit.isupper() and si_unit in ("s", "V", "rad"):  # nobody means megaseconds by `MS`
        unit = unit.lower()
    unit = unit_text.plain_spelling(unit)
    for symbol in ("S/s", "Sa/s", "Hz") if si_unit == "S/s" else (si_unit,):
        if symbol and unit.lower().endswith(symbol.lower()):
            prefix = unit[: -len(symbol)]
            if symbol == "Hz" and unit.islower():  # nobody means millihertz by `mhz`
                prefix = {"m": "M", "g": "G"}.get(prefix, prefix)
            prefix = {"K": "k", "N": "n", "U": "u"}.get(prefix, prefix)
            if prefix in PREFIXES and (prefix, symbol) != ("m", "Hz"):
                return PREFIXES[prefix]
    return None


def parse_in(value: Any, unit: str) -> float:
    """A value for any QCoDeS parameter, in its `unit`, as a bare number is taken to be."""
    parts = unit_text.number_and_unit(value, is_angle=unit_text.is_angle(unit))
    if parts is None:
        raise InputError(f"received {quoted(value)}, but {_why_no_number(value)}.")
    number, given = parts
    scale = unit_text.conversion(given, unit) if given else 1.0
    if scale is None:
        wanted = f"is in {unit}" if unit else "has no unit"
        raise InputError(
            f"received {quoted(value)}, but the parameter {wanted}, and {given!r} does not convert "
            "to that. Check the unit and its capitals, or give a bare number."
        )
    if not math.isfinite(number * scale):
        raise InputError(f"received {quoted(value)}, but it must be finite.")
    return unit_text.scaled(number, scale)


def show(value: float, unit: str, digits: int = 4) -> str:
    """An SI value as people write it, in ASCII: `50 ns`, `-260 MHz`, `90 deg`."""
    if unit == "rad":
        rounded = float(f"{math.degrees(value):.{digits}g}")
        return f"{rounded:.{max(digits, 4)}g} deg"  # 120 to two digits, and not 1.2e+02
    if unit == "/Hz":
        return f"{value * 1e8:.{digits}g} %/MHz"
    if unit in ("", "%") or not math.isfinite(value):
        return f"{value:.{digits}g} {unit}".rstrip()
    return str(Quantity(value, unit).render(prec=digits - 1))


def show_with_error(value: float, error: float, unit: str) -> str:
    """`1.2034 MHz +- 8.1 kHz`: as many digits as the error justifies."""
    digits = 4
    if value and 0 < error < math.inf and math.isfinite(value):
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{show(value, unit, min(max(digits, 2), 12))} +- {show(error, unit, 2)}"


def whole_number(value: Any, smallest: int, largest: int) -> int:
    """An integer from a file or an argument, where `1e3` and `1000.0` are 1000 too."""
    if isinstance(value, str | PointedNumber):
        text = str(value).strip()
        digits = text.replace(".", "")
        if POINT_FOR_THOUSANDS.fullmatch(text) and float(digits) <= largest:
            raise InputError(
                f"the point in {text} may mark thousands or decimals. Write a whole number with "
                f"no point, such as {digits}."
            )
        if re.search(r"\d,\d", text):
            raise InputError(f"received {quoted(text)}. Write a whole number with no comma in it.")
    try:
        number = NUMBER.parse(value)
    except InputError:
        number = math.nan
    if not (smallest <= number <= largest and number.is_integer()):
        raise InputError(
            f"received {quoted(value)}, but a whole number from {smallest:,} to {largest:,} "
            "is needed."
        )
    return int(number)


_POSITIVE: dict[str, Any] = {"signed": False, "zero": False}
_MEGAHERTZ = ("MHz", "kHz")
_RARELY_HERTZ: dict[str, Any] = {"likely_units": _MEGAHERTZ, "smallest_bare": 1e3}
_PER_VOLT: dict[str, Any] = {"per_volt": True, "likely_units": ("MHz/V", "kHz/V")}

NUMBER = Kind("a plain number", "", "0.5")
FACTOR = Kind("a positive factor", "", "1.02", **_POSITIVE)
FRACTION = Kind("a fraction", "", "5%", largest=1, signed=False, likely_units=("%",))
ANGLE = Kind("an angle", "rad", "90 deg", largest=1e9, likely_units=("deg",))
VOLTAGE = Kind("a voltage", "V", "250 mV", largest=20, likely_units=("mV",))
VOLTAGE_SPAN = replace(VOLTAGE, **_POSITIVE)
PEAK_TO_PEAK = replace(
    VOLTAGE_SPAN, name="a peak-to-peak voltage", example="0.5 Vpp", peak_to_peak=True
)
DURATION = Kind("a pulse duration", "s", "50 ns", 1e-11, 1e-2, likely_units=("ns",), **_POSITIVE)
DELAY = Kind(
    "a delay", "s", "4 us", 0, 100, signed=False, largest_bare=0.1, likely_units=("ns", "us")
)
LAB_TIME = Kind("a time", "s", "10 min", 0, 1e8, signed=False, likely_units=("s", "min", "h"))
SKEW = Kind("a channel delay", "s", "2 ns", 0, 1e-4, likely_units=("ns",))
LIFETIME = Kind(
    "a coherence time", "s", "50 us", 1e-9, 1e4, largest_bare=1, likely_units=("us",), **_POSITIVE
)
OFFSET = Kind("a frequency offset", "Hz", "1 MHz", 0, 1e11, **_RARELY_HERTZ)
WIDTH = Kind("a frequency range", "Hz", "4 MHz", 100, 1e11, signed=False, **_RARELY_HERTZ)
RABI = Kind("a Rabi frequency", "Hz", "27 MHz", 1e3, 1e11, likely_units=_MEGAHERTZ, **_POSITIVE)
RABI_PER_VOLT = replace(RABI, name="a Rabi frequency per volt", example="350 MHz/V", **_PER_VOLT)
OFFSET_PER_VOLT = Kind("a frequency shift per volt", "Hz", "-1 GHz/V", 1e3, 1e11, **_PER_VOLT)
GAIN_SLOPE = Kind("a gain slope", "/Hz", "0.8 %/MHz", 0, 1e-6, likely_units=("%/MHz",))
CARRIER = Kind(
    "a carrier frequency", "Hz", "5 GHz", 1e5, 1e12, signed=False, likely_units=("GHz", "MHz")
)
BANDWIDTH = Kind("a bandwidth", "Hz", "300 MHz", 1e4, 1e12, likely_units=_MEGAHERTZ, **_POSITIVE)
ANHARMONICITY = Kind(
    "an anharmonicity", "Hz", "-260 MHz", 1e5, 1e11, zero=False, likely_units=_MEGAHERTZ
)
RATE = Kind(
    "a sample rate", "S/s", "2.5 GS/s", 1e4, 1e13, likely_units=("GS/s", "MS/s"), **_POSITIVE
)
