"""The emulated models, and a card's settings in the vendor's own codes."""

from dataclasses import dataclass, field
from typing import NamedTuple

INTERNAL_CLOCK, LOCKED_CLOCK = 1, 7
AC, DC = 1, 2
MEGAOHM, FIFTY_OHM = 1, 2
EXTERNAL, DISABLED = 2, 3
RISING, FALLING = 1, 2
TRIGGER_ENABLE = 1
NPT, INTERLEAVED, FOOTERS = 0x200, 0x1000, 0x10000
INPUT_RANGES = {2: 0.04, 5: 0.1, 6: 0.2, 7: 0.4, 10: 1.0, 11: 2.0, 12: 4.0}
TRIGGER_RANGES = {0: 5.0, 1: 1.0, 2: 5.0, 3: 2.5}
# In MS/s.
RATES = {20: 1, 24: 2, 26: 5, 28: 10, 30: 20, 34: 50, 36: 100, 40: 200, 43: 250, 48: 500}
RATES |= {50: 800, 53: 1000, 55: 1200, 58: 1500, 61: 1800, 63: 2000}


class Board(NamedTuple):
    """A card that `streams` has no memory, and always interleaves its inputs."""

    kind: int
    bits: int
    record_step: int
    firmware: tuple[int, int]
    streams: bool
    has_footers: bool = True


BOARDS = {
    "ATS9360": Board(25, 12, 128, (21, 7), streams=True),
    "ATS9373": Board(29, 12, 128, (30, 4), streams=True),
    "ATS9870": Board(13, 8, 64, (14, 0), streams=False, has_footers=False),
}


class Input(NamedTuple):
    coupling: int = AC
    full_scale: float = 4.0
    impedance: int = MEGAOHM
    is_filtered: bool = True


class Engine(NamedTuple):
    source: int
    slope: int
    level: int


@dataclass
class State:
    """It begins as another experiment left it."""

    rate: float = 1e8
    inputs: dict[int, Input] = field(default_factory=lambda: {1: Input(), 2: Input()})
    engines: tuple[Engine, ...] = (Engine(0, FALLING, 200),)
    trigger_range: float = 5.0
    delay: int = 4096
    timeout_ticks: int = 100
    aux_mode: int = TRIGGER_ENABLE
    is_signed: bool = True
    is_packed: bool = True
    registers: dict[int, int] = field(default_factory=dict)
    samples: int = 8192

    @property
    def holds_off(self) -> bool:
        return bool(self.registers.get(58, 0) >> 26 & 1)


class Transfer(NamedTuple):
    """What AlazarBeforeAsyncRead was told."""

    channels: tuple[int, ...]
    samples: int
    per_buffer: int
    records: int
    flags: int

    @property
    def samples_per_clock(self) -> int:
        return 16 // len(self.channels)
