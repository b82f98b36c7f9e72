"""Compiling, uploading and running a sequence."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qeed_lab.calibration.store.applying import data_dir_of
from qeed_lab.compiler.program import Compiled
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import InputError
from qeed_lab.files.text import PathLike
from qeed_lab.instruments.holds import holding
from qeed_lab.interrupts import end_if_interrupted
from qeed_lab.progress import Progress, as_progress
from qeed_lab.runs import Run
from qeed_lab.runs.batches import ByAwg, as_one, programs_for, start_apart
from qeed_lab.runs.parameter import parameter_of
from qeed_lab.runs.player import Plan, checked_then_connected, measure
from qeed_lab.runs.readout_correction import inverses_of
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.runs.stale_signals import for_sequence
from qeed_lab.sequences import Sequence, load_sequence
from qeed_lab.sequences.sequence import outer_axes
from qeed_lab.workflows.stations import StationLike, bench_of

if TYPE_CHECKING:
    from qcodes.parameters import Parameter
    from qcodes.station import Station

SequenceLike = Sequence | PathLike


def compile_sequence(
    sequence: SequenceLike,
    station: StationLike,
    output: PathLike | None = None,
    *,
    plot: PathLike | None = None,
    data_dir: PathLike | None = None,
) -> Compiled:
    """The AWG's data for every point, with nothing connected. Several AWGs give `Programs`.

    Args:
        sequence: a `Sequence`, its file, a `.qasm` file, or a bundled name such as `ramsey`.
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        output: a file whose ending picks the format. With several AWGs, `out.h5` becomes
            `out.NAME.h5` for each.
        plot: a picture of the first and the last point.
        data_dir: the folder of runs and calibrations; by default the station's own.

    Example:
        volts = qeed_lab.compile_sequence("rabi", "awg5208", "rabi.seqx").volts(1)
    """
    sequence, ending = _sequence(sequence), Path(output or "").suffix.lower()
    with bench_of(station, data_dir, only_ours=True) as bench:
        awgs = bench.awgs
        known = [each.writers for each in awgs.values()]
        endings = [each for each in known[0] if all(each in writers for writers in known)]
        bench.read_sources(load=False)
        scheduler = Scheduler(sequence, bench.setup)
        if output is not None and ending not in (*endings, ".qasm"):
            endings += [".qasm"] * _has_openpulse_export(scheduler)
            whose = "this AWG's data" if len(awgs) == 1 else "the data of all these AWGs"
            formats = f"can be written as {', '.join(endings)}" if endings else "share no format"
            raise InputError(f"{output}: {whose} {formats}.")
        programs = programs_for(scheduler, awgs)
        compiled = _with_outer_note(as_one(programs, scheduler, awgs), sequence)
    if plot is not None:
        from qeed_lab.plots.drawing import figure_of, save_figure
        from qeed_lab.reports.views import sequence_panels

        panels = list(sequence_panels(scheduler, programs))
        save_figure(figure_of(panels, max(len(panels) // min(scheduler.points, 2), 2)), plot)
    if output is not None and ending == ".qasm":
        from qeed_lab.compiler.openpulse import write_openpulse

        write_openpulse(scheduler, output, " or ".join(endings) or "another sequence")
    elif output is not None:
        for name, path in output_paths(output, programs).items():
            awgs[name].writers[ending](programs[name], path)
    return compiled


def _has_openpulse_export(scheduler: Scheduler) -> bool:
    from qeed_lab.compiler.openpulse import obstacle_to_export

    schedules = map(scheduler.schedule, range(scheduler.points))
    return not any(obstacle_to_export(each, scheduler.setup) for each in schedules)


def output_paths(output: PathLike, programs: ByAwg) -> dict[str, Path]:
    path = Path(output)
    several = len(programs) > 1
    return {k: path.with_suffix(f".{k}{path.suffix}") if several else path for k in programs}


@holding()
def upload(
    sequence: SequenceLike,
    station: StationLike,
    *,
    start: bool = False,
    data_dir: PathLike | None = None,
) -> Compiled:
    """Load the AWGs, and return what was loaded. Outputs stay off unless `start` is set.

    Args:
        sequence: a `Sequence`, its file, a `.qasm` file, or a bundled name such as `ramsey`.
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        start: switch the outputs on, and play until `stop`.
        data_dir: the folder of runs and calibrations; by default the station's own.

    Example:
        qeed_lab.upload("robust_x180", "sim_ideal")
    """
    sequence = _sequence(sequence)
    with bench_of(station, data_dir, only_ours=True) as bench, bench.outputs.held():

        def prepare() -> tuple[Scheduler, ByAwg]:
            scheduler = Scheduler(sequence, bench.setup)
            if scheduler.points > 1 and start_apart(scheduler.setup):
                raise InputError(
                    "several AWGs wait for an outside trigger, so they could play different "
                    "points at once. Upload one point, or let one trigger the others."
                )
            return scheduler, programs_for(scheduler, bench.awgs)

        scheduler, programs = checked_then_connected(bench, prepare)
        bench.outputs.upload(programs)
        if start:
            bench.outputs.start()
        end_if_interrupted()
        return _with_outer_note(as_one(programs, scheduler, bench.awgs), sequence)


@holding()
def run(
    sequence: SequenceLike,
    station: StationLike,
    *,
    data_dir: PathLike | None = None,
    correct_readout: bool = False,
    db: Any = None,
    progress: Progress | bool | None = None,
) -> Run:
    """Play every point and read it out, into a new folder with run.h5 and report.html.

    Args:
        sequence: a `Sequence`, its file, a `.qasm` file, or a bundled name such as `ramsey`.
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        data_dir: by default the one that the station was opened with, or else `qeed-data`.
        correct_readout: the report also shows `Measurement.corrected`, and nothing is played
            unless each qubit has its confusion matrix. The saved counts stay raw.
        db: a QCoDeS database file or experiment, which gets the data as well.
        progress: True for a bar, or a function of (doing, done, total).

    Example:
        print(qeed_lab.run("robust_x180", "sim_ideal").p1["q0"])
    """
    from qeed_lab.calibration.timing_check import TimingCheck  # an upload needs no JAX
    from qeed_lab.reports.run_report import (
        corrected_section,
        raw_section,
        reported,
        write_run_report,
    )

    def report() -> None:
        measurement = writer.run.measurements[0]
        sections = [raw_section(measurement)]
        try:
            sections += [corrected_section(measurement)] if correct_readout else []
        finally:
            write_run_report(writer.run, played.name, sections)

    def check(scheduler: Scheduler) -> list[str]:
        if correct_readout:
            inverses_of(for_sequence(scheduler.setup, played), scheduler.measured)
        return timing(scheduler)

    played = _sequence(sequence)
    with bench_of(station, data_dir) as bench:
        writer = RunWriter(data_dir_of(bench.station, data_dir), played.name, db)
        with reported(writer, report), closing(writer):
            shown = as_progress(progress)
            timing = TimingCheck(played, bench, data_dir, shown)
            measure(Plan(played), bench, writer, shown, check=check)
    return writer.run


def as_parameter(
    sequence: SequenceLike,
    station: "Station",
    *,
    qubit: str | None = None,
    quantity: str = "p1",
) -> "Parameter":
    """A QCoDeS parameter that plays the sequence at each `get`, and saves no run.

    A sequence's sweep becomes its setpoints, so `dond` can measure it.

    Args:
        sequence: a `Sequence`, its file, a `.qasm` file, or a bundled name such as `ramsey`.
        station: one that stays open, as `open_station` gives it.
        qubit: the one to give, if the sequence reads several.
        quantity: `p1`, or `signal` for the averaged signal.

    Example:
        with qeed_lab.open_station("sim_ideal") as station:
            print(qeed_lab.as_parameter("robust_x180", station).get())
    """
    from qeed_lab.calibration.timing_check import TimingCheck

    if isinstance(station, str | Path):
        raise InputError("a parameter needs a station that stays open. Use `open_station` first.")
    with bench_of(station, None) as bench:
        played = _sequence(sequence)
        return parameter_of(played, bench, qubit, quantity, TimingCheck(played, bench))


def _with_outer_note(compiled: Compiled, sequence: Sequence) -> Compiled:
    notes = [f"only a run sweeps {axis.parameter}" for axis in outer_axes(sequence)]
    return replace(compiled, notes=(*compiled.notes, *notes)) if notes else compiled


def _sequence(source: SequenceLike) -> Sequence:
    return source if isinstance(source, Sequence) else load_sequence(source)
