"""The report that lies beside each run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qeed_lab.compiler.resolver import is_about_rounding
from qeed_lab.errors import InputError
from qeed_lab.fitting.facts import SavedPulse, Trials
from qeed_lab.fitting.results import Fit
from qeed_lab.reports.changes import change_rows
from qeed_lab.reports.chip_report import map_of
from qeed_lab.reports.page import Link, Rows, Section, fit_section, times_text, write_report
from qeed_lab.runs import Measurement, Run
from qeed_lab.runs.measurement import distinct_notes
from qeed_lab.runs.pictures import corrected_panels
from qeed_lab.runs.run import cost_of
from qeed_lab.runs.run_file import RunWriter

if TYPE_CHECKING:
    from qeed_lab.calibration.session import StepResult

Linked = Sequence[tuple["StepResult", Link]]

_TRIED_AGAIN = "Nothing: the tune-up took this step again."
_GATE_ERRORS = {
    "error_per_gate": "{}",
    "robust_error": "{}, robust, under the noise",
    "plain_error": "{}, plain, under the noise",
    "shaped_error": "{}, shaped",
    "present_error": "{}, as it was",
    "error_per_layer": "a layer, with all qubits driven",
}
_RIVALS = {"present": "Gates as they were", "plain": "Best plain gates", "robust": "Robust gates"}


@contextmanager
def reported(writer: RunWriter, write: Callable[[], object]) -> Iterator[None]:
    """Write the report however the block ends. A failure to do so hides no earlier error."""
    try:
        yield
    except BaseException as error:
        try:
            if writer.started:
                write()
        except InputError as second:
            error.add_note(f"The report failed too: {second}")
        raise
    try:
        if writer.started:
            write()
    except InputError as error:
        raise InputError(f"{error} All the data are saved, in {writer.run.path}.") from error


def raw_section(measurement: Measurement) -> Section:
    done, planned = len(measurement.readings), measurement.planned_points
    partial = () if measurement.complete else (f"interrupted after {done} of {planned} points",)
    text = f"{done:,} point{'s' * (done != 1)} of {measurement.shots:,} shots."
    if measurement.kept is not None:
        text += f" Post-selection kept {measurement.kept.mean():.1%} of them."
    if done == planned == 1 and not measurement.has_counts:
        text += " The readout gave averaged signals, which hold no outcomes for a histogram."
    section = Section("Data", text, warnings=(*partial, *measurement.notes))
    return replace(section, panels=measurement.panels)


def corrected_section(measurement: Measurement) -> Section:
    found = measurement.corrected()
    text = (
        "Each qubit's confusion matrix is taken out of the counts above. An error bar is one "
        "standard deviation, of the shots and the matrices together."
    )
    panels = corrected_panels(measurement, found)
    return Section("Corrected for the readout", text, warnings=found.notes, panels=panels)


def write_calibration_report(
    run: Run,
    steps: Sequence["StepResult"],
    changes: Mapping[str, tuple[Any, Any]],
    remark: str = "",
) -> Path:
    """A summary, then each step's data, fit, residuals and changes.

    A chip's report opens with its map, and gathers the steps by qubit and coupling.
    """
    links = [Link(f"{n}. {_title(step)}", f"step-{n}") for n, step in enumerate(steps, 1)]
    linked, setup = list(zip(steps, links, strict=True)), run.measurements[-1].setup
    text = " ".join(step.text for step in steps if step.text) or (
        "Nothing was changed." if not changes else ""
    )
    notes = distinct_notes(run.measurements)
    summary = replace(
        _overview("Summary", linked, changes),
        text=" ".join(filter(None, [text, remark, cost_of(run)])),
        warnings=[note for note in notes if not is_about_rounding(note)],
    )
    if len(setup.qubits) == 1:
        sections = [summary, *(_step_section(*each) for each in linked)]
    else:
        names = dict.fromkeys([*setup.qubits, *setup.couplers, *(step.subject for step in steps)])
        groups = {k: own for k in names if (own := [e for e in linked if e[0].subject == k])}
        anchors = {name: f"part-{number}" for number, name in enumerate(groups, 1)}
        chip = map_of(setup, steps, anchors, changes)
        stops = [f"{s.subject} stopped at {s.fit.routine}: {s.fit.finding}" for s in _stops(linked)]
        tables = [*filter(None, map(_rivals, steps)), *summary.tables[:1]]
        sections = [replace(summary, chip=chip, tables=tables, reason="; ".join(stops), advice="")]
        for name, own in groups.items():
            changed = {key: each for key, each in changes.items() if key.startswith(f"{name}.")}
            sections.append(replace(_overview(name, own, changed), anchor=anchors[name]))
            sections += [_step_section(*each) for each in own]
    fitted = {id(step.measurement.readings) for step in steps if step.measurement}
    for each in run.measurements:
        if each.fit is None and id(each.readings) not in fitted:
            title = f"Data of {each.routine} of {', '.join(each.qubits)}, not fitted"
            sections.append(replace(raw_section(replace(each, notes=())), title=title))
    if rounded := [[note] for note in notes if is_about_rounding(note)]:
        sections.append(Section("Rounded times", tables=[[["Note"], *rounded]]))
    return write_run_report(run, "Calibration", sections)


def _stops(linked: Linked) -> list["StepResult"]:
    return [step for step, _ in linked if step.needed and not step.fit.ok]


def _overview(title: str, linked: Linked, changes: Mapping[str, tuple[Any, Any]]) -> Section:
    verdicts: Rows = [[link, _verdict(step)] for step, link in linked]
    stopped = next((step.fit for step in _stops(linked)), Fit())
    return Section(
        title,
        reason=stopped.reason and f"it stopped at {stopped.routine}: {stopped.finding}",
        advice=stopped.advice,
        tables=[_gate_errors(linked), change_rows(changes), [["Step", "Verdict"], *verdicts]],
    )


def _step_section(step: "StepResult", link: Link) -> Section:
    section = fit_section(link.text, step.fit, step.changes)
    unfitted = step.measurement.panels if step.measurement and not step.fit.panels else ()
    return replace(
        section,
        text=f"{step.text} {step.remark}".strip(),
        tables=[rows] if (rows := _rivals(step)) else section.tables,
        panels=step.fit.panels or unfitted,
        advice=_TRIED_AGAIN if step.is_unasked and not step.needed else section.advice,
        anchor=link.anchor,
    )


def _rivals(step: "StepResult") -> Rows:
    """Of a comparison of gate sets. It is empty for any other step."""
    values = step.fit.values
    if not (step.of_set and "plain_layer_error" in values):
        return []
    rivals = [rival for rival in _RIVALS if f"{step.of_set[0]}_{rival}_error" in values]
    keys = {name: [f"{name}_{rival}_error" for rival in rivals] for name in step.of_set}
    keys["all together"] = [f"{rival}_layer_error" for rival in rivals]
    rows = [[name, *(str(values.get(key, "")) for key in own)] for name, own in keys.items()]
    return [["Error per layer, all driven", *(_RIVALS[rival] for rival in rivals)], *rows]


def _title(step: "StepResult") -> str:
    gate = _gate_of(step)
    return f"{step.fit.routine} of {step.subject}" + f": {gate}" * bool(gate)


class _Tuned(Trials):
    gate: str | None = None
    pulse: SavedPulse | None = None


def _gate_of(step: "StepResult") -> str:
    with suppress(InputError):  # a lab's own routine may mean something else by these keys
        if step.measurement and (facts := _Tuned.of(step.measurement)):
            pulses = filter(None, [facts.pulse, *(each.pulse for each in facts.trials)])
            return facts.gate or next((pulse.gate.name for pulse in pulses), "")
    return ""


def _gate_errors(linked: Linked) -> Rows:
    """The last that was measured of each."""
    rows: dict[tuple[str, str], list[str | Link]] = {}
    for step, link in linked:
        routine, values = step.fit.routine, step.fit.values if step.fit.ok else {}
        gate = _gate_of(step) or (
            "mean of the gates at that step" if routine.endswith("rb") else routine.split()[-1]
        )
        if routine in ("rb", "leakage_rb") and step.measurement:
            gate += ", with the other qubits idle" * (len(step.measurement.setup.qubits) > 1)
        if "error_per_layer" in values and "gate_set" in step.changes:  # earlier gates are gone
            rows = {key: row for key, row in rows.items() if key[0] != step.qubit}
        for name in (each for each in _GATE_ERRORS if each in values):
            what = _GATE_ERRORS[name].format(gate)
            rows[step.qubit, what] = [step.qubit, what, str(values[name]), link]
    return [["Of", "Gate", "Error", "Measured in"], *rows.values()]


def _verdict(step: "StepResult") -> str:
    if step.fit.ok:
        return "accepted" + (", with a warning" if step.fit.warnings else "")
    if step.needed:
        return "rejected"
    return "rejected, and tried again" if step.is_unasked else "rejected, but not needed"


def write_run_report(run: Run, title: str, sections: Sequence[Section]) -> Path:
    first = run.measurements[0]
    station = first.snapshot.get("metadata", {}).get("name", "unnamed")
    subtitle = (
        f"Station {station}, started {first.started} with calibration version "
        f"{first.calibration_version}. The raw data are in {run.path.name}, beside this file."
    )
    if run.elapsed_time is not None:
        subtitle += f" {times_text(run.instrument_time, run.elapsed_time)}"
    return write_report(run.report, title, subtitle, sections)
