"""What the exports share: named gates, on a stack's grid, in its signs and within its limits.

Every stack here puts out Re((I + iQ) exp(i (w t + phase))), and calls the gate at a phase of
+90 deg Y. That frame is the mirror image of ours, so its y and z point against ours.
"""

import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from qeed_lab.compiler.modulation import envelope_volts
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.errors import CapacityError, InputError, located, quoted
from qeed_lab.exports.pi_pulse import with_slope
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.pulse import MAX_PULSE_SAMPLES, whole_samples
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.units import RABI_PER_VOLT, show

if TYPE_CHECKING:
    from qeed_lab.design import Design
    from qeed_lab.instruments.qubit import Qubit

Gates: TypeAlias = "PulseLike | Design | Sequence[PulseLike | Design] | Qubit"

_QUARTER_TURNS = {("X", 1): 0, ("Y", 1): 1, ("X", -1): 2, ("Y", -1): 3}
# Turns of phase over a pulse. A detuning that gathers as much costs a plain gate about 1e-4.
_HARMLESS_TURNS = 0.005


@dataclass(frozen=True, kw_only=True)
class Output:
    """What one output of a stack can play. Lengths are in samples."""

    name: str
    rate: float
    step: int = 1
    shortest: int = 1
    longest: int = MAX_PULSE_SAMPLES
    """No pulse may be longer. It is also the memory that `check_memory` gives them together."""
    limit: float = 1.0
    """The largest |I + iQ|, since the carrier turns all of it onto each port in turn."""
    in_volts: bool = False
    compresses: bool = True
    """False for a simulator, which has no amplifier whose compression could be undone."""
    frequency: float | None = None
    """Of the tone that reaches the qubit, where the stack knows it."""


class Operation(NamedTuple):
    """I + iQ in the stack's amplitude, and the stack's phase in rad to play it with.

    `frame` is the pulse's virtual Z: what the stack's phase must gain for all later pulses.
    """

    samples: Complexes
    phase: float
    frame: float

    @property
    def turned(self) -> Complexes:
        return self.samples * np.round(np.exp(1j * self.phase), 15)


def gate_set(
    gates: Gates,
    output: Output,
    rabi_per_unit: float | str | None,
    inverted: bool | None,
    line: tuple[float, float | None] = (0.0, None),
) -> dict[str, Operation]:
    """By names such as `x180` and `-y90`. Gates that differ in phase alone share their samples.

    `line` is the DRAG that the line adds to every pulse, and the anharmonicity that it counts in.
    """
    qubit = settings_of(gates)
    if checked_sign(inverted) is None and qubit and qubit.invert_q:
        raise InputError(
            "the qubit has `invert_q`. Give inverted=True if the tone now lies at the LO less the "
            "stack's frequency, or inverted=False if the stack or the cables put that right."
        )
    scale = _scale(qubit, output, rabi_per_unit)
    named = _of_qubit(qubit, bool(inverted)) if qubit else _of_pulses(gates, bool(inverted))
    notes: list[str] = []
    envelopes: dict[Pulse, Complexes] = {}
    for name, (pulse, _) in named.items():
        if pulse not in envelopes:
            with located(name):
                rabi = _for_line(_on_grid(pulse, output, notes), output.rate, *line)
                samples = _amplitudes(rabi, scale, qubit, output)
            samples = samples * np.exp(1j * pulse.z_before)
            envelopes[pulse] = samples.conj() if inverted else samples
    if qubit and output.frequency:
        offset = output.frequency - qubit.frequency
        if abs(offset) * max(pulse.duration for pulse in envelopes) > _HARMLESS_TURNS:
            notes.append(
                f"{output.name} drives at {show(output.frequency, 'Hz', 9)}, which is "
                f"{show(offset, 'Hz')} from the qubit's frequency. The export leaves it there."
            )
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=4)
    sense = -1 if inverted else 1
    return {
        name: Operation(envelopes[pulse], phase, sense * _whole_turn(pulse))
        for name, (pulse, phase) in named.items()
    }


