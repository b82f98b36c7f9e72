"""One batch on the instruments: upload, arm, start and fetch."""

from functools import partial

from qeed_lab.errors import InstrumentError, QeedError
from qeed_lab.instruments import Acquisition, Digitiser, Readout
from qeed_lab.instruments.power_meter import PowerMeter
from qeed_lab.instruments.readings import Checked, checked_readings
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.acquiring import demodulated
from qeed_lab.runs.batches import ByAwg


def recorded(
    programs: ByAwg,
    bench: Bench,
    readout: Readout | PowerMeter,
    size: tuple[tuple[str, ...], int, int],
    acquisition: Acquisition | None,
    triggers: int | None,
) -> Checked:
    """With `triggers`, the result holds single shots, and that many rows for each point."""
    qubits, points, shots = size
    arm = partial(readout.arm, *size)
    if triggers and isinstance(readout, Readout):
        arm, points = partial(readout.arm_for_shots, *size, triggers), points * triggers
    bench.outputs.upload(programs)
    try:
        if acquisition and isinstance(readout, Digitiser):
            readout.load(acquisition)
        bench.outputs.start(arm)
        fetched = readout.fetch()
    except BaseException as error:
        try:
            readout.abort()
        except Exception as second:
            error.add_note(f"{readout.name} could not be aborted: {second!r}.")
        if isinstance(error, QeedError) or not isinstance(error, Exception):
            raise
        # A lab's own readout may raise anything.
        failure = InstrumentError(f"{readout.name} failed: {error!r}.")
        for note in getattr(error, "__notes__", ()):
            failure.add_note(note)
        raise failure from error
    if acquisition and acquisition.keeps == "traces":
        return demodulated(fetched, acquisition, readout.name)
    read = checked_readings(fetched, readout.name, points, shots, len(qubits))
    if triggers and read.single_shots is None:
        raise InstrumentError(f"{readout.name} was armed for shots, but did not return Shots.")
    return read
