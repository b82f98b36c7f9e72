"""Qibolab: a qubit's native gates, for the controller that its platform has."""

import math
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, quoted
from qeed_lab.exports.calibration import KEPT, Drive, StackQubit, read
from qeed_lab.exports.gate_set import (
    Gates,
    Output,
    check_memory,
    hand_over_frames,
    vendor_module,
)
from qeed_lab.exports.operations import operations_for
from qeed_lab.exports.pi_pulse import PiPulse
from qeed_lab.exports.qua_config import MEMORY_SAMPLES

# By controller, in ns: the grid, the shortest pulse, and the samples that fit on each of I and Q.
_GRIDS = {"QmController": (4, 16, MEMORY_SAMPLES), "Cluster": (1, 4, 8192)}
_EMULATOR = "EmulatorController"
_UNFIT = {
    "RFSoC": "sends a Custom envelope to QICK without scaling it. Use add_to_qick",
    "KeysightQCS": "has not been checked with a Custom envelope",
}
# For an RX90 whose amplitude is over 0.5, R(pi) plays it twice. A weaker one it would double,
# and a robust pulse at twice its height is another gate.
_LEAST_RX90_AMPLITUDE = 0.75
_LEAST_ANHARMONICITY, _MOST_ANHARMONICITY = 50e6, 600e6


def read_qibolab(
    platform: Any,
    qubit: int | str,
    *,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
) -> StackQubit:
    """The drive's scale, its sign and the line's DRAG, from a qubit's native `RX` or `RX90`.

    Args:
        platform: a Qibolab `Platform`.
        qubit: its name in that platform.
        pi_pulse: samples to read in place of the native gate's, or False to read none.
        anharmonicity, inverted, line_drag, rabi_per_unit: as for `read_pi_pulse`. The platform
            shows the anharmonicity if it has a drive for the 1-2 transition, or is emulated.

    For instance:
        print(qeed_lab.read_qibolab(platform, 0, anharmonicity="-250 MHz").rabi_per_unit)
    """
    drive = _drive(platform, qubit, pi_pulse, inverted)[0]
    if drive.pi_pulse and drive.pi_pulse.is_plain:  # the lab's belief, not the emulator's truth
        drive = replace(drive, rabi_per_unit=None)
    return read(drive, anharmonicity, inverted, line_drag, rabi_per_unit)


def add_to_qibolab(
    platform: Any,
    qubit: int | str,
    gates: "Gates | None" = None,
    *,
    pi_pulse: Any = None,
    anharmonicity: float | str | None = None,
    inverted: bool | None = None,
    line_drag: float | None = None,
    rabi_per_unit: float | str | None = None,
    frames: dict[str, float] | None = None,
    **design: Any,
) -> dict[str, Any]:
    """Set a qubit's native `RX` and `RX90`, and return a `PulseSequence` for each gate.

    Their names are `RX`, `RY`, `RX90`, `-RY90` and so on. The lab's own gates are kept among the
    platform's native gates, under a name such as `0_before_qeed`.

    Args:
        platform: a Qibolab `Platform`, whose native gates are changed in place.
        qubit: its name in that platform.
        gates: a pulse, its name or file, a design, a list of those, or a `Qubit` of ours. With
            none, X180 and X90 are designed for the qubit that the native `RX` shows.
        pi_pulse, anharmonicity, inverted, line_drag, rabi_per_unit: as for `read_qibolab`. The
            emulator's own scale is known. Gates that come with a `rabi_per_unit` are only checked
            against the pi pulse.
        frames: needed for pulses with virtual Z. It gets, by name, the angle in rad that each gate
            adds to the `relative_phase` of all later pulses. Such a gate is not made native, since
            Qibolab's `R()` would leave that out.
        design: the range to design for, such as `detuning`, and other options of `design_pulse`.

    For instance:
        qeed_lab.add_to_qibolab(platform, 0, anharmonicity="-250 MHz", detuning="2 MHz")
    """
    qibolab = vendor_module("qibolab", "qibolab")
    drive, is_emulated = _drive(platform, qubit, pi_pulse, inverted)
    output, channel = drive.output, drive.output.name
    made = operations_for(
        gates,
        drive,
        anharmonicity=anharmonicity,
        inverted=False if is_emulated else inverted,
        line_drag=line_drag,
        rabi_per_unit=rabi_per_unit,
        design=design,
    )
    operations = {
        re.sub(r"^(-?)([XYZ])(180$)?", r"\1R\2", gate.upper()): operation
        for gate, operation in made.items()
    }
    # Its controllers turn the phase themselves, so a family of gates has one envelope.
    check_memory({id(each.samples): each for each in operations.values()}.values(), output)
    hand_over_frames(operations, frames, "")
    sequences = {}
    for name, (samples, phase, _) in operations.items():
        amplitude = max(
            np.abs(samples).max(), _LEAST_RX90_AMPLITUDE * name.endswith(("X90", "Y90"))
        )
        # The emulator alone plays I cos + Q sin. The drivers hand Q on to I cos - Q sin.
        shape = (samples.conj() if is_emulated else samples) / (amplitude or 1)
        pulse = qibolab.Pulse(
            duration=exact_duration(len(samples), output.rate / 1e9),
            amplitude=amplitude,
            envelope=qibolab.Custom(i_=shape.real.copy(), q_=shape.imag.copy()),
            relative_phase=phase,
        )
        sequences[name] = qibolab.PulseSequence([(channel, pulse)])
    whole = {name: each for name, each in sequences.items() if not operations[name].frame}
    _install(platform.natives.single_qubit, qubit, whole)
    return sequences


