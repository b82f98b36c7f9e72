"""What to ask of a digitiser for a sweep, and its traces as a measurement holds them."""

from dataclasses import replace
from typing import Literal

import numpy as np

from qeed_lab.compiler.readout_windows import ReadoutWindow, readout_windows_of
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, InstrumentError, located
from qeed_lab.instruments.digitiser import Acquisition, Digitiser, Pace
from qeed_lab.instruments.power_meter import PowerMeter
from qeed_lab.instruments.readings import Checked, Traces
from qeed_lab.instruments.readout import Readout
from qeed_lab.runs.merging import Sweeps
from qeed_lab.sequences import Sequence

Wanted = Literal["signals", "shots", "traces"] | None
"""Undiscriminated readings for a routine: averaged, each shot, or the averaged raw trace."""
ReadoutWindows = tuple[tuple[ReadoutWindow, ...], ...]


def most_points(readout: Readout | PowerMeter, wanted: Wanted, shots: int) -> int:
    if isinstance(readout, PowerMeter):
        return 1
    if wanted == "traces" and not isinstance(readout, Digitiser):
        raise InputError(
            f"this routine needs raw traces, which {readout.name} does not give. Use a digitiser."
        )
    most = 1 if wanted == "traces" else readout.settings.max_points
    if isinstance(readout, Digitiser) and readout.most_shots:
        return min(most, max(readout.most_shots // shots, 1))
    return most


class Asker:
    """A run gives states only if each qubit has a discriminator for every tone that it plays."""

    def __init__(self, readout: Readout | PowerMeter, shots: int, wanted: Wanted) -> None:
        self._readout, self._shots, self._wanted = readout, shots, wanted
        self._as_states = wanted is None
        self._unsuited: set[str] = set()

    def notes_on(self, qubits: tuple[str, ...]) -> list[str]:
        return [
            f"{name}'s discriminator was made for another readout tone, so these are signals. The "
            "routine `discriminator` makes a new one"
            for name in qubits
            if name in self._unsuited
        ][:1]

    def consider(
        self, scheduler: Sweeps, batches: list[tuple[ReadoutWindows, Pace | None]]
    ) -> None:
        """Take in a sweep that will be played, and refuse it if the digitiser cannot record it."""
        if not isinstance(self._readout, Digitiser):
            return
        for point in (
            {point for echoes, _ in batches for point in echoes} if self._as_states else ()
        ):
            for name, echo in zip(scheduler.measured, point, strict=True):
                own = scheduler.setup.qubits[name].discriminator
                self._as_states &= own is not None and own.suits(echo.settings)
                if own and not own.suits(echo.settings):
                    self._unsuited.add(name)
        for acquisition in filter(None, (self.acquisition(scheduler, *each) for each in batches)):
            with located(self._readout.name):
                self._readout.check(acquisition)

    def acquisition(
        self, scheduler: Sweeps, echoes: ReadoutWindows, pace: Pace | None
    ) -> Acquisition | None:
        if not isinstance(self._readout, Digitiser):
            return None
        asked = Acquisition(scheduler.measured, self._shots, echoes, pace=pace)
        if self._wanted:
            return asked if self._wanted == "signals" else replace(asked, keeps=self._wanted)
        own = (scheduler.setup.qubits[name].discriminator for name in asked.qubits)
        return replace(
            asked,
            keeps="shots" if self._readout.single_shots() else "mean",
            discriminators=tuple(filter(None, own)) if self._as_states else (),
        )


def demodulated(traces: object, acquisition: Acquisition, readout: str) -> Checked:
    """With the times counted from when the first qubit's tone left the AWG."""
    if not isinstance(traces, Traces):
        raise InstrumentError(f"{readout} was asked for a trace, but did not return Traces.")
    values, times = traces.checked(readout)
    (echoes,) = acquisition.echoes
    signals = np.array([[values @ echo.kernel(times) for echo in echoes]])
    return Checked(signals, traces=(values[None], times[None] - echoes[0].sent))


def usual_echo(setup: Setup, qubit: str) -> ReadoutWindow:
    """What a plain `measure` of this qubit sends back."""
    (echo,) = readout_windows_of(Scheduler(Sequence().measure(qubit), setup).shares(0), setup)
    return echo
