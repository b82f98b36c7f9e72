"""What a lab's own calibration says of a qubit, and gates that are designed for it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.exports.gate_set import Output, checked_sign
from qeed_lab.exports.pi_pulse import PiPulse
from qeed_lab.units import ANHARMONICITY, DURATION, NUMBER, RABI, RABI_PER_VOLT, show

if TYPE_CHECKING:
    from qeed_lab.design import Design

KEPT = "_before_qeed"
"""Ends the name under which a lab's own gate stays in its stack when we replace it."""
# The DRAG that leaves no phase error is 0.5 under that which leaves no leakage, and 0.5 over none.
# The two signs of Q read 1 apart. So only a line's DRAG well under 0.5 has a single reading.
_MOST_LINE_DRAG = 0.35
# A DRAG that was not tuned for phase reads as the line's. That costs a gate up to half the square
# of that DRAG times peak / anharmonicity, which is 1e-4 at this product.
_HARMLESS_TILT = 0.014
# Of a given scale from the pi pulse's. 1% costs a gate 1.6e-4, and 10% is no drift.
_DOUBTED, _REFUSED = 0.01, 0.1
# The line's DRAG and the samples' means may raise a designed peak a little.
_HEADROOM = 0.95
# At a stronger drive a gate rests on matrix elements that the anharmonicity does not give.
_MOST_OF_ANHARMONICITY = 0.2
# Part of a threshold of 1e-4 is left for the errors of the lab's calibration.
_THRESHOLD = 3e-5
# Cycles of Rabi at the peak. A robust gate needs about 1.7, and a plain one 0.8.
_CYCLES = (1.0, 1.8, 2.1, 2.5, 3.0, 3.7, 4.6, 6.0)
# In turns over a plain gate: a detuning that such a gate may still withstand.
_PLAIN_TURNS = 0.003


@dataclass(frozen=True, kw_only=True)
class Drive:
    """What a stack shows of a qubit's drive. None is what it does not show."""

    output: Output
    pi_pulse: PiPulse | None = None
    image_frequency: float | None = None
    """Of the tone, if the line inverts."""
    anharmonicity: float | None = None
    inverted: bool | None = None
    line_drag: float | None = None
    rabi_per_unit: float | None = None

    def output_for(self, inverted: bool | None) -> Output:
        return replace(self.output, frequency=self.image_frequency) if inverted else self.output


@dataclass(frozen=True, kw_only=True)
class StackQubit:
    """A qubit as another stack's calibration has it. `read_qua` and its like make one."""

    output: Output
    """The grid, the limit and the free memory of its drive."""
    rabi_per_unit: float
    """The Rabi frequency in Hz at an amplitude of 1."""
    inverted: bool
    """Whether the tone falls as the controller's frequency rises."""
    anharmonicity: float | None
    """f12 - f01 in Hz, or None for two levels."""
    line_drag: float
    """The DRAG coefficient that undoes the slope of the line's gain. The exports add it."""
    pi_duration: float | None = None
    """Of the lab's own pi pulse."""
    pi_peak: float | None = None
    """That pulse's largest amplitude."""

    @property
    def frequency(self) -> float | None:
        """Of the drive's tone, where the stack knows it."""
        return self.output.frequency

    @property
    def max_rabi(self) -> float | None:
        """The default limit for a design, which is no stronger than the lab's own pi pulse."""
        most = _MOST_OF_ANHARMONICITY * abs(self.anharmonicity or math.inf)
        return self.pi_peak and min(self.pi_peak * self.rabi_per_unit, most)

    def design(self, **options: Any) -> "list[Design]":
        """X180 and X90 of one duration on the stack's grid.

        Args:
            options: those of `design_pulse` for a range: `detuning`, `amplitude_error` or `zz`.
                Without a `duration`, a short one is found that holds the `threshold`.
        """
        from qeed_lab.design import design_pulse

        refuse_unknown(options)
        options = {key: value for key, value in options.items() if value is not None}
        if not options.keys() & {"detuning", "amplitude_error", "zz"}:
            raise InputError(
                "give the gates, or a range to design them for, such as detuning='2 MHz'."
            )
        if "rate" in options:
            raise InputError(f"the rate is that of {self.output.name}. Leave it out.")
        if not (peak := options.get("max_rabi", self.max_rabi)):
            raise InputError("give max_rabi, the most drive allowed: no pi pulse shows it.")
        with located("max_rabi"):
            peak = min(RABI.parse(peak), _HEADROOM * self.output.limit * self.rabi_per_unit)
        asked: dict[str, Any] = {"anharmonicity": self.anharmonicity, "virtual_z": False}
        asked |= {} if "duration" in options else {"threshold": _THRESHOLD}
        asked |= options | {"max_rabi": peak, "rate": self.output.rate}
        for duration in self._durations(asked):
            designs, asked["duration"] = [], duration
            for gate in "X180", "X90":
                designs.append(design_pulse(gate, **_band(asked) | asked))
                if not designs[-1].ok:
                    break
            else:
                return designs
        raise InputError(
            f"no {gate} was found for {self.output.name} in {show(duration, 's')} at a peak of "
            f"{show(peak, 'Hz')}: {designs[-1].reason}."
        )

    def _durations(self, asked: dict[str, Any]) -> list[float]:
        from qeed_lab.design.request import Request

        output, request = self.output, Request.asked({"gate": "X180", **asked})
        tick, peak = output.step / output.rate, asked["max_rabi"]
        if request.duration:
            wanted = [request.duration]
        else:
            needs_more = request.amplitude_error or request.reach > _PLAIN_TURNS * peak
            wanted = [cycles / peak for cycles in _CYCLES[bool(needs_more) :]]
        least = math.ceil(max(output.shortest, 4) / output.step)
        ticks = sorted({max(math.ceil(each / tick - 1e-6), least) for each in wanted})
        if request.duration and not math.isclose(ticks[0] * tick, request.duration, rel_tol=1e-4):
            raise InputError(
                f"{output.name} cannot play a duration of {DURATION.show(request.duration)}. "
                f"The next on its grid is {show(ticks[0] * tick, 's', 6)}."
            )
        # Where not even the first fits, the export says how much memory is missing.
        fitting = [each for each in ticks if 2 * each * output.step <= output.longest]
        return [each * tick for each in fitting or ticks[:1]]


