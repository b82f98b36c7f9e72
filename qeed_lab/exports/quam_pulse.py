"""The pulse that QuAM is given. Saved machines name this class, so it stays in this module."""

from collections import UserList
from dataclasses import fields
from typing import Any

import numpy as np
from quam.components.pulses import Pulse
from quam.core import quam_dataclass

from qeed_lab.pulses.shapes import Complexes


@quam_dataclass
class SampledPulse(Pulse):
    """QuAM's own `WaveformPulse` is compressed to 1e-4, and has the wrong length at 2 GS/s."""

    waveform_I: list[float]
    waveform_Q: list[float]
    max_allowed_error: float

    def waveform_function(self) -> Complexes:
        return np.array(self.waveform_I) + 1j * np.array(self.waveform_Q)

    def apply_to_config(self, config: dict[str, Any]) -> None:
        super().apply_to_config(config)
        if self.channel is not None:
            for waveform in config["pulses"][self.pulse_name]["waveforms"].values():
                config["waveforms"][waveform]["max_allowed_error"] = self.max_allowed_error


def resolved_copy(pulse: Pulse) -> Pulse:
    """With values in place of references, which may lead to operations that are to be replaced."""
    values = {each.name: getattr(pulse, each.name) for each in fields(pulse) if each.init}
    lists = {key: list(value) for key, value in values.items() if isinstance(value, UserList)}
    return type(pulse)(**values | lists | {"id": None})
