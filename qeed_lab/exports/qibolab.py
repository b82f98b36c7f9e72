"""Qibolab: a qubit's native gates, for the controller that its platform has."""

import math
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, quoted, unknown
from qeed_lab.exports.gate_set import (
    Gates,
    Output,
    check_memory,
    gate_set,
    hand_over_frames,
    vendor_module,
)
from qeed_lab.exports.qua import MEMORY_SAMPLES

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


def add_to_qibolab(
    platform: Any,
    qubit: int | str,
    gates: Gates,
    *,
    rabi_per_unit: float | str | None = None,
    inverted: bool | None = None,
    frames: dict[str, float] | None = None,
) -> dict[str, Any]:
    """Set a qubit's native `RX` and `RX90`, and return a `PulseSequence` for each gate.

    Their names are `RX`, `RY`, `RX90`, `-RY90` and so on.

    Args:
        platform: a Qibolab `Platform`, whose native gates are changed in place.
        qubit: its name in that platform.
        gates: a pulse, its name or file, a design, a list of those, or a `Qubit` of ours.
        rabi_per_unit: the Rabi frequency in Hz at an amplitude of 1. The emulator's is known.
        inverted: for a tone that falls as the controller's own frequency rises.
        frames: needed for pulses with virtual Z. It gets, by name, the angle in rad that each gate
            adds to the `relative_phase` of all later pulses. Such a gate is not made native, since
            Qibolab's `R()` would leave that out.

    For instance:
        qeed_lab.add_to_qibolab(platform, 0, ["wide_X180", "wide_X90"], rabi_per_unit="120 MHz")
    """
    qibolab = vendor_module("qibolab", "qibolab")
    if not isinstance(platform, qibolab.Platform):
        raise InputError(f"received {quoted(platform)}, but a Qibolab Platform is needed.")
    if qubit not in platform.qubits:
        raise unknown("qubit", qubit, map(repr, platform.qubits))
    if qubit not in platform.natives.single_qubit:
        raise InputError(f"the platform's native_gates have no entry for qubit {quoted(qubit)}.")
    channel = platform.qubits[qubit].drive
    controller = _controller(platform, channel)
    output = _output(controller, channel, platform.config(channel), bool(inverted))
    if is_emulated := _EMULATOR in _kinds(controller):
        if inverted:
            raise InputError("the emulator has no mixer to invert its tone. Leave out `inverted`.")
        inverted = False
        if rabi_per_unit is None:
            rabi_per_unit = platform.config(channel).rabi_frequency
    operations = {
        re.sub(r"^(-?)([XYZ])(180$)?", r"\1R\2", gate.upper()): operation
        for gate, operation in gate_set(gates, output, rabi_per_unit, inverted).items()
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
            duration=_duration(len(samples), output.rate / 1e9),
            amplitude=amplitude,
            envelope=qibolab.Custom(i_=shape.real.copy(), q_=shape.imag.copy()),
            relative_phase=phase,
        )
        sequences[name] = qibolab.PulseSequence([(channel, pulse)])
    whole = {name: each for name, each in sequences.items() if not operations[name].frame}
    _install(platform.natives.single_qubit, qubit, whole)
    return sequences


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


def _output(controller: Any, channel: str, config: Any, inverted: bool) -> Output:
    kinds = _kinds(controller)
    output = Output(
        name=channel,
        rate=getattr(config, "sampling_rate", controller.sampling_rate * 1e9),
        compresses=_EMULATOR not in kinds,
        frequency=None if inverted else config.frequency,
    )
    for kind in kinds & _GRIDS.keys():
        step, shortest, longest = _GRIDS[kind]
        per_ns = round(output.rate / 1e9)
        return replace(output, step=step * per_ns, shortest=shortest * per_ns, longest=longest)
    return output


def _duration(count: int, per_ns: float) -> float:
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
    natives[qubit] = type(natives[qubit]).model_validate({**dict(natives[qubit]), **new})
