"""Refusing steps that ask for too much, or for options that would do nothing."""

from qeed_lab.device.ports import MarkerPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError
from qeed_lab.pulses import Gate
from qeed_lab.pulses.pulse import MAX_PULSE_SAMPLES
from qeed_lab.sequences import steps as kinds
from qeed_lab.units import show

MAX_PULSED_SAMPLES, _MOST_PULSED_IN_SWEEP = 100_000_000, 10_000_000_000


def check_pulsed(samples: int, points: int) -> None:
    if samples > MAX_PULSED_SAMPLES:
        raise InputError(
            f"the pulses of one shot pass the limit of {MAX_PULSED_SAMPLES:,} samples. "
            "Shorten the sequence, or lower the sample rate."
        )
    if samples * points > _MOST_PULSED_IN_SWEEP:
        raise InputError(
            f"{points:,} points with pulses of {samples:,} samples pass the limit of "
            f"{_MOST_PULSED_IN_SWEEP:,} samples in a sweep. Split it."
        )


def check_has_a_pulse(step: kinds.ApplyGate, gate: Gate) -> None:
    """A turn by nothing is right at any phase, and as one value of a sweep at any amplitude."""
    idle: tuple[str, ...] = ()
    if gate.angle and gate.axis[2] == 1:
        idle = ("phase", "amplitude", "drive_offset")
    elif not gate.angle and step.gate is gate:
        idle = ("amplitude", "drive_offset")
    for key in idle:
        if getattr(step, key) is not None:
            raise InputError(f"{gate} plays no pulse, so `{key}` does not apply. Remove it.")


def check_level(port: str, volts: float, max_voltage: float, ramp_samples: int) -> None:
    if abs(volts) > max_voltage:
        raise InputError(
            f"a level of {show(volts, 'V', 6)} is over {port}'s max_voltage of "
            f"{show(max_voltage, 'V')}. Use a lower one."
        )
    if ramp_samples > MAX_PULSE_SAMPLES:
        raise InputError(f"a ramp may have {MAX_PULSE_SAMPLES:,} samples. Shorten it.")


def free_marker(port: str, setup: Setup) -> str:
    """The marker port's name in events, unless it is a trigger."""
    name, _ = setup.wiring.find(port, MarkerPortSettings)
    triggers = [each.trigger for each in setup.timings.values()]
    if name in (*triggers, setup.wiring.aliases.get(READOUT_MARKER)):
        raise InputError(
            f"{port} triggers an AWG or the readout, which one more pulse would put out "
            "of step. Use another marker."
        )
    return name