def drive_output(platform: Any, qubit: int | str) -> tuple[Output, bool]:
    """What a qubit's drive channel can play, and whether the emulator plays it."""
    if not isinstance(platform, vendor_module("qibolab", "qibolab").Platform):
        raise InputError(f"received {quoted(platform)}, but a Qibolab Platform is needed.")
    if qubit not in platform.qubits:
        ids = ", ".join(map(repr, platform.qubits))
        raise InputError(f"unknown qubit {quoted(qubit)}. The platform's ids are {ids}.")
    channel = platform.qubits[qubit].drive
    controller = _controller(platform, channel)
    output = _output(controller, channel, platform.config(channel))
    return output, _EMULATOR in _kinds(controller)


def rescale_kept(
    platform: Any, qubit: int | str, rabi_per_unit: float, anharmonicity: float | None
) -> None:
    """Bring the lab's replaced gates to a newer scale, since later calls read it from them."""
    natives, drive = platform.natives.single_qubit, _drive(platform, qubit, None, None)[0]
    kept, pi = natives.get(f"{qubit}{KEPT}"), drive.pi_pulse
    shown = pi.solved(anharmonicity, False, 0.0)[0] if pi and pi.is_plain else math.nan
    if kept is None or math.isnan(shown):
        return

    def scaled(channel: str, pulse: Any) -> Any:
        if channel != drive.output.name or not hasattr(pulse, "amplitude"):
            return pulse
        return pulse.model_copy(update={"amplitude": pulse.amplitude * shown / rabi_per_unit})

    gates = dict(kept)
    for name in (name for name in ("RX", "RX90") if gates[name]):
        gates[name] = [(channel, scaled(channel, pulse)) for channel, pulse in gates[name]]
    natives[f"{qubit}{KEPT}"] = type(kept).model_validate(gates)


def _drive(
    platform: Any, qubit: int | str, pi_pulse: Any, inverted: bool | None
) -> tuple[Drive, bool]:
    output, is_emulated = drive_output(platform, qubit)
    if qubit not in platform.natives.single_qubit:
        raise InputError(f"the platform's native_gates have no entry for qubit {quoted(qubit)}.")
    if pi_pulse is None:
        pi = _native_pi(_labs_own(platform.natives.single_qubit, qubit), output)
    else:
        pi = None if pi_pulse is False else PiPulse.checked(pi_pulse, output.rate)
    configs = platform.parameters.configs
    if not is_emulated:
        upper = getattr(configs.get(platform.qubits[qubit].drive_extra.get((1, 2))), "frequency", 0)
        shown = upper - (output.frequency or 0)
        # Platforms that never drive that transition leave its frequency at 0, or at any value.
        known = shown if -_MOST_ANHARMONICITY < shown < -_LEAST_ANHARMONICITY else None
        return Drive(output=output, pi_pulse=pi, anharmonicity=known), False
    if inverted:
        raise InputError("the emulator has no mixer to invert its tone. Leave out `inverted`.")
    model = configs.get("hamiltonian")
    has_ladder = model is not None and model.transmon_levels > 2 and qubit in model.qubits
    return Drive(
        output=output,
        pi_pulse=pi and replace(pi, samples=pi.samples.conj()),
        anharmonicity=model.qubits[qubit].anharmonicity if has_ladder else 0.0,
        inverted=False,
        line_drag=0.0,
        rabi_per_unit=configs[output.name].rabi_frequency,
    ), True


