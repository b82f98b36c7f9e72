"""QICK: envelopes and pulses in a program, for either tProc."""

import math
from numbers import Real
from typing import Any

import numpy as np

from qeed_lab.errors import CapacityError, InputError, quoted
from qeed_lab.exports.calibration import Drive
from qeed_lab.exports.gate_set import Gates, Output, hand_over_frames
from qeed_lab.exports.operations import operations_for
from qeed_lab.exports.pi_pulse import PiPulse

_FEWEST_CLOCKS = 3
_MOST_CLOCKS = 2**16 - 1


def add_to_qick(
    program: Any,
    ch: int,
    gates: "Gates | None" = None,
    *,
    freq: Any,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
    prefix: str = "",
    frames: dict[str, float] | None = None,
    **design: Any,
) -> dict[str, dict[str, Any]]:
    """Add pulses such as `x180` and `-y90` to a program, after its `declare_gen`.

    Returns the settings of each by name. On tProc v1, give them to `set_pulse_registers`.

    Args:
        program: a QICK program for either tProc.
        ch: the generator's number.
        gates: a pulse, its name or file, a design, a list of those, or a `Qubit`. With none,
            X180 and X90 are designed.
        freq: in MHz, or a sweep, as QICK itself takes it.
        pi_pulse: I + iQ of a calibrated pi pulse, at the generator's rate and with its gain in
            them, where 1 is the largest envelope at full gain. It is read as by `read_pi_pulse`.
        anharmonicity, line_drag: as for `read_pi_pulse`.
        rabi_per_unit: the Rabi frequency for an envelope at its largest value and full gain.
        inverted: for a tone that falls as `freq` rises: a lower sideband, or an image.
        prefix: goes before each name, which a program may use only once.
        frames: needed for pulses with virtual Z. It gets, by name, the angle in rad that each pulse
            adds to the phase of all later ones.
        design: the range to design for, such as `detuning`, and other options of `design_pulse`.

    For instance:
        qeed_lab.add_to_qick(program, 0, "wide_X180", freq=4321.0, rabi_per_unit="120 MHz")
    """
    generator = _generator(program, ch)
    if (not isinstance(freq, Real) and not hasattr(freq, "to_int")) or _is_absurd(freq):
        raise InputError(f"freq is a number of MHz, as in QICK, but received {quoted(freq)}.")
    step, stored = generator["samps_per_clk"], program.envelopes[ch]
    output = Output(
        name=f"generator {ch}",
        rate=generator["f_fabric"] * 1e6 * step,
        step=step,
        shortest=_FEWEST_CLOCKS * step,
        longest=min(generator["maxlen"], _MOST_CLOCKS * step),
    )
    pi = None if pi_pulse is None or pi_pulse is False else PiPulse.checked(pi_pulse, output.rate)
    if pi and pi.peak > output.limit:
        raise InputError(
            f"pi_pulse reaches {pi.peak:.5g}, but full scale is 1. Divide the envelope by "
            "soccfg.get_maxv(ch), and multiply it by the gain's share of full gain."
        )
    operations = operations_for(
        gates,
        Drive(output=output, pi_pulse=pi),
        anharmonicity=anharmonicity,
        inverted=inverted,
        line_drag=line_drag,
        rabi_per_unit=rabi_per_unit,
        design=design,
    )
    hand_over_frames(operations, frames, prefix)
    is_v2 = program.soccfg["tprocs"][0]["type"] == "qick_processor"
    top = generator["maxv"]
    envelopes: dict[str, Any] = {}
    labels: dict[bytes, str] = {}
    pulses = {}
    for gate, (samples, phase, _) in operations.items():
        name = prefix + gate
        if name in stored["envs"] or (is_v2 and name in program.pulses):
            raise InputError(f"the program already has a {name}. Give a prefix, such as 'q1_'.")
        # The gain is a whole number, so the envelope makes up for its rounding.
        gain = max(math.ceil(np.abs(samples).max() * top), 1)
        label = labels.setdefault(samples.tobytes(), name)
        envelopes[label] = np.round(samples * (top / gain) * program.soccfg.get_maxv(ch))
        if envelopes[label].imag.any() and not generator["complex_env"]:
            raise InputError(
                f"{name} has a Q part, as DRAG gives, and generator {ch} takes only real envelopes."
            )
        degrees = math.degrees(phase) % 360
        if is_v2:  # it truncates gain * top, which must not fall just short
            own = {"freq": freq, "phase": degrees, "gain": min((gain + 0.25) / top, 1.0)}
        else:
            own = {
                "freq": program.freq2reg(freq, gen_ch=ch),
                "phase": program.deg2reg(degrees, gen_ch=ch),
                "gain": gain,
            }
        pulses[name] = {"style": "arb", "envelope" if is_v2 else "waveform": label, **own}
    needed, free = sum(map(len, envelopes.values())), generator["maxlen"] - stored["next_addr"]
    if needed > free:
        raise CapacityError(
            f"the envelopes take {needed:,} samples, and generator {ch} has {free:,} left. "
            "Use fewer or shorter pulses."
        )
    for label, codes in envelopes.items():
        program.add_envelope(ch, label, idata=codes.real, qdata=codes.imag)
    for name, settings in pulses.items() if is_v2 else ():
        program.add_pulse(ch, name, **settings)
    return pulses


def _is_absurd(freq: Any) -> bool:
    return isinstance(freq, Real) and not abs(float(freq)) < 1e5


def _generator(program: Any, ch: int) -> Any:
    if not hasattr(program, "gen_chs"):
        raise InputError(f"a QICK program is needed, but received a {type(program).__name__}.")
    if not isinstance(ch, int | np.integer) or ch not in program.gen_chs:
        raise InputError(f"generator {quoted(ch)} is not declared. Call declare_gen first.")
    generator = program.soccfg["gens"][ch]
    if "maxlen" not in generator or not generator["has_dds"]:
        raise InputError(
            f"generator {ch} ({generator['type']}) cannot put an envelope on a carrier. Use a "
            "full-speed or an interpolated one that has a DDS."
        )
    return generator
