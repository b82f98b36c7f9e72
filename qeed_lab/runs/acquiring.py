"""What to ask of a digitiser for a sweep, and its traces as a measurement holds them."""

from collections.abc import Sequence as Several
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from qeed_lab.compiler.readout_windows import ReadoutWindow, qubits_read, readout_windows_of
from qeed_lab.compiler.schedule import Reading
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.readout_tone import Discriminator
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, InstrumentError, located
from qeed_lab.instruments.digitiser import Acquisition, Digitiser
from qeed_lab.instruments.power_meter import PowerMeter
from qeed_lab.instruments.readings import Checked, Traces
from qeed_lab.instruments.readout import Readout
from qeed_lab.runs.batches import Batch
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.merging import Sweeps
from qeed_lab.runs.selecting import Key, needs_every_shot, sorted_out
from qeed_lab.sequences import Sequence

Wanted = Literal["signals", "shots", "traces"] | None
"""Undiscriminated readings for a routine: averaged, each shot, or the averaged raw trace."""
# Each takes up to 9 bytes, in memory and again as the run's file is made.
_MOST_READINGS = 200_000_000


def most_points(readout: Readout | PowerMeter, wanted: Wanted, shots: int) -> int:
    """In one batch. Each further reading in a shot counts as a point."""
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
        self._unsuited: set[Key] = set()
        self._untold: set[Key] = set()
        self.reads_every_shot = False

    def notes_on(self, qubits: tuple[str, ...]) -> list[str]:
        unsuited = {qubit for _, qubit in self._unsuited if not self._wanted}
        return [
            f"{name}'s discriminator was made for another readout tone, so these are signals. The "
            "routine `discriminator` makes a new one"
            for name in qubits
            if name in unsuited
        ][:1]

    def consider(self, sweeps: Sweeps, batches: list[Batch], passes: int) -> None:
        """Take in a sweep that is played `passes` times, and refuse it if it cannot be recorded."""
        if batches and needs_every_shot(
            batches[0].readings, (own for batch in batches for own in batch.decodings)
        ):
            self.reads_every_shot = True
            self._check_single_shots(batches[0], passes * sweeps.points)
        if not isinstance(self._readout, Digitiser):
            return
        for batch in batches:
            qubits = qubits_read(batch.readings, sweeps.setup)
            for each in batch.readings:
                own, k = sweeps.setup.qubits[each.qubit].discriminator, qubits.index(each.qubit)
                echoes = {row[k] for row in batch.echoes[each.trigger :: batch.triggers]}
                if not own or not all(own.suits(echo.settings) for echo in echoes):
                    self._untold.add(each.key)
                    self._unsuited |= {each.key} if own else set()
                    if each.keep is not None and not each.in_prepare:
                        raise _no_threshold(each)
                    if any(batch.decodings) and not (self._wanted or each.in_prepare):
                        raise InputError(
                            "both spins of a pair are read from single shots, but no threshold "
                            f"suits {each.qubit}. Run `qeed calibrate readout_point`."
                        )
        for acquisition in filter(None, (self.acquisition(sweeps, each) for each in batches)):
            with located(self._readout.name):
                self._readout.check(acquisition)

    def _check_single_shots(self, batch: Batch, points: int) -> None:
        readout = self._readout
        if isinstance(readout, PowerMeter) or not readout.gives_shots:
            raise InputError(
                f"several readings in a shot, or `keep`, need single shots, which {readout.name} "
                "does not give. Use a digitiser, or leave only one reading, in `prepare` too."
            )
        if self._wanted == "traces":
            raise InputError("a trace is of one reading in each shot. Remove the others.")
        if batch.triggers > readout.settings.max_points:
            raise InputError(
                f"a shot has {batch.triggers} readings, and each counts as a point, but "
                f"{readout.name}'s max_points is {readout.settings.max_points}. Raise it."
            )
        if (count := points * self._shots * len(batch.readings)) > _MOST_READINGS:
            raise InputError(
                f"every reading of every shot is saved, and these {count:,} pass the limit of "
                f"{_MOST_READINGS:,}. Take fewer shots or points."
            )

    def sorted_out(self, read: Checked, batch: Batch, into: Measurement, setup: Setup) -> Checked:
        """Those of a batch's readings that belong to one measurement, as its result."""
        by_key, qubits = {r.key: r for r in batch.readings}, qubits_read(batch.readings, setup)
        own = [by_key[key] for key in into.reading_names]
        shots, step = cast(np.ndarray, read.single_shots), batch.triggers
        raw = np.stack([shots[r.trigger :: step, :, qubits.index(r.qubit)] for r in own], axis=-1)
        told, as_read = self._discriminators(own, setup), bool(self._wanted)
        return sorted_out(raw, own, into.qubits, told, batch.decodings, as_read=as_read)

    def require_thresholds(self, read: Checked, batch: Batch, setup: Setup) -> None:
        """Only its first data, which are saved, show that a lab's readout gives signals."""
        told = self._discriminators(batch.readings, setup)
        for each in batch.readings if read.summary.dtype.kind == "c" else ():
            if each.keep is not None and not each.in_prepare and each.key not in told:
                raise _no_threshold(each)

    def _discriminators(self, readings: Several[Reading], setup: Setup) -> dict[Key, Discriminator]:
        own = {each.key: setup.qubits[each.qubit].discriminator for each in readings}
        return {key: each for key, each in own.items() if each and key not in self._untold}

    def acquisition(self, sweeps: Sweeps, batch: Batch) -> Acquisition | None:
        if not isinstance(self._readout, Digitiser):
            return None
        qubits = qubits_read(batch.readings, sweeps.setup)
        asked = Acquisition(qubits, self._shots, batch.echoes, pace=batch.pace)
        if self.reads_every_shot:
            return replace(asked, keeps="shots", readings=batch.triggers)
        if self._wanted:
            return asked if self._wanted == "signals" else replace(asked, keeps=self._wanted)
        own = (sweeps.setup.qubits[name].discriminator for name in qubits)
        return replace(
            asked,
            keeps="shots" if self._readout.single_shots() else "mean",
            discriminators=() if self._untold else tuple(filter(None, own)),
        )


def _no_threshold(reading: Reading) -> InputError:
    return InputError(
        f"`keep` needs the state that {reading.qubit} gives in the reading {reading.name!r}, but "
        "no discriminator suits that reading. Calibrate the readout first, or remove `keep`."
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
