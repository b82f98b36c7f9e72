"""A setting that a driver wants, and the messages that set it and read it back."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from qeed_lab.instruments.output_settings import Leftover, OutputSetting
from qeed_lab.instruments.scpi.link import ScpiLink

# A trigger input's threshold may read back in steps of 0.1 V, rounded either way.
TRIGGER_TOLERANCE = 0.099
_SWITCH_WORDS = {"1": "ON", "0": "OFF"}


class Setting(NamedTuple):
    """`value` is a number, or a keyword in its short form. `selector` is a last argument.

    `spelt` is sent in place of the value, where that differs from how it reads back. A number is
    always sent exactly, and may read back off by `tolerance`.
    """

    header: str
    value: float | str
    tolerance: float = 0.0
    selector: str = ""
    spelt: str = ""

    @property
    def command(self) -> str:
        return f"{self.header} {self.spelt or self.value},{self.selector}".removesuffix(",")

    def read(self, link: ScpiLink) -> float | str:
        query = f"{self.header}? {self.selector}".rstrip()
        return link.ask(query).upper() if isinstance(self.value, str) else link.ask_number(query)

    def matches(self, found: float | str) -> bool:
        if isinstance(self.value, str):
            return _SWITCH_WORDS.get(str(found), str(found)).startswith(self.value)
        return math.isclose(float(found), self.value, rel_tol=1e-12, abs_tol=self.tolerance)


Need = tuple[OutputSetting, Setting]


def need(
    row: OutputSetting, value: float | str, channel: int = 0, marker: int = 0, **details: Any
) -> Need:
    """`details` are further fields of the Setting."""
    return row, Setting(row.name.format(n=channel, m=marker), value, **details)


def leftovers(link: ScpiLink, needs: Iterable[Need]) -> Iterator[Leftover]:
    """Read each setting, and give those that are not as needed."""
    for row, setting in needs:
        if not setting.matches(found := setting.read(link)):
            yield Leftover(row, setting.header, _shown(found), _shown(setting.value))


def _shown(value: float | str) -> str:
    return _SWITCH_WORDS.get(value, value) if isinstance(value, str) else f"{value:.10g}"
