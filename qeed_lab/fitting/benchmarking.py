"""The verdict on randomised benchmarking, and its leakage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qeed_lab.device.qubits import QubitSettings
from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, no_signal, too_short
from qeed_lab.fitting.least_squares import Free, Values, judged, solve
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.rb_decays import RbDecays
from qeed_lab.fitting.results import Estimate, Fit, not_negative, rejected, warned
from qeed_lab.fitting.sweep import Sweep

_WORST_CONFUSION = 100


def judged_decays(decays: RbDecays, values: dict[str, Estimate], labels: Sequence[str]) -> Fit:
    fit = rejected(judged("rb", decays.solution, values), _fault(decays, len(labels)))
    return replace(fit, panels=(decays.panel(labels),))


def _fault(decays: RbDecays, count: int) -> str | None:
    solution = decays.solution
    amplitude = solution.estimate("amplitude")
    errors = [solution.estimate(f"error_{k}") for k in range(count)]
    seen = [*errors, decays.error(0)]
    if not abs(amplitude.value) > 6 * amplitude.error:
        return no_signal("the shortest sequences end no better than chance")
    if not any(error.value > 2 * error.error for error in seen):
        return too_short("no decay is seen", "Play longer sequences")
    for k, error in enumerate(errors):
        vague = decays.fall(k) > 0.99 and error.error > error.value / 2
        if vague or solution.at_bound(f"error_{k}"):
            return Rejection("the decay is over within the first lengths", "Play shorter sequences")
    return None


def state_2_weights(qubit: QubitSettings, levels: int) -> np.ndarray | None:
    """What each of `levels` readings adds to the share in state 2, if the readout tells that."""
    confusion = np.array(qubit.confusion or ())
    if not confusion.shape == (3, 3) == (3, levels) or np.linalg.cond(confusion) > _WORST_CONFUSION:
        return None
    return np.linalg.inv(confusion)[:, 2]


def with_leakage(found: Fit, lengths: np.ndarray, lost: Observed) -> Fit:
    """The leaked share grows at first by the leakage, and levels off if the data show it return."""

    def model(values: Values, m: np.ndarray = lengths) -> np.ndarray:
        rate = values.get("seepage", 0.0) + max(values["leakage"], 0) + 1e-12
        return values["start"] - values["leakage"] * np.expm1(-rate * m) / rate

    scale = 0.01 / lengths.max()
    free = {"start": Free(0, 0.01), "leakage": Free(scale, scale)}
    solution = solve(model, free, lost)
    if len(lengths) > 4:
        levelling = solve(model, free | {"seepage": Free(100 * scale, 50 * scale, 0, 1)}, lost)
        solution = levelling if solution.excess_over(levelling) > 4 else solution
    values = {**found.values, "leakage_per_clifford": not_negative(solution.estimate("leakage"))}
    sweep = Sweep(lengths, lost, "Cliffords", "")
    panel = curves.sweep_panel(solution, sweep, lambda rows: model(solution.values, rows.x), None)
    own = judged("rb", solution, values)
    found = replace(found, values=values, panels=(*found.panels, replace(panel, y_label="leaked")))
    return warned(rejected(found, own.reason), *own.warnings)