def settings_of(gates: Gates) -> QubitSettings | None:
    settings = getattr(gates, "settings", None)
    return settings if isinstance(settings, QubitSettings) else None


def pulses_of(gates: Gates) -> list[Pulse]:
    qubit = settings_of(gates)
    named = _of_qubit(qubit, False) if qubit else _of_pulses(gates, False)
    return list(dict.fromkeys(pulse for pulse, _ in named.values()))


def checked_sign(inverted: bool | None) -> bool | None:
    if inverted not in (None, True, False):
        raise InputError(f"inverted is True or False, but received {quoted(inverted)}.")
    return inverted


def check_memory(stored: Iterable[Operation], output: Output, taken: int = 0) -> None:
    """The operations whose samples are stored, beside `taken` samples of others."""
    needed = sum(len(each.samples) for each in stored)
    if needed > (free := max(output.longest - taken, 0)):
        raise CapacityError(
            f"the gates take {needed:,} samples together, and {output.name} has room for "
            f"{free:,}. Use fewer or shorter pulses."
        )


def hand_over_frames(
    operations: Mapping[str, Operation], frames: dict[str, float] | None, prefix: str
) -> None:
    """For a stack whose pulses cannot change the frame, so that its user's program must."""
    if frames is not None:
        frames |= {prefix + name: each.frame for name, each in operations.items()}
    elif needy := [name for name, each in operations.items() if each.frame]:
        raise InputError(
            f"{needy[0]} includes a virtual Z, which a pulse of this stack cannot hold. Give a "
            "dictionary as `frames`, and turn the frame by its angle after each gate; or design "
            "the pulse with virtual_z=False."
        )


def vendor_module(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this export needs {package} ({error}). Run: pip install {package}"
        ) from error


def _whole_turn(pulse: Pulse) -> float:
    """The rotation before the envelope is moved behind it, which turns the samples."""
    return round(math.remainder(sum(pulse.virtual_z), math.tau), 12)


def _scale(qubit: QubitSettings | None, output: Output, given: float | str | None) -> float:
    if given is not None:
        with located("rabi_per_unit"):
            return RABI_PER_VOLT.parse_typed(given)
    if qubit and output.in_volts:
        return qubit.rabi_per_volt
    unit = "1 V" if output.in_volts else "an amplitude of 1, which is not in volts"
    raise InputError(f"give rabi_per_unit: the Rabi frequency on {output.name} for {unit}.")


def _of_qubit(qubit: QubitSettings, inverted: bool) -> dict[str, tuple[Pulse, float]]:
    named: dict[str, tuple[Pulse, float]] = {}
    for pulse in (
        *(qubit.gate_pulse(Gate.parse(g))[0] for g in ("X180", "X90")),
        *qubit.gates.values(),
    ):
        named = _family(pulse, inverted) | named
    # A qubit may have a pulse of its own for Y90, say, beside that for X90.
    for gate, pulse in qubit.gates.items():
        name, family = _name(Gate.parse(gate)), _family(pulse, inverted)
        named |= {name: family[name]} if name in family else {}
    return named


def _of_pulses(sources: Any, inverted: bool) -> dict[str, tuple[Pulse, float]]:
    named: dict[str, tuple[Pulse, float]] = {}
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if reason := getattr(source, "reason", ""):
            raise InputError(
                f"the design missed its target: {reason} To export it anyway, give its `pulse`."
            )
        pulse: Any = getattr(source, "pulse", source)
        family = _family(load_pulse(pulse), inverted)
        if twice := [name for name in family if name in named]:
            raise InputError(f"two pulses make {twice[0]}. Give one for each angle.")
        named |= family
    if not named:
        raise InputError("the list of pulses is empty.")
    return named