def refuse_unknown(options: Mapping[str, Any], *others: str) -> None:
    """Refuse what is no option of a design. `others` are the caller's own, for the hint."""
    from qeed_lab.design.request import Request

    known = [*others, *(key for key in Request.model_fields if key not in ("gate", "pair_gate"))]
    for key, value in options.items():
        if key not in known and value is not None:
            raise unknown("option", key, (each for each in known if each != "rate"))


def _band(asked: dict[str, Any]) -> dict[str, Any]:
    """A stack's anharmonicity is often nominal, so the spectrum stays well away from f12."""
    from qeed_lab.design.problem import FIRST_HARMONICS, usual_bandwidth
    from qeed_lab.design.request import Request

    request = Request.checked({"gate": "X180", **asked})
    half = abs(request.anharmonicity or math.inf) / 2
    if request.harmonics is not None or half >= usual_bandwidth(request):
        return {}
    return {"bandwidth": max(half, (FIRST_HARMONICS + 0.5) / asked["duration"])}


def read_pi_pulse(
    samples: Any,
    rate: float | str | Output,
    *,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
) -> StackQubit:
    """The drive's scale, its sign and the line's DRAG, from a calibrated pi pulse on any stack.

    Args:
        samples: I + iQ, or the two rows I and Q, for a stack that plays I cos - Q sin.
        rate: their sample rate.
        anharmonicity: f12 - f01 in Hz, or 0 for a qubit with two levels.
        inverted: for a tone that falls as the controller's frequency rises.
        line_drag: the DRAG coefficient that the line needs beside the transmon's own.
        rabi_per_unit: the Rabi frequency at an amplitude of 1. These three are read from the pulse
            unless they are given.

    For instance:
        qubit = qeed_lab.read_pi_pulse(i + 1j * q, "2 GS/s", anharmonicity="-210 MHz")
    """
    pulse = PiPulse.checked(samples, rate.rate if isinstance(rate, Output) else rate)
    bare = Output(name="the drive", rate=pulse.rate, limit=max(pulse.peak, 1.0))
    drive = Drive(output=rate if isinstance(rate, Output) else bare, pi_pulse=pulse)
    return read(drive, anharmonicity, inverted, line_drag, rabi_per_unit)


def read(
    drive: Drive,
    anharmonicity: float | str | None,
    inverted: bool | None,
    line_drag: float | None,
    rabi_per_unit: float | str | None,
) -> StackQubit:
    """What the caller gives comes first, then what the stack states, and then its pi pulse."""
    pulse, name = drive.pi_pulse, drive.output.name
    inverted = drive.inverted if checked_sign(inverted) is None else inverted
    line_drag = drive.line_drag if line_drag is None else typed_line_drag(line_drag)
    given = drive.rabi_per_unit if rabi_per_unit is None else typed_scale(rabi_per_unit)
    if not given and not (pulse and pulse.is_plain):
        lack = f"{pulse.name} is not a plain pi pulse" if pulse else "no pi pulse was found"
        raise InputError(
            f"{lack} on {name}. Give a calibrated one as pi_pulse, or give rabi_per_unit: the "
            "Rabi frequency for an amplitude of 1."
        )
    if anharmonicity is None and drive.anharmonicity is None:
        raise InputError(
            f"the stack does not state the anharmonicity of the qubit on {name}. Give "
            "anharmonicity, such as '-250 MHz', or 0 for a qubit with two levels."
        )
    ladder = typed_anharmonicity(anharmonicity, drive.anharmonicity) or None
    # Turning the signs of both the anharmonicity and Q leaves a pi pulse as it is.
    if (ladder or 0) > 0 and ladder != drive.anharmonicity and pulse and inverted is None:
        raise InputError(
            "the anharmonicity is f12 - f01, which is negative for a transmon. Turn its sign; or, "
            "if it is positive on this qubit, give inverted=False if the tone rises with the "
            "controller's frequency and inverted=True if it falls."
        )
    if line_drag and not ladder:
        raise InputError("line_drag needs an anharmonicity. Give one, or leave line_drag out.")
    if not (pulse and pulse.is_plain):
        pulse, scale = None, math.nan
    else:
        scale, inverted, line_drag = _only_reading(pulse, ladder, inverted, line_drag)
        if rabi_per_unit is not None and given:
            question_scale(given, [scale], pulse)
    return StackQubit(
        output=drive.output_for(inverted),
        rabi_per_unit=given or scale,
        inverted=bool(inverted),
        anharmonicity=ladder,
        line_drag=line_drag or 0.0,
        pi_duration=pulse.duration if pulse else None,
        pi_peak=pulse.peak if pulse else None,
    )


