"""A value that is set and read back, with its range and its state after *RST."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qeed_lab.simulator.emulators.scpi import CommandTable
from qeed_lab.simulator.emulators.scpi.arguments import within
from qeed_lab.simulator.emulators.scpi.headers import Converter, Reply
from qeed_lab.simulator.emulators.tektronix.device import TektronixDevice

Rule = Callable[..., Any]
"""Takes the device, the value and the suffixes, and gives the value to store or refuses it."""


@dataclass(frozen=True)
class Setting:
    """The suffixes in `pattern` are the channel, then the marker. All channels see a shared one.

    `default` is a value, or a function of the device.
    """

    pattern: str
    default: Any
    rule: Rule | None
    shared: bool
    coupled_by: "Setting | None" = None
    """While that is ALL or PAIR, a value also goes to all other channels, or to the pair's."""

    def value(self, device: TektronixDevice[Any], *suffixes: int) -> Any:
        return device.changed_settings.get(self._key(device, suffixes), self._default(device))

    def write(self, device: TektronixDevice[Any], *suffixes_and_value: Any) -> None:
        suffixes, value = suffixes_and_value[:-1], suffixes_and_value[-1]
        self._key(device, suffixes)  # a wrong suffix is refused before a wrong value
        stored = self.rule(device, value, *suffixes) if self.rule else value
        self.store(device, stored, *suffixes)
        coupling = self.coupled_by.value(device) if self.coupled_by else None
        for channel in range(1, device.channel_count + 1) if coupling in ("ALL", "PAIR") else ():
            if coupling == "ALL" or (channel + 1) // 2 == (suffixes[0] + 1) // 2:
                self.store(device, stored, channel)

    def store(self, device: TektronixDevice[Any], stored: Any, *suffixes: int) -> None:
        key = self._key(device, suffixes)
        # Defaults are not stored, so that equal states compare equal whatever their history.
        if stored == self._default(device):
            device.changed_settings.pop(key, None)
        else:
            device.changed_settings[key] = stored

    def _default(self, device: TektronixDevice[Any]) -> Any:
        return self.default(device) if callable(self.default) else self.default

    def _key(
        self, device: TektronixDevice[Any], suffixes: tuple[int, ...]
    ) -> tuple[str | int, ...]:
        if suffixes:
            device.check_channel(suffixes[0])
        for marker in suffixes[1:]:
            within(marker, 1, device.marker_count, "the marker", -114)
        return (self.pattern,) if self.shared else (self.pattern, *suffixes)


class SettingTable(CommandTable):
    """`show` writes a real number as this model does in its replies."""

    def __init__(self, show: Callable[[float], str]) -> None:
        super().__init__()
        self._show = show

    def setting(
        self,
        pattern: str,
        convert: Converter,
        default: Any,
        rule: Rule | None = None,
        *,
        shared: bool = False,
        coupled_by: Setting | None = None,
    ) -> Setting:
        """Add the command that sets it, and its query."""
        setting = Setting(pattern, default, rule, shared, coupled_by)

        @self.add(pattern + "?")
        def read(device: TektronixDevice[Any], *suffixes: int) -> Reply:
            value = setting.value(device, *suffixes)
            return self._show(value) if isinstance(value, float) else value

        self.add(pattern, convert)(setting.write)
        return setting


def between(low: float, high: float, digits: int = 300) -> Rule:
    """The value is rounded in silence to `digits` decimal places."""
    return lambda device, value, *suffixes: round(within(value, low, high, "the value"), digits)