def _family(pulse: Pulse, inverted: bool) -> dict[str, tuple[Pulse, float]]:
    """The gates that a pulse makes in the stack's frame, each with the stack's phase for it."""
    gate = pulse.for_one_qubit().gate
    x, y, z = gate.axis
    if z or not gate.angle:
        seen = gate if inverted else Gate.parse(f"({x},{-y},{-z}){math.degrees(gate.angle):.10f}")
        turn = seen.phase_to(gate)
        return {_name(seen): (pulse, 0.0)} if turn is None else {_name(gate): (pulse, turn)}
    degrees = math.remainder(round(math.degrees(gate.angle), 10), 360) or 360
    about_x = pulse.with_phase(np.float64(math.pi * (degrees < 0) - gate.azimuth))
    return {
        _name(Gate.parse(f"{axis}{sense * abs(degrees):.10f}")): (about_x, turns * math.pi / 2)
        for (axis, sense), turns in _QUARTER_TURNS.items()
    }


def _name(gate: Gate) -> str:
    return re.sub(r"^([xyz])-", r"-\1", gate.name.lower())


def _on_grid(pulse: Pulse, output: Output, notes: list[str]) -> Complexes:
    """Stretched, because zeros beside a robust pulse gather the phase that it was to cancel."""
    count = whole_samples(pulse.duration, output.rate / output.step) * output.step
    if count < output.shortest:
        count = max(whole_samples(pulse.duration, output.rate), 1)
    if count > output.longest:
        raise CapacityError(
            f"{pulse.name} takes {count:,} samples at {show(output.rate, 'S/s')}, and "
            f"{output.name} has room for {output.longest:,}. Use a shorter pulse."
        )
    played, zeros = count / output.rate, max(output.shortest - count, 0)
    if abs(count - pulse.duration * output.rate) > 1e-4:
        is_for_transmon = any("anharmonicity" in key for key in pulse.designed_for)
        notes.append(
            f"{pulse.name} is rescaled from {show(pulse.duration, 's', 6)} to "
            f"{show(played, 's', 6)} for the grid of {output.name}. Its angle is kept"
            + (", but it is best designed for that duration." if is_for_transmon else ".")
        )
    if zeros:
        notes.append(
            f"{pulse.name} is padded with {show(zeros / output.rate, 's')} of zeros, since "
            f"{output.name} plays nothing under {show(output.shortest / output.rate, 's')}."
        )
    samples = pulse.rescaled(duration=played).sample(output.rate)
    return np.pad(samples, (zeros // 2, zeros - zeros // 2))


def _for_line(rabi: Complexes, rate: float, drag: float, anharmonicity: float | None) -> Complexes:
    """What would spill over the pulse's ends goes into its end samples, which keeps the area."""
    if not (drag and anharmonicity):
        return rabi
    longer = with_slope(rabi, rate, drag, anharmonicity)
    longer[1] += longer[0]
    longer[-2] += longer[-1]
    return longer[1:-1]


def _amplitudes(
    rabi: Complexes, scale: float, qubit: QubitSettings | None, output: Output
) -> Complexes:
    peak = show(np.abs(rabi).max(), "Hz")
    samples = rabi.conj() / scale
    if qubit:
        # The same Rabi frequency is the same power in the line, whatever makes it.
        volts = envelope_volts(rabi, qubit if output.compresses else qubit.changed(compression=0))
        if (needed := np.abs(volts).max()) > qubit.max_voltage:
            raise InputError(
                f"a Rabi frequency of {peak} needs {show(needed, 'V')}, which is over the qubit's "
                f"max_voltage of {show(qubit.max_voltage, 'V')}. Use a longer pulse."
            )
        samples = volts * (qubit.rabi_per_volt / scale)
    if (needed := np.abs(samples).max()) > output.limit:
        unit = "V" if output.in_volts else ""
        raise InputError(
            f"a Rabi frequency of {peak} needs an amplitude of {show(needed, unit)}, and "
            f"{output.name} reaches {show(output.limit, unit)}. Use a longer pulse."
        )
    return samples
