"""The state of two qubits, fitted together with the errors of all that prepares and reads it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import Rejection, no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Facts, OnPair
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged, solve
from qeed_lab.fitting.measured import require_every_point
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.pairs.state_model import (
    BASIS,
    FELT,
    LOSSES,
    NAMES,
    PAULIS,
    READ,
    SIGNS,
    TURNS,
    Circuits,
    expectations,
)
from qeed_lab.fitting.results import Fit, rejected
from qeed_lab.plots.panels import Bars, Matrix, Panel, Points
from qeed_lab.runs.measurement import Measurement, shots_taken

BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)
REFERENCE = -1
"""In the column `start`, for a circuit without the steps. The others start them from 0 to 3."""
_OUTCOMES = "00", "01", "10", "11"
_LEAST_CONTRAST, _CLEAR_SIGMAS = 0.05, 5


class Wanted(Facts):
    state: tuple[str, ...] | None = None
    """Amplitudes as text. None is the Bell state."""

    @property
    def ket(self) -> np.ndarray:
        ket = BELL if self.state is None else np.array([complex(each) for each in self.state])
        return ket / np.linalg.norm(ket)


def fit_state(measurement: Measurement) -> Fit:
    """`xx`, `zi` and so on are the Pauli expectations. `density_matrix` puts them together."""
    require_every_point(measurement, "tomography needs all its points")
    if not measurement.has_counts:
        finding = "averaged signals do not show how two qubits are correlated"
        raise Unfittable(Rejection(finding, "Run `discriminator`, or read single shots"))
    pair, wanted = OnPair.of(measurement).pair, Wanted.of(measurement)
    both = measurement.of_qubits(*pair)
    shares = np.transpose([both.probabilities[outcome] for outcome in _OUTCOMES])
    columns = measurement.columns
    solution = solved(columns["circuit"].tolist(), columns["start"], shares, shots_taken(both))
    return fit_of(solution, wanted, pair)


def solved(
    circuits: list[str], starts: np.ndarray, shares: np.ndarray, shots: np.ndarray
) -> Solution:
    """The state is not held to be physical: that would bias a fidelity near 1 downwards."""
    model, free, expected = _model(Circuits(circuits), starts), _parameters(), 0.9 * shares + 0.025
    for _ in range(2):
        # As for one qubit, the weights come from the model and have a floor of half a count.
        chances = np.clip(expected, 0, 1) + 0.5 / shots[:, None]
        chances /= chances.sum(axis=1, keepdims=True)
        apart = SIGNS - (chances @ SIGNS.T)[..., None]
        covariance = apart * (chances / shots[:, None])[:, None] @ apart.swapaxes(1, 2)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        data = (whitening @ (shares @ SIGNS.T)[..., None]).ravel()
        whitened = partial(_whitened, model, whitening)
        observed = Observed(data, sigma=np.ones(len(data)))
        solution = solve(whitened, free, observed, partial(_slopes, whitened))
        free = {name: replace(free[name], start=value) for name, value in solution.values.items()}
        expected = (1 + model(solution.values) @ SIGNS) / 4
    return solution


def _parameters() -> dict[str, Free]:
    """In the order in which the model unpacks them. Each has a loose prior about no error."""

    def near(doubt: float, names: list[str], value: float = 0.0) -> dict[str, Free]:
        return {name: Free(value, 0.1, known=(value, doubt)) for name in names}

    free = near(0.3, TURNS + LOSSES) | near(0.1, ["variance_0", "variance_1"])
    free |= near(0.1, ["unprepared_0", "unprepared_1"])
    for read in READ:
        for felt in FELT:
            free |= near(1, [f"{NAMES[read]}_from_{NAMES[felt]}"], 0.8 * (read == felt))
    for start in ["", *(f"_after_{outcome}" for outcome in _OUTCOMES[1:])]:
        free |= near(10, [name + start for name in NAMES[1:]])
    return free | near(0.05, [f"{name}_with_detuning_{k}" for k in (0, 1) for name in NAMES[1:]])


def _model(circuits: Circuits, starts: np.ndarray) -> Callable[[Values], np.ndarray]:
    """The three numbers of each point.

    Slow noise is the same in the steps and in the layers after them, so their phase errors add
    before they are squared. Hence the state's correlation with each detuning is fitted too.
    """
    sizes = np.cumsum([len(TURNS + LOSSES), 2, 2, len(READ) * len(FELT), 4 * 15])
    flipped = np.bitwise_xor.outer(np.arange(4), np.arange(4))

    def model(values: Values) -> np.ndarray:
        errors, variances, unprepared, readout, made, correlated = np.split(
            np.fromiter(values.values(), float), sizes
        )
        steady, slopes, bends = circuits.seen(tuple(errors.tolist()))
        flips = np.outer(*np.c_[1 - unprepared, unprepared]).ravel()
        # REFERENCE picks the last row.
        states = np.r_[flips[flipped] @ np.c_[np.ones(4), made.reshape(4, 15)], [flips @ BASIS]]
        before = states[starts][..., None]
        felt = steady @ before + np.tensordot(variances, bends @ before, 1)
        shifted = (slopes[..., 1:] @ correlated.reshape(2, 1, 15, 1)).sum(axis=0)
        felt += (starts == 0)[:, None, None] * shifted
        return felt[..., 0] @ readout.reshape(len(READ), len(FELT)).T

    return model


def _whitened(
    model: Callable[[Values], np.ndarray], whitening: np.ndarray, values: Values
) -> np.ndarray:
    return (whitening @ model(values)[..., None]).ravel()


def _slopes(model: Callable[[Values], np.ndarray], values: Values) -> dict[str, np.ndarray]:
    here, step = model(values), 1e-6
    return {name: (model({**values, name: values[name] + step}) - here) / step for name in values}


def fit_of(solution: Solution, wanted: Wanted, pair: tuple[str, str]) -> Fit:
    ideal, paulis = expectations(wanted.ket)[1:], NAMES[1:]
    fidelity = solution.derived(lambda values: (1 + ideal @ [values[k] for k in paulis]) / 4)
    values = {"fidelity" if wanted.state else "bell_fidelity": fidelity}
    values |= {name: solution.estimate(name) for name in paulis}
    fit = judged("state_tomography", solution, values)
    for qubit, read in zip(pair, ("zi", "iz"), strict=True):
        contrast = solution.estimate(f"{read}_from_{read}")
        if abs(contrast.value) < max(_LEAST_CONTRAST, _CLEAR_SIGMAS * contrast.error):
            fit = rejected(fit, no_signal(f"states 0 and 1 of {qubit} read alike"))
    return replace(fit, panels=_panels(fit, ideal, pair))


def density_matrix(fit: Fit) -> np.ndarray:
    """The 4 x 4 state that `state_tomography` found, with the coupler's first qubit as the slower.

    It is unbiased, so shot noise can leave an eigenvalue a little below zero.

    Args:
        fit: of `state_tomography`.

    For instance:
        result = qeed_lab.calibrate("sim_spin_pair", "state_tomography", shots=100)
        print(qeed_lab.calibration.density_matrix(result.fits[0]).round(2))
    """
    if not fit.values.keys() >= set(NAMES[1:]):
        raise InputError(f"the fit of {fit.routine} holds no state. Run `state_tomography`.")
    return np.tensordot([1, *(fit.values[name].value for name in NAMES[1:])], PAULIS, 1) / 4


def _panels(fit: Fit, ideal: np.ndarray, pair: tuple[str, str]) -> tuple[Panel, ...]:
    state, both = density_matrix(fit), " and ".join(pair)
    parts = [
        Panel(f"Density matrix, {name} part", both, "", both, (Matrix("", _OUTCOMES, part, True),))
        for name, part in (("real", state.real), ("imaginary", state.imag))
    ]
    names = tuple(name.upper() for name in NAMES[1:])
    found, errors = np.transpose([(fit.values[k].value, fit.values[k].error) for k in NAMES[1:]])
    bars = Bars("measured", names, found, errors), Bars("wanted", names, ideal)
    name, fidelity = next(iter(fit.values.items()))
    residuals = fit.solution.residuals
    points = Points("", np.arange(len(residuals)) // len(READ), residuals)
    return (
        *parts,
        Panel(f"{name} = {fidelity}", f"Pauli operator on {both}", "", "expectation", bars),
        Panel("Residuals", "point, in the order of play", "", "standard deviations", (points,)),
    )
