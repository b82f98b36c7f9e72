"""A lab's own QCoDeS source, reached through the names that the station gives its parameters."""

from contextlib import AbstractContextManager, suppress
from typing import Any, NamedTuple

from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase

from qeed_lab.device.ports import POWER, SourceNames
from qeed_lab.errors import InputError, InstrumentError, as_instrument_error
from qeed_lab.instruments.lookup import parameter_named
from qeed_lab.units import CARRIER

# Drivers take different words for a switch.
_WORDS = {True: (True, "on", "ON", 1), False: (False, "off", "OFF", 0)}
_KINDS = {"frequency": CARRIER, "power": POWER}


class _Plain(NamedTuple):
    """The values that give a plain carrier. With `only_if`, it acts once that has that value."""

    values: tuple[str, ...]
    only_if: tuple[str, str] | None = None


# By the names in QCoDeS's stock drivers: the SGS100A's, and then the N51x1's, E8267C's, SG384's
# and HP 83650A's.
_PLAIN = {
    **dict.fromkeys(("IQ_state", "pulsemod_state"), _Plain(("off",))),
    **dict.fromkeys(("LO_source", "ref_osc_source"), _Plain(("INT",))),
    "IQ_impairments": _Plain(("off",), ("IQ_state", "on")),
    "pulsemod_source": _Plain(("EXT",), ("pulsemod_state", "on")),
    "pulsemod_polarity": _Plain(("NORM",), ("pulsemod_state", "on")),
    "ref_osc_external_freq": _Plain(("10MHz",), ("ref_osc_source", "EXT")),
    "auto_freq_ref": _Plain(("on",)),
    "pulse_modulation_source": _Plain(("external",), ("pulse_modulation", "on")),
    **dict.fromkeys(("pulse_modulation", "modulation_rf", "enable_modulation"), _Plain(("off",))),
    **dict.fromkeys(("amstatus", "fmstatus", "pulsestatus"), _Plain(("off",))),
    **dict.fromkeys(("freq_mode", "freqmode"), _Plain(("CW", "FIX"))),
}


class Source:
    """`frequency` is in Hz and `power` in dBm here, whatever unit the driver counts in."""

    def __init__(self, names: SourceNames) -> None:
        self.names = names

    @property
    def is_open(self) -> bool:
        return Instrument.exist(self.names.instrument.partition(".")[0])

    def read(self, role: str) -> float:
        parameter = self._parameter(role)
        with self._reporting(f"reading its {role}"):
            return float(parameter.get()) * self._scale(role)

    def check(self, role: str, value: float) -> None:
        try:
            self._parameter(role).validate(value / self._scale(role))
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.names.instrument} refuses that {role}: {error}") from error

    def write(self, role: str, value: float) -> None:
        self.check(role, value)
        with self._reporting(f"setting its {role}"):
            self._parameter(role).set(value / self._scale(role))

    def is_on(self) -> bool:
        return _same(self._get(str(self.names.switch)), True)

    def switch(self, on: bool) -> None:
        self._set(str(self.names.switch), on)

    def check_plain(self) -> None:
        """Refuse modulation, gating or a reference that the station does not state.

        A lab may rely on any of them, so they are not ours to switch off unasked.
        """
        stated, driver = self.names.settings, self._parameter("frequency").instrument
        for name, (values, only_if) in _PLAIN.items():
            acts = not only_if or _same(stated.get(only_if[0]), only_if[1])
            if acts and name in getattr(driver, "parameters", ()) and name not in stated:
                found = self._get(name)
                if not any(_same(found, each) for each in values):
                    raise InstrumentError(
                        f"{self.names.instrument}: {name} is {found}, which changes its carrier. "
                        f"Say what you need under the port's `source`: `settings: {{{name}: "
                        f"{values[0]}}}` for a plain carrier, or `{{{name}: {found}}}` to keep it."
                    )

    def prepare(self) -> None:
        """Set what the station states. After a refusal, nothing has changed."""
        stated = {k: self._spelt(k, v) for k, v in self.names.settings.items() if v is not None}
        self.check_plain()
        for name, value in stated.items():
            if not _same(self._get(name), value):
                self._set(name, value)

    def _get(self, name: str) -> Any:
        parameter = self._named(name)
        with self._reporting(f"reading its {name}"):
            return parameter.get()

    def _set(self, name: str, value: Any) -> None:
        word = self._spelt(name, value)
        with self._reporting(f"setting its {name}"):
            self._named(name).set(word)
        # Asking also waits for the command, which a bare write does not.
        if not _same(found := self._get(name), word):
            raise InstrumentError(
                f"{self.names.instrument} left its {name} at {found}, not {word}. Check its screen."
            )

    def _spelt(self, name: str, value: Any) -> Any:
        """The value in the words that the driver takes."""
        parameter = self._named(name)
        switch = (word for on, words in _WORDS.items() if _same(value, on) for word in words)
        for word in value, *switch, str(value).upper(), str(value).lower():
            with suppress(TypeError, ValueError):
                parameter.validate(word)
                return word
        raise InputError(
            f"{self.names.instrument} refuses {value!r} as its {name}. Use {parameter.vals}."
        )

    def _named(self, name: str, role: str = "setting") -> ParameterBase:
        return parameter_named(f"{self.names.instrument}.{name}", f"the source's {role}")

    def _parameter(self, role: str) -> ParameterBase:
        return self._named(getattr(self.names, role), role)

    def _scale(self, role: str) -> float:
        unit = getattr(self._parameter(role), "unit", "") or ""
        scale = _KINDS[role].scale_of(unit)
        if scale is None:
            raise InputError(
                f"the {role} of {self.names.instrument} is in {unit!r}, but needs "
                f"{_KINDS[role].unit}. Name another of its parameters."
            )
        return scale

    def _reporting(self, doing: str) -> AbstractContextManager[None]:
        return as_instrument_error(f"{self.names.instrument} failed while {doing}")


def _same(one: Any, other: Any) -> bool:
    """An instrument may answer 1 for on, and NORM for normal."""
    short, long = sorted(map(_word, (one, other)), key=len)
    return short == long or (len(short) > 2 and short.isalpha() and long.startswith(short))


def _word(value: Any) -> str:
    text = str(value).strip().lower()
    text = {"true": "1", "on": "1", "false": "0", "off": "0"}.get(text, text)
    with suppress(ValueError):
        return repr(float(text))
    return text
