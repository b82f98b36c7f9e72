"""The settings under which a plan is played: its own stand-ins, and gate sets or none."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qeed_lab.device.setup import Setup
from qeed_lab.units import computed


def plays_in_layers(
    routine: str, settings: Mapping[str, Mapping[str, Any]], asked: bool | None
) -> bool:
    """The one place that says which plans play through the qubits' gate sets.

    A set drives idle neighbours and moves the frame, which would bias a qubit's own parameters.
    So unless a plan has `asked`, only users' sequences and plans that state a set play in layers.
    """
    if asked is not None:
        return asked
    stated = {key for own in settings.values() for key in own}
    return "gate_set" in stated or (routine == "sequence" and "gates" not in stated)


def without_gate_sets(setup: Setup) -> Setup:
    return overridden(setup, {k: {"gate_set": None} for k, q in setup.qubits.items() if q.gate_set})


def without_prepared_readings(setup: Setup) -> Setup:
    """For a trace or a meter, which would average them in with the result."""
    own = {k: q.prepare.without_readings() for k, q in setup.qubits.items() if q.prepare}
    return overridden(setup, {name: {"prepare": steps} for name, steps in own.items()})


@computed()
def overridden(setup: Setup, settings: Mapping[str, Mapping[str, Any]]) -> Setup:
    """With these values, by instrument, in place of its own."""
    parts: dict[str, Any] = {
        key: {
            name: part.changed(**settings[name]) if name in settings else part
            for name, part in getattr(setup, key).items()
        }
        for key in ("qubits", "couplers", "ports")
    }
    return replace(setup, **parts) if settings else setup
