"""A Rohde & Schwarz SGS100A, as far as QCoDeS's stock driver talks to it."""

from typing import Any

from qeed_lab.simulator.emulators.scpi import COMMON_COMMANDS, CommandTable, ScpiInstrument
from qeed_lab.simulator.emulators.scpi.arguments import boolean, number, within
from qeed_lab.simulator.emulators.scpi.headers import Converter
from qeed_lab.simulator.emulators.scpi.parsing import Argument, Bare

_COMMANDS = CommandTable(COMMON_COMMANDS)
_FREQUENCY, _POWER, _OUTPUT = "SOURce:FREQuency", "SOURce:POWer", "OUTPut:STATe"
# The share by which the frequency is off while the reference that it listens for is missing.
_UNLOCKED = 1e-4


def _word(argument: Argument) -> str:
    return argument.text if isinstance(argument, Bare) else ""


# By header: how to read the argument, and the value after a reset.
_SETTINGS: dict[str, tuple[Converter, Any]] = {
    _FREQUENCY: (lambda given: within(number(given), 1e6, 12.75e9, "the frequency"), 1e9),
    _POWER: (lambda given: within(number(given), -120, 25, "the power"), -30.0),
    _OUTPUT: (boolean, False),
    **dict.fromkeys(("IQ:STAT", "SOUR:PULM:STAT", "SOUR:IQ:IMP:STAT"), (boolean, False)),
    **dict.fromkeys(
        (
            f"SOUR:{key}"
            for key in ("PHAS", "IQ:IMP:LEAK:I", "IQ:IMP:LEAK:Q", "IQ:IMP:IQR", "IQ:IMP:QUAD")
        ),
        (number, 0.0),
    ),
    **dict.fromkeys(
        (f"SOUR:PULM:{key}" for key in ("DEL", "DOUB:DEL", "DOUB:WIDT", "PER", "WIDT")),
        (number, 1e-6),
    ),
    **dict.fromkeys(("SOUR:PULM:SOUR", "SOUR:ROSC:SOUR", "SOUR:LOSC:SOUR"), (_word, "INT")),
    **dict.fromkeys(("SOUR:ROSC:OUTP:FREQ", "SOUR:ROSC:EXT:FREQ"), (_word, "10MHz")),
    **dict.fromkeys(
        ("SOUR:PULM:POL", "SOUR:PULM:TRIG:EXT:GATE:POL", "SOUR:OPMode"), (_word, "NORM")
    ),
    "CONN:REFL:OUTP": (_word, "REF"),
    "CONN:TRIG:OMOD": (_word, "SVAL"),
    "SOUR:PULM:MODE": (_word, "SING"),
    "SOUR:PULM:TRIG:EXT:IMP": (_word, "G50"),
    "SOUR:PULM:TRIG:EXT:SLOP": (_word, "POS"),
    "SOUR:PULM:TRIG:MODE": (_word, "AUTO"),
}


class SGS100AEmulator(ScpiInstrument):
    """It starts as after a reset: off, at 1 GHz and -30 dBm.

    `reference` is the frequency at its reference input. Its other inputs have no signal, so I/Q
    modulation, pulse gating or an external LO leaves no carrier.
    """

    def __init__(self) -> None:
        super().__init__(_COMMANDS)
        self.values = {header: default for header, (_, default) in _SETTINGS.items()}
        self.reference: str | None = "10MHz"

    def output(self) -> tuple[float, float | None]:
        """The frequency, and the power in dBm or None without a carrier."""
        with self.lock:
            now = dict(self.values)
        is_dark = now["IQ:STAT"] or now["SOUR:PULM:STAT"] or now["SOUR:LOSC:SOUR"].upper() != "INT"
        has_reference = now["SOUR:ROSC:EXT:FREQ"].upper() == str(self.reference).upper()
        is_locked = now["SOUR:ROSC:SOUR"].upper() == "INT" or has_reference
        frequency = now[_FREQUENCY] * (1 if is_locked else 1 + _UNLOCKED)
        return frequency, now[_POWER] if now[_OUTPUT] and not is_dark else None


def _add(header: str, converter: Converter) -> None:
    @_COMMANDS.add(header, converter)
    def write(source: SGS100AEmulator, value: Any) -> None:
        source.values[header] = value

    @_COMMANDS.add(f"{header}?")
    def read(source: SGS100AEmulator) -> str:
        value = source.values[header]
        return str(int(value) if isinstance(value, bool) else value)


for _header, (_converter, _) in _SETTINGS.items():
    _add(_header, _converter)


@_COMMANDS.add("*IDN?")
def _identify(source: SGS100AEmulator) -> str:
    return "Rohde&Schwarz,SGS100A,emulated,0"


@_COMMANDS.add("*RST")
def _reset(source: SGS100AEmulator) -> None:
    source.values = SGS100AEmulator().values
