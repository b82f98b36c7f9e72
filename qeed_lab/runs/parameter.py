"""A sequence as a QCoDeS parameter, for `dond` and `Measurement`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qcodes import validators
from qcodes.parameters import Parameter, ParameterWithSetpoints

from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import InputError, unknown
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.doubts import nothing_kept
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.player import Plan, Unrecorded, measure
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.sequence import outer_axes

_QUANTITIES = {"p1": "P1", "signal": "Signal"}


def parameter_of(
    sequence: Sequence,
    bench: Bench,
    qubit: str | None,
    quantity: str,
    check: Callable[[Scheduler], list[str]],
) -> Parameter:
    if quantity not in _QUANTITIES:
        raise unknown("quantity", quantity, _QUANTITIES)
    if outer_axes(sequence):
        raise InputError("this sequence has an outer sweep. Leave that parameter to `dond`.")
    bench.read_sources()
    scheduler = Scheduler(sequence, bench.setup)
    if not scheduler.measured:
        raise InputError("the sequence reads no qubit. Add `measure`.")
    if qubit is None and len(scheduler.measured) > 1:
        raise InputError(f"say which qubit: the sequence reads {', '.join(scheduler.measured)}.")
    qubit = qubit or scheduler.measured[0]
    if qubit not in scheduler.measured:
        raise unknown("measured qubit", qubit, scheduler.measured)
    shape = tuple(len(axis.values) for axis in scheduler.axes)
    play = partial(measure, Plan(sequence), bench, Unrecorded(), check=check)
    get = partial(_measured, play, qubit, quantity, shape)
    about: dict[str, Any] = {"label": f"{_QUANTITIES[quantity]} of {qubit}", "get_cmd": get}
    about |= {"snapshot_get": False, "snapshot_value": False}
    name, is_signal = f"{quantity}_{qubit}", quantity == "signal"
    if not shape:
        return Parameter(name, vals=validators.ComplexNumbers() if is_signal else None, **about)
    setpoints = [
        Parameter(
            axis.name,
            unit=axis.unit,
            get_cmd=partial(_played, sequence, bench, axis.name),
            vals=validators.Arrays(shape=(len(axis.values),)),
            snapshot_value=False,
        )
        for axis in scheduler.axes
    ]
    kinds = (np.complexfloating,) if is_signal else (np.floating,)
    array = validators.Arrays(shape=shape, valid_types=kinds)
    return ParameterWithSetpoints(name, vals=array, setpoints=setpoints, **about)


def _played(sequence: Sequence, bench: Bench, name: str) -> np.ndarray:
    """QCoDeS takes only numbers as setpoints, so gates and pulses go by their place."""
    values = Scheduler(sequence, bench.setup).played_axes()[name]
    return values if values.dtype.kind in "iuf" else np.arange(len(values))


def _measured(
    play: Callable[[], Measurement], qubit: str, quantity: str, shape: tuple[int, ...]
) -> Any:
    measurement = play()
    if empty := nothing_kept(measurement):
        raise InputError(". ".join(empty) + ".")
    if quantity == "p1":
        values: np.ndarray = measurement.p1[qubit]
        if np.isnan(values).any():
            raise InputError(
                f"P1 of {qubit} needs reference points. Run the routine `readout`, or ask for "
                'quantity="signal".'
            )
    elif measurement.has_counts:
        raise InputError('this readout gives counts, not a signal. Ask for quantity="p1".')
    else:
        values = measurement.readings[:, measurement.qubits.index(qubit)]
    return values.reshape(shape) if shape else values.item()
