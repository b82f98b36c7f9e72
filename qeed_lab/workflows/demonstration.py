"""The whole loop on the simulated transmon."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import cast

from qeed_lab.calibration.routine import no_update
from qeed_lab.calibration.routines import plateau, plateau_rb
from qeed_lab.calibration.session import Session
from qeed_lab.compiler.program import Program
from qeed_lab.files.text import DEFAULT_DATA_DIR, PathLike
from qeed_lab.instruments.station import Bench
from qeed_lab.instruments.station_file import station_from_file
from qeed_lab.plots.envelopes import envelope_panel
from qeed_lab.progress import Progress
from qeed_lab.pulses.loading import pulse_from_data
from qeed_lab.reports.page import Section, fit_section
from qeed_lab.reports.run_report import write_run_report
from qeed_lab.reports.views import program_panel
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.sequences import Sequence
from qeed_lab.units import show
from qeed_lab.workflows.calibrating import Calibration, outcome_of
from qeed_lab.workflows.playing import compile_sequence


@dataclass(frozen=True)
class Demo:
    """`planted` holds the simulator's true errors; the two fits are before and after correction."""

    calibration: Calibration
    planted: Mapping[str, float]

    def __repr__(self) -> str:
        lines = [f"{name}: planted {true}, fitted {fit}" for name, true, fit, _ in self.rows()[1:]]
        return "\n  ".join(["<Demo", *lines, f"report: {self.calibration.report}>"])

    def rows(self) -> list[list[str]]:
        """Planted beside fitted values, as text with a header row."""
        before, after = (fit.values for fit in self.calibration.fits)
        return [["Error", "Planted", "Fitted", "After the correction"]] + [
            [name, show(value, before[name].unit, 5), str(before[name]), str(after[name])]
            for name, value in self.planted.items()
        ]


def demo(*, data_dir: PathLike = DEFAULT_DATA_DIR, progress: Progress | bool | None = None) -> Demo:
    """Scan a plateau on `sim_transmon`, fit it, correct the station and scan again.

    It always starts from the miscalibrated station, and leaves the calibration store alone.

    Args:
        data_dir: the folder for its run and report.
        progress: True for a bar, or a function of (doing, done, total).

    For instance:
        print(qeed_lab.demo(progress=True))
    """
    writer = RunWriter(data_dir, "demo")
    with station_from_file("sim_transmon") as station, closing(writer):
        true, believed = station.sim.q0, station.q0
        planted = {
            "frequency_offset": true.frequency() - believed.frequency(),
            "gain": true.rabi_per_volt() / believed.rabi_per_volt(),
        }
        session = Session(Bench.of(station), writer, None, progress)
        before = session.step(plateau.ROUTINE, "q0", plateau.Options())
        played = session.writer.run.measurements[0].options["pulses"]
        pulses = {name: pulse_from_data(data) for name, data in played.items()}
        robust = next(iter(pulses.values()))
        only_measuring = replace(plateau.ROUTINE, update=no_update)
        after = session.step(only_measuring, "q0", plateau.Options(pulse=robust))
        by_rb = plateau_rb.Options(pulse=robust, sequences=8)
        measured = session.step(plateau_rb.ROUTINE, "q0", by_rb, needed=False)
        session.amend(is_unasked=True)
        program = cast(Program, compile_sequence(Sequence().play(robust).measure(), station))
        result = Demo(outcome_of(session), planted)
    summary = Section(
        "Result",
        "The simulated qubit was given a frequency offset and a gain error. They were found from "
        "its counts alone, corrected, and measured again. The picture is that of the corrected "
        "qubit. The robust pulse is the longer, so decoherence gives it the higher floor.",
        tables=[result.rows()],
        panels=measured.fit.panels[:1],
    )
    waveforms = [envelope_panel(pulses), program_panel(program, title=f"{robust.name} on the AWG")]
    scans = [
        replace(fit_section(title, step.fit, step.changes), text=_DOTTED)
        for title, step in (("Before the correction", before), ("After the correction", after))
    ]
    sections = [summary, Section("Waveforms", panels=waveforms), *scans]
    write_run_report(session.writer.run, "qeed-lab demo", sections)
    return result


_DOTTED = (
    "Points are the mean of six states, with readout errors taken out and preparation errors left "
    "in. Dotted lines mark the fitted resonance and the right amplitude."
)
