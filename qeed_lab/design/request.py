"""What a design is asked to do."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from qeed_lab import units
from qeed_lab.errors import InputError, located
from qeed_lab.files.schema import Measured, Record, whole
from qeed_lab.pulses import Gate, NoiseSpectrum
from qeed_lab.pulses.line_response import load_line_response
from qeed_lab.pulses.noise import EchoExponent, decay_error
from qeed_lab.pulses.pair_gates import pair_gate

MOST_HARMONICS = 24
# Noise that goes through less of a cycle in a pulse is static, and is treated to all orders.
_STATIC_CYCLES = 0.003


class Request(Record):
    gate: Annotated[Gate, PlainValidator(Gate.parse)]
    duration: Annotated[float | None, Measured(units.DURATION)] = None
    max_rabi: Annotated[float | None, Measured(units.RABI)] = None
    detuning: Annotated[float | None, Measured(units.WIDTH)] = None
    amplitude_error: Annotated[float | None, Measured(replace(units.FRACTION, largest=0.5))] = None
    anharmonicity: Annotated[float | None, Measured(units.ANHARMONICITY)] = None
    threshold: Annotated[float, Measured(units.FRACTION), Field(ge=1e-12, le=0.1)] = 1e-4
    protocol: Literal["first-order", "second-order", "extended", "all-axes"] | None = None
    form: Literal["single-axis", "x-y", "amplitude-phase"] | None = None
    harmonics: Annotated[int | None, whole(0, MOST_HARMONICS)] = None
    bandwidth: Annotated[float | None, Measured(units.BANDWIDTH)] = None
    non_negative: bool = False
    virtual_z: bool | None = None
    rate: Annotated[float | None, Measured(units.RATE)] = None
    line_response: Annotated[Any, PlainValidator(lambda v: v and load_line_response(v))] = None
    if_frequency: Annotated[float, Measured(units.OFFSET)] = 0.0
    frequency_noise: Annotated[float | None, Measured(units.WIDTH)] = None
    amplitude_noise: Annotated[float | None, Measured(replace(units.FRACTION, largest=0.2))] = None
    noise_spectrum: NoiseSpectrum | None = None
    t1: Annotated[float | None, Measured(units.LIFETIME)] = None
    t2: Annotated[float | None, Measured(units.LIFETIME)] = None
    t2_exponent: EchoExponent = None

    zz: Annotated[float | None, Measured(units.OFFSET)] = None
    pair_gate: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _as_one_qubit(cls, data: Any) -> Any:
        """A two-qubit gate is a rotation between 01 and 10, by a drive that has no phase."""
        if not isinstance(data, dict) or (gate := pair_gate(data.get("gate"))) is None:
            return data
        if (
            data.get("anharmonicity")
            or data.get("zz")
            or data.get("form") not in (None, "single-axis")
        ):
            raise InputError(
                f"a pulse for {gate.name} is real, and takes no anharmonicity or zz. "
                "Only iSWAP is shaped for transmons."
            )
        real = {
            "form": "single-axis",
            "non_negative": gate.by_exchange or data.get("non_negative", False),
        }
        return {**data, **real, "gate": gate.rotation, "pair_gate": gate.name}

    @classmethod
    def asked(cls, options: dict[str, Any]) -> Self:
        """From a caller's options, each of which must have an effect."""
        for name in ("zz", "if_frequency"):
            if options.get(name) is not None:
                with located(name):
                    units.OFFSET.parse_typed(options[name])
        request = cls.checked(options)
        has_threshold = request.has_range or (request.follows_paper and request.anharmonicity)
        if "threshold" in options and not has_threshold:
            raise InputError(
                "a threshold applies to a range (detuning, amplitude_error, zz), or to the paper's "
                "protocol on a transmon. Leave it out."
            )
        if request.if_frequency and request.line_response is None:
            raise InputError(
                "if_frequency applies only with a line_response. Give both or neither."
            )
        if request.t2_exponent and not request.t2:
            raise InputError("t2_exponent applies only with a t2. Give both or neither.")
        return request

    @property
    def takes_start(self) -> bool:
        """Whether an earlier design can be the search's first guess."""
        if self.follows_paper:
            return self.chosen_form != "amplitude-phase"
        return self.has_range and self.duration is not None

    @property
    def centre(self) -> float:
        """The drive is at the qubit's frequency with its neighbour in state 0, and 1 adds `zz`."""
        return (self.zz or 0.0) / 2

    @property
    def reach(self) -> float:
        """The detuning to withstand on each side of `centre`."""
        return (self.detuning or 0.0) + abs(self.zz or 0.0) / 2

    @property
    def has_range(self) -> bool:
        return any(value is not None for value in (self.detuning, self.amplitude_error, self.zz))

    @property
    def has_noise(self) -> bool:
        given = (self.frequency_noise, self.amplitude_noise, self.noise_spectrum, self.t1, self.t2)
        return any(value is not None for value in given)

    @property
    def spectrum(self) -> NoiseSpectrum:
        """The frequency noise. An echo time stands for a spectrum only where none is given."""
        return self.noise_spectrum or NoiseSpectrum.from_times(
            self.t1, self.t2, None, self.t2_exponent
        )

    def static_noise(self, duration: float) -> float:
        """The standard deviation in Hz of the detuning that stays the same through a pulse.

        `frequency_noise` and the slow part of the spectrum are one noise, so the larger counts.
        """
        fast = self.fast_noise(duration)
        slow = self.spectrum.lines(duration)[1].sum() - (
            fast.lines(duration)[1].sum() if fast else 0
        )
        return max(self.frequency_noise or 0.0, math.sqrt(max(slow, 0.0)))

    def fast_noise(self, duration: float) -> NoiseSpectrum | None:
        """The rest of the spectrum's power law."""
        spectrum = self.spectrum
        lowest = max(spectrum.lowest, _STATIC_CYCLES / duration)
        if not spectrum.at_1hz or lowest >= (spectrum.cutoff or math.inf):
            return None
        rest = {"static": 0.0, "drift": 0.0, "white": 0.0, "lowest": lowest}
        return spectrum.model_copy(update=rest)

    def decay_error(self, duration: float) -> float:
        """The 1 - F that no pulse of this duration can remove."""
        return decay_error(duration, self.t1, self.spectrum)

    @property
    def follows_paper(self) -> bool:
        return not (self.has_range or self.has_noise)

    @property
    def chosen_form(self) -> str:
        simple = self.follows_paper and self.protocol != "all-axes" and self.anharmonicity is None
        single = self.non_negative or (simple and not self.gate.axis[2])
        return self.form or ("single-axis" if single else "x-y")

    @model_validator(mode="after")
    def _check(self) -> Self:
        form = self.chosen_form
        for clash, message in (
            (
                self.has_range + self.has_noise + bool(self.protocol) > 1,
                "ask one question: a range (detuning, amplitude_error), or noise (frequency_noise, "
                "amplitude_noise, noise_spectrum, t1, t2), or a protocol of the paper.",
            ),
            (
                self.follows_paper and not (self.duration or self.max_rabi),
                "give a duration, or a max_rabi.",
            ),
            (
                self.follows_paper and self.anharmonicity and not self.duration,
                "on a transmon, the paper's protocol needs a duration.",
            ),
            (
                not self.follows_paper and not self.max_rabi,
                "give max_rabi, the most drive allowed.",
            ),
            (
                form == "single-axis" and (self.gate.axis[2] or self.protocol == "all-axes"),
                f"a single-axis drive cannot do this for {self.gate}. Use the form x-y.",
            ),
            (
                self.non_negative and (form != "single-axis" or self.anharmonicity),
                "a non-negative pulse has a single axis, and no anharmonicity.",
            ),
            (
                form == "amplitude-phase" and (not self.follows_paper or self.anharmonicity),
                "the amplitude-phase form is for the paper's protocol on two levels. Use x-y.",
            ),
            (
                self.virtual_z and (form != "x-y" or self.follows_paper),
                "virtual_z applies to a range or to noise, in the x-y form.",
            ),
            (self.line_response and not self.rate, "a line_response needs the AWG's rate as well."),
            (
                self.follows_paper and self.rate,
                "a rate applies to a range or to noise. Give a detuning, even one of 0.",
            ),
            (
                self.follows_paper and self.bandwidth and not self.duration,
                "a bandwidth needs a duration.",
            ),
            (self.t1 and self.t2 and self.t2 > 2 * self.t1, "t2 cannot be longer than twice t1."),
        ):
            if clash:
                raise InputError(message)
        return self