def _labs_own(natives: dict[Any, Any], qubit: int | str) -> dict[str, Any]:
    """The lab's `RX` and `RX90`: those in use, unless an earlier export put them there."""
    kept = natives.get(f"{qubit}{KEPT}")
    ours = [pulse.envelope for _, pulse in kept.CP or ()] if kept else []
    own = {}
    for name in "RX", "RX90":
        gate = getattr(natives[qubit], name)
        envelope = getattr(gate[0][1], "envelope", None) if gate else None
        is_ours = any(np.array_equal(each.i_, getattr(envelope, "i_", ())) for each in ours)
        own[name] = getattr(kept, name) if is_ours else gate
    return own


def _native_pi(gates: dict[str, Any], output: Output) -> PiPulse | None:
    name = "RX" if gates["RX"] else "RX90"
    pulses = [pulse for channel, pulse in gates[name] or () if channel == output.name]
    if len(pulses) != 1 or not hasattr(pulses[0], "envelope"):
        return None
    if not (rows := pulses[0].envelopes(output.rate / 1e9)).size:  # as in a new platform
        return None
    return PiPulse.checked(np.tile(rows, 1 if name == "RX" else 2), output.rate, name)


def _kinds(controller: Any) -> set[str]:
    """By name, since importing a driver needs its vendor's package."""
    return {kind.__name__ for kind in type(controller).__mro__}


def _controller(platform: Any, channel: str) -> Any:
    owners = [i for i in platform.instruments.values() if channel in getattr(i, "channels", ())]
    if not owners:
        raise InputError(f"no controller of the platform has the drive channel {channel!r}.")
    kinds = _kinds(owners[0])
    for kind in kinds & _UNFIT.keys():
        raise InputError(f"Qibolab's {kind} {_UNFIT[kind]}.")
    if not kinds & {*_GRIDS, _EMULATOR, "DummyInstrument"}:
        warnings.warn(
            f"the grid and signs of {type(owners[0]).__name__} are not known. It is taken to play "
            "any number of samples, as I cos - Q sin.",
            stacklevel=3,
        )
    return owners[0]


def _output(controller: Any, channel: str, config: Any) -> Output:
    kinds = _kinds(controller)
    output = Output(
        name=channel,
        rate=getattr(config, "sampling_rate", controller.sampling_rate * 1e9),
        compresses=_EMULATOR not in kinds,
        frequency=config.frequency,
    )
    for kind in kinds & _GRIDS.keys():
        step, shortest, longest = _GRIDS[kind]
        per_ns = round(output.rate / 1e9)
        return replace(output, step=step * per_ns, shortest=shortest * per_ns, longest=longest)
    return output


def exact_duration(count: int, per_ns: float) -> float:
    """Qibolab truncates duration * rate, which must not fall just short of the count."""
    duration = count / per_ns
    while int(duration * per_ns) < count:
        duration = math.nextafter(duration, math.inf)
    return duration


def _install(natives: dict[Any, Any], qubit: int | str, sequences: dict[str, Any]) -> None:
    new = {name: sequences[name] for name in ("RX", "RX90") if name in sequences}
    if "RX" in new and "RX90" not in new:
        fault = "scales the new RX, which spoils a robust pulse"
        if natives[qubit].RX90 is not None:
            fault = "ignores the new RX and plays the old RX90"
        warnings.warn(f"Qibolab's R() {fault}. Export a pulse for X90 as well.", stacklevel=3)
    kind, own = type(natives[qubit]), _labs_own(natives, qubit)
    gates = {**dict(natives[qubit]), **new}
    if new:
        # A pulse has no name in Qibolab. A copy of ours, in a slot that no qubit uses, marks them.
        ours = [item for name in own if gates[name] is not own[name] for item in gates[name]]
        natives[f"{qubit}{KEPT}"] = kind.model_validate({**own, "CP": ours})
    natives[qubit] = kind.model_validate(gates)
