"""What a plan tells its fit, as a typed record that is saved in `Measurement.options`."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, ConfigDict, PlainSerializer

from qeed_lab.files.schema import Record
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.loading import pulse_from_data
from qeed_lab.runs.measurement import Measurement

SavedPulse = Annotated[
    Pulse,
    BeforeValidator(lambda pulse: pulse if isinstance(pulse, Pulse) else pulse_from_data(pulse)),
    PlainSerializer(Pulse.to_data),
]


class Facts(Record):
    """Each field is a saved key, so one that earlier runs lack needs a default.

    Several records share a measurement's options, so each ignores the others' keys.
    """

    model_config: ClassVar[ConfigDict] = ConfigDict(extra="ignore", allow_inf_nan=True)

    @classmethod
    def of(cls, measurement: Measurement) -> Self:
        return cls.checked(measurement.options, f"the run's {measurement.routine}")

    def to_data(self) -> dict[str, Any]:
        """For a plan's `options`."""
        return self.model_dump(exclude_unset=True)


class OnPair(Facts):
    """`plan_of` saves these for every routine on a coupler."""

    coupler: str
    pair: tuple[str, str]


class ScanPulses(Facts):
    """The pulses of a plateau's scan, by their names in the column `pulse`."""

    pulses: dict[str, SavedPulse]


class InterleavedPulse(Facts):
    label: str
    pulse: SavedPulse
    drive_offset: float
    amplitude: float = 1.0


class Trials(Facts):
    """What each curve of a benchmark interleaves, from the second curve on."""

    trials: tuple[InterleavedPulse, ...] = ()
