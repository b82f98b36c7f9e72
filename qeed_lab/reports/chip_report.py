"""What a calibration found of each qubit and coupling, for the map of a chip."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qeed_lab.device.setup import Setup
from qeed_lab.fitting.results import Estimate
from qeed_lab.pulses import Gate
from qeed_lab.reports.chip_map import ChipMap, Status, chip_map
from qeed_lab.sequences.cliffords import PULSES_PER_CLIFFORD
from qeed_lab.units import show

if TYPE_CHECKING:
    from qeed_lab.calibration.session import StepResult

_OF_NEW_GATES = ("robust_error", "shaped_error")
_BOUND_SIGMAS = 2


def map_of(
    setup: Setup,
    steps: Sequence["StepResult"],
    anchors: Mapping[str, str],
    changes: Mapping[str, tuple[Any, Any]],
) -> ChipMap:
    """`setup` is the station at the last measurement, so it may lack the last of the `changes`."""
    status = {}
    for name in (*setup.qubits, *setup.couplers):
        own = [step for step in steps if name in (step.of_set or [step.qubit])]
        error, text, details = None, "", "no error was measured"
        coupler = setup.couplers.get(name)
        if coupler and (zz := changes.get(f"{name}.zz", (None, coupler.expected_zz))[1]):
            flips = (setup.qubits[q].gate_pulse(Gate.parse("X180"))[0] for q in coupler.qubits)
            error, text = zz_error(zz, max(pulse.duration for pulse in flips)), show(zz, "Hz", 3)
            details = f"ZZ of {text}, which causes an error of {error:.1e} during one X180"
            if any(setup.qubits[q].gate_set for q in coupler.qubits):
                error, details = None, f"ZZ of {text}, between gate sets"
            for step in (step for step in steps if f"{name}_modelled_error" in step.fit.values):
                error = step.fit.values[f"{name}_modelled_error"].value
                details = (
                    f"ZZ of {text}, across which two gates have a modelled error of {error:.1e}"
                )
            if not any(step.fit.ok and "zz" in step.fit.values for step in own):
                text, details = f"({text})", f"{details}. This run did not measure it"
        for step in (step for step in own if step.fit.ok):
            fit, keys = step.fit, _OF_NEW_GATES if "gates" in step.changes else ("error_per_gate",)
            shown = [(fit.values[key], "error per gate") for key in keys if key in fit.values]
            if each := fit.values.get("error_per_layer"):
                shown += [(each, "error per layer beside the others")]
            if not step.is_unasked and (
                each := fit.values.get(f"{name}_error_per_clifford_together")
            ):
                pulses = 1 if setup.qubits[name].gate_set else PULSES_PER_CLIFFORD
                shown += [(each.times(1 / pulses), "error per gate beside the others")]
            for found, label in shown:
                error, text = error_or_bound(found)
                details = f"{label} {found}, by {fit.routine}"
        if stopped := [step.fit for step in own if step.needed and not step.fit.ok]:
            text, details = "stopped", f"stopped at {stopped[0].routine}: {stopped[0].finding}"
        anchor = anchors.get(name) or (anchors[own[0].subject] if own else "")
        status[name] = Status(error, text, details, anchor, bool(stopped))
    couplings = {name: each.qubits for name, each in setup.couplers.items()}
    return chip_map(list(setup.qubits), couplings, status)


def error_or_bound(found: Estimate) -> tuple[float, str]:
    """An error that is not told from 0 is shown by its upper bound, lest it pass for the best."""
    margin = _BOUND_SIGMAS * found.error
    error, sign = (found.value + margin, "<") if found.value < margin else (found.value, "")
    return error, f"{sign}{error:.1e}".replace("e-0", "e-")


def zz_error(zz: float, duration: float) -> float:
    """The average infidelity of the phase that state 11 gains, or its most once that wraps."""
    return 0.3 * (1 - math.cos(min(math.tau * abs(zz) * duration, math.pi)))
