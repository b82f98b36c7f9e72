"""What the routines share: the limits of the readout tone, and playing it with other settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from qeed_lab import units
from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Target
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.device.setup import QubitSettings, Setup
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured, whole
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.measured import require_every_point
from qeed_lab.fitting.resonators.clouds import FEWEST_SHOTS
from qeed_lab.fitting.resonators.response import highest_field
from qeed_lab.runs import Measurement
from qeed_lab.runs.acquiring import Wanted
from qeed_lab.runs.player import Plan
from qeed_lab.sequences.sequence import MAX_SHOTS

# Of the critical amplitude: the most that a tuned tone may reach, and where a search stays.
SAFE, GENTLE = 0.9, 0.5
_UNITS = {"frequency": "Hz", "amplitude": "V", "duration": "s"}

VoltageSpan = Annotated[float | None, Measured(units.VOLTAGE_SPAN)]
ManyShots = Annotated[int, whole(FEWEST_SHOTS, MAX_SHOTS)]


class ToneOptions(RoutineOptions):
    needs: ClassVar[str] = ""
    """What the routine needs beyond averaged signals, which only a digitiser gives."""

    def check_for(self, target: Any) -> None:
        if target.qubit.partner and not target.qubit.readout_port:
            raise InputError(f"{target.name} is read by Pauli blockade. Run `readout_point`.")
        if not target.qubit.readout_port:
            raise InputError(
                f"{target.name} has no readout tone. Give it a readout_port, readout_frequency, "
                "readout_amplitude and readout_duration."
            )
        if self.needs and not target.has_digitiser:
            raise InputError(
                f"this routine needs {self.needs}, which the station's readout does not give. Use "
                "a digitiser, or set the result in the station file."
            )


@dataclass(frozen=True)
class Tone:
    """A qubit's readout tone as the station believes it, and its port's LO."""

    frequency: float
    amplitude: float
    duration: float
    lo: float

    @classmethod
    def of(cls, setup: Setup, name: str) -> "Tone":
        qubit = setup.qubits[name]
        lo = setup.wiring.find(qubit.readout_port or "", IqPortSettings)[1].lo_frequency
        own = qubit.readout_frequency, qubit.readout_amplitude, qubit.readout_duration
        frequency, amplitude, duration = (each or 0.0 for each in own)
        return cls(frequency, amplitude, duration, lo)

    @classmethod
    def checked(cls, target: Target, options: ToneOptions) -> "Tone":
        options.check_for(target)
        return cls.of(target.setup, target.name)


class Limit(Facts):
    limit: float | None = None
    """The most that the tone's amplitude, or its duration if that is swept, could have been."""


def port_limit(target: Target) -> float:
    """Its present tone and an equal share of its port's spare room, so that all fit together."""
    port = target.qubit.readout_port
    others = [
        qubit.readout_amplitude or 0.0
        for name, qubit in target.setup.qubits.items()
        if name != target.name and qubit.readout_port == port
    ]
    room = target.max_readout_volts
    spare = room - sum(others) - (target.qubit.readout_amplitude or 0.0)
    if spare < 0:
        return room / (len(others) + 1)
    return room - sum(others) - spare * len(others) / (len(others) + 1)


def safe_amplitude(qubit: QubitSettings, frequency: np.ndarray | float) -> np.ndarray:
    """The strongest tone at which no state fills the resonator to its critical level."""
    frequency = np.asarray(frequency)
    centre, width, shift = (
        qubit.resonator_frequency,
        qubit.resonator_linewidth,
        qubit.dispersive_shift,
    )
    safe = SAFE * (qubit.critical_amplitude or np.inf)
    if not (centre and width and shift):
        return np.full(frequency.shape, safe)
    # State 2's line is not measured. A transmon's lies between 1.5 and 2 times as far as state 1's.
    steps = [0, 1, 1.5, 1.625, 1.75, 1.875, 2] if qubit.anharmonicity else [0, 1]
    detunings = frequency[..., None] - centre - 2 * shift * np.array(steps)
    return safe / highest_field(detunings, width).max(axis=-1)


def sweeping_amplitude(target: Target, tone: Tone) -> float:
    """For a sweep that crosses the line of each state."""
    return min(
        tone.amplitude, GENTLE * (target.qubit.critical_amplitude or np.inf), port_limit(target)
    )


def plan_tones(
    target: Target,
    rows: Iterable[Mapping[str, Any]],
    shots: int,
    readings: Wanted,
    limit: float | None = None,
) -> Plan:
    """A point for each row, which holds a `state` to prepare and what to change of the tone.

    Weights suit one tone only, and would set its point apart from the rest, so none are used.
    """
    cases = []
    for row in rows:
        steps = target.gates("X180" if row.get("state") else "I")
        tone = {key: f"{float(row[key])!r} {unit}" for key, unit in _UNITS.items() if key in row}
        cases.append((steps.measure(target.name, **tone), row))
    return plan_of(
        target,
        cases,
        shots,
        measures=False,
        settings={"readout_weights": None},
        units={key: unit for key, unit in _UNITS.items() if key in cases[0][1]},
        readings=readings,
        options=Limit(limit=limit).to_data(),
    )


def signals_in(measurement: Measurement) -> np.ndarray:
    if measurement.has_counts:
        raise Unfittable(
            Rejection("the readout gave counts, but this needs its signal", "Have it give I + 1j Q")
        )
    return measurement.readings[:, 0]


def traces_in(measurement: Measurement) -> tuple[np.ndarray, np.ndarray]:
    """The times, and a row of volts for each point."""
    require_every_point(measurement)
    if measurement.traces is None or measurement.trace_times is None:
        raise Unfittable(Rejection("the run holds no traces"))
    recorded = np.isfinite(measurement.traces).all(axis=0)
    return measurement.trace_times[0, recorded], measurement.traces[:, recorded]


def shots_in(measurement: Measurement) -> np.ndarray:
    """A row of signals for each point."""
    require_every_point(measurement)
    if measurement.single_shots is None or measurement.has_counts:
        raise Unfittable(Rejection("the run holds no signals of single shots"))
    return measurement.single_shots[:, :, 0]
