"""LabOne Q: sampled pulses for an SHFSG, an SHFQC or an HDAWG."""

from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, located
from qeed_lab.exports.calibration import Drive
from qeed_lab.exports.gate_set import Gates, Output, check_memory, hand_over_frames, vendor_module
from qeed_lab.exports.operations import operations_for
from qeed_lab.exports.pi_pulse import PiPulse
from qeed_lab.units import RATE

_RATES = (2e9, 2.4e9)
# The system grid, which loops and branches keep to. Zeros would follow a pulse that is off it.
_STEP, _SHORTEST = 16, 32
_MEMORY_SAMPLES = 98_304  # of an SHFSG's channel. An HDAWG has more


def to_laboneq(
    gates: "Gates | None" = None,
    *,
    rate: float | str,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
    frames: dict[str, float] | None = None,
    **design: Any,
) -> dict[str, Any]:
    """LabOne Q's sampled pulses, by names such as `x180` and `-y90`.

    Args:
        gates: a pulse, its name or file, a design, a list of those, or a `Qubit`. With none,
            X180 and X90 are designed for the qubit that `pi_pulse` shows.
        rate: 2 GS/s, or 2.4 GS/s for an HDAWG in a setup that has no SHF instrument.
        pi_pulse: the calibrated pi pulse with its amplitude, as a LabOne Q pulse or its samples.
        anharmonicity, inverted, line_drag, rabi_per_unit: as for `read_pi_pulse`.
        frames: needed for pulses with virtual Z. It gets, by name, the angle in rad for the
            `increment_oscillator_phase` that must follow each pulse.
        design: the range to design for, such as `detuning`, and other options of `design_pulse`.

    For instance:
        gates = qeed_lab.to_laboneq(
            pi_pulse=x180, rate="2 GS/s", anharmonicity="-250 MHz", detuning="2 MHz"
        )
    """
    library = vendor_module("laboneq.dsl.experiment.pulse_library", "laboneq")
    with located("rate"):
        if (rate := RATE.parse(rate)) not in _RATES:
            raise InputError(
                f"LabOne Q does not drive qubits at {RATE.show(rate)}. Give 2 GS/s, or 2.4 GS/s "
                "for an HDAWG in a setup that has no SHF instrument."
            )
    output = Output(
        name="the signal line", rate=rate, step=_STEP, shortest=_SHORTEST, longest=_MEMORY_SAMPLES
    )
    operations = operations_for(
        gates,
        Drive(output=output, pi_pulse=_pi_pulse(pi_pulse, rate)),
        anharmonicity=anharmonicity,
        inverted=inverted,
        line_drag=line_drag,
        rabi_per_unit=rabi_per_unit,
        design=design,
    )
    check_memory(operations.values(), output)
    hand_over_frames(operations, frames, "")
    # LabOne Q plays I cos + Q sin, and a phase multiplies its samples by exp(-i phase).
    return {name: library.sampled_pulse(each.turned.conj()) for name, each in operations.items()}


def _pi_pulse(pulse: Any, rate: float) -> PiPulse | None:
    if pulse is None or pulse is False:
        return None
    if hasattr(pulse, "generate_sampled_pulse"):
        if pulse.amplitude in (None, 1) or not pulse.length:
            raise InputError(
                "pi_pulse has the default amplitude of 1, or no length. Make it with the amplitude "
                "and the length that you give to `play`, or give its samples."
            )
        pulse = pulse.generate_sampled_pulse(rate)[1]
    samples = getattr(pulse, "samples", pulse)
    is_in_columns = isinstance(samples, np.ndarray) and samples.shape[1:] == (2,)
    found = PiPulse.checked(samples.T if is_in_columns else samples, rate)
    return replace(found, samples=found.samples.conj())