def typed_scale(value: float | str) -> float:
    with located("rabi_per_unit"):
        return RABI_PER_VOLT.parse_typed(value)


def typed_line_drag(value: Any) -> float:
    with located("line_drag"):
        if abs(number := NUMBER.parse(value)) > 10:
            raise InputError(f"received {quoted(value)}, but a DRAG coefficient is of order 1.")
    return number


def typed_anharmonicity(value: float | str | None, default: float | None) -> float | None:
    """0 says that the qubit has two levels."""
    with located("anharmonicity"):
        return default if value is None else replace(ANHARMONICITY, zero=True).parse(value)


def question_scale(given: float, readings: list[float], pulse: PiPulse) -> None:
    """A given scale should agree with one of the ways in which the pi pulse can be read."""
    read = min(readings, key=lambda each: abs(each - given), default=given)
    if abs(slip := given / read - 1) <= _DOUBTED:
        return
    doubt = (
        f"the Rabi frequency at an amplitude of 1 is given as {show(given, 'Hz', 4)}, which is "
        f"{slip:+.1%} from the {show(read, 'Hz', 4)} that {pulse.name} shows. Correct "
        "rabi_per_unit, or give pi_pulse=False if that pulse is not calibrated."
    )
    if abs(slip) > _REFUSED:
        raise InputError(doubt)
    warnings.warn(doubt, stacklevel=5)


def _only_reading(
    pulse: PiPulse, anharmonicity: float | None, inverted: bool | None, line_drag: float | None
) -> tuple[float, bool, float]:
    """The scale, the sign and the line's DRAG, if the pulse can be read in only one way."""
    if not anharmonicity:  # two levels do the same under either sign
        readings = [(pulse.solved(None, bool(inverted), 0.0)[0], bool(inverted), 0.0)]
    elif inverted is not None and line_drag is not None:
        readings = [(pulse.solved(anharmonicity, inverted, line_drag)[0], inverted, line_drag)]
    else:
        signs = (False, True) if inverted is None else (inverted,)
        tuned = {sign: pulse.solved(anharmonicity, sign, None) for sign in signs}
        readings = [
            (scale, sign, drag)
            if line_drag is None
            else (pulse.solved(anharmonicity, sign, line_drag)[0], sign, line_drag)
            for sign, (scale, drag) in tuned.items()
            if abs(drag - (line_drag or 0.0)) < _MOST_LINE_DRAG
        ]
        if len(readings) != 1 and not all(math.isnan(drag) for _, drag in tuned.values()):
            raise _question(pulse, {sign: drag for sign, (_, drag) in tuned.items()})
        for scale, sign, drag in readings if line_drag is None else ():
            if abs(drag * scale * pulse.peak / anharmonicity) > _HARMLESS_TILT:
                raise _question(pulse, {sign: drag})
    if not readings or math.isnan(readings[0][0]):
        raise InputError(
            f"{pulse.name} makes no half turn on such a qubit at any amplitude. Check the "
            "anharmonicity, and the pulse's samples and their rate."
        )
    return readings[0]


def _question(pulse: PiPulse, drags: dict[bool, float]) -> InputError:
    if pulse.likely_anharmonicity is None:
        return InputError(
            f"{pulse.name} has no DRAG, so it does not show the sign of Q or the line's own DRAG. "
            "Calibrate its DRAG first; or give line_drag=0 for a flat line, with inverted=False "
            "if the tone rises with the controller's frequency and inverted=True if it falls."
        )
    ways = "; or ".join(
        f"inverted={sign}, with line_drag={drag:.3f} if it was tuned for no phase error and "
        f"line_drag={drag - 0.5:.3f} if for no leakage"
        for sign, drag in sorted(drags.items(), key=lambda item: abs(item[1]))
        if not math.isnan(drag)
    )
    return InputError(
        f"the DRAG of {pulse.name} is not that of such a transmon on a flat line, and can be "
        f"read in several ways. Check the anharmonicity and its sign. Then give {ways}. A DRAG "
        "that was never tuned says nothing of the line, for which line_drag=0 is the best guess."
    )
