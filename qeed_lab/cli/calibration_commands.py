"""Commands that measure and fit."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import qeed_lab
from qeed_lab.cli import options as opt
from qeed_lab.cli.options import Text, text_option as option
from qeed_lab.cli.output import print_changes, print_json, print_table, progress_bars
from qeed_lab.cli.store_commands import changes_data
from qeed_lab.errors import InputError, quoted
from qeed_lab.files.text import DEFAULT_DATA_DIR, check_data_size
from qeed_lab.tables.questions import Question, as_command

if TYPE_CHECKING:
    from qeed_lab.calibration import Fit
    from qeed_lab.workflows.calibrating import Calibration

commands = typer.Typer()
Pulses = Annotated[list[str] | None, option("PULSE", "A library name or a file; may be repeated.")]
Artificial = Annotated[Text, option("F", "The deliberate detuning of Ramsey fringes.")]


@commands.command()
def demo(data_dir: opt.DataDir = DEFAULT_DATA_DIR, as_json: opt.Json = False) -> None:
    """Show the whole loop on a simulated transmon: upload, scan, fit, correct."""
    with progress_bars() as progress:
        result = qeed_lab.demo(data_dir=data_dir, progress=progress)
    if as_json:
        print_json({**_calibration_data(result.calibration), "planted": result.planted})
    else:
        print_table(result.rows())
        print(f"Report: {result.calibration.report}")
    raise typer.Exit(0 if result.calibration.ok else 1)


@commands.command()
@opt.takes_pulse_options
def calibrate(
    station: opt.Station,
    routines: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ROUTINE...]", help="By default, the tune-up. Your own is module.NAME."
        ),
    ] = None,
    qubit: opt.Qubit = None,
    robust: Annotated[
        bool, typer.Option("--robust", help="Also measure the noise, and choose gates for it.")
    ] = False,
    detuning: Annotated[
        Text, option("F", "Also choose gates that tolerate +- this detuning.")
    ] = None,
    frequency_noise: Annotated[
        Text, option("F", "Also choose gates for this rms frequency noise.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the last run of the same routines.")
    ] = False,
    no_update: Annotated[
        bool, typer.Option("--no-update", help="Measure and fit, and store nothing.")
    ] = False,
    shots: Annotated[Text, option("N", "Shots for each point.")] = None,
    points: Annotated[Text, option("N", "Points in the sweep.")] = None,
    span: Annotated[Text, option("X", "How far the sweep reaches: 10MHz, 50us, 200.")] = None,
    sequences: Annotated[Text, option("N", "Random sequences for each length.")] = None,
    seed: Annotated[Text, option("N", "The seed of the random sequences.")] = None,
    drive_offset: Annotated[
        list[str] | None, option("F", "Detune the interleaved gate's drive; may be repeated.")
    ] = None,
    artificial_detuning: Artificial = None,
    pulse: Pulses = None,
    named: Annotated[
        list[str] | None,
        option("NAME=VALUE", "Any option of a routine; may be repeated.", "--option"),
    ] = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    db: opt.Database = None,
    record: opt.Transcript = None,
    as_json: opt.Json = False,
    **adjustments: Any,
) -> None:
    """Measure, fit, and update the station's calibration."""
    from qeed_lab.compiler.resolver import is_about_rounding
    from qeed_lab.instruments.station import Bench
    from qeed_lab.runs.run import cost_of

    only = opt.one_qubit(qubit)
    counts = opt.given(shots=shots, points=points, sequences=sequences, seed=seed)
    options = opt.given(span=span) | {k: opt.whole(f"--{k}", text) for k, text in counts.items()}
    options |= opt.given(robust=robust, detuning=detuning, frequency_noise=frequency_noise)
    options |= opt.given(drive_offset=drive_offset or None, artificial_detuning=artificial_detuning)
    with (
        qeed_lab.open_station(station, data_dir=data_dir) as opened,
        opt.recording(record),
        progress_bars() as progress,
    ):
        known, is_chip = {}, len(Bench.of(opened).qubits) > 1
        if "drag" in adjustments:
            setup = Bench.of(opened).setup
            known["anharmonicity"] = setup.qubits[setup.qubit_named(only)].anharmonicity
        options |= _pulse_or_gate(pulse, adjustments, **known)
        options |= _named_options(named or [], options)
        result = qeed_lab.calibrate(
            opened,
            routines or (),
            qubit=only,
            resume=resume,
            update=False if no_update else None,
            data_dir=data_dir,
            db=db,
            progress=progress,
            **options,
        )
    if as_json:
        print_json(_calibration_data(result))
    else:
        for name, each in zip(result.subjects, result.fits, strict=True):
            _print_fit(each, f"{name} " if is_chip else "")
        print(*(note for note in result.notes if not is_about_rounding(note)), sep="\n")
        print_changes(result.changes or result.proposed)
        print(cost_of(result.run))
        print(
            (f"Stopped at {result.reason}\n" if not result.ok else "") + f"Report: {result.report}"
        )
    raise typer.Exit(0 if result.ok else 1)


@commands.command()
@opt.takes_pulse_options
def fit(
    routine: Annotated[
        str,
        typer.Argument(
            metavar="ROUTINE", help="The routine whose fit to use, such as t1 or gate_check."
        ),
    ],
    data: Annotated[
        list[str], typer.Argument(metavar="DATA...", help="A run, or a lab's own file.")
    ],
    column: Annotated[
        list[str] | None,
        option(
            "NAME=ROLE[:UNIT]",
            "What a column holds: t=axis:us or S21=magnitude:dB; may be repeated.",
        ),
    ] = None,
    x: Annotated[Text, option("COLUMN", "The swept column.", "--x")] = None,
    y: Annotated[Text, option("COLUMN[,COLUMN]", "The columns of readings.", "--y")] = None,
    x_unit: Annotated[Text, option("U", "The swept column's unit, such as us.")] = None,
    by: Annotated[
        Text, option("COLUMN", "Fit each value of this column apart, or each `channel` or `sweep`.")
    ] = None,
    pool: Annotated[
        Text,
        option(
            "COLUMN[,COLUMN]", "Columns that only label repeats of the sweep, which are pooled."
        ),
    ] = None,
    sheet: Annotated[Text, option("NAME", "One of several tables in the file.")] = None,
    run_id: Annotated[Text, option("N", "The run in a database; by default the newest.")] = None,
    free: Annotated[Text, option("NAME,...", "The parameters that a plateau fit may move.")] = None,
    slope: Annotated[
        Text, option("KIND", "A plateau's gain slope, if known: none, source or line.")
    ] = None,
    detuning_sign: Annotated[
        Text, option("SIGN", "The sign of a plateau's detuning axis: drive-qubit or qubit-drive.")
    ] = None,
    nominal_amplitude: Annotated[
        Text, option("A", "The value on a plateau's amplitude axis that plays the pulse as it is.")
    ] = None,
    artificial_detuning: Artificial = None,
    pulse: Pulses = None,
    plot: Annotated[Text, option("F.png", "Draw data and fit.")] = None,
    as_json: opt.Json = False,
    **adjustments: Any,
) -> None:
    """Fit saved data, with no instrument."""
    for path in data:  # before the fits' libraries, which take seconds to load
        check_data_size(path)
    options = opt.given(by=by, pool=pool, sheet=sheet, x_unit=x_unit)
    options |= opt.given(x=x, y=y, free=free, slope=slope, artificial_detuning=artificial_detuning)
    options |= opt.given(detuning_sign=detuning_sign, nominal_amplitude=nominal_amplitude)
    options |= opt.given(run_id=opt.whole("--run-id", run_id, 1))
    options |= opt.given(columns=dict(map(_meaning, column)) if column else None)
    options |= (played := _pulse_or_gate(pulse, adjustments))
    if plot is not None:
        from qeed_lab.plots.drawing import check_picture_path, save_figure

        check_picture_path(plot)
    try:
        result: Any = qeed_lab.fit(routine, data[0], *data[1:], **options)
    except Question as question:
        typed = opt.given(pulse=pulse or None, **adjustments, plot=plot, json=as_json)
        question.show(
            lambda answer: as_command(
                [routine, *data], {k: v for k, v in answer.items() if k not in played} | typed
            )
        )
        raise
    if plot is not None:
        save_figure(result.figure(), plot)
    written = []
    if getattr(result, "pulses", ()):
        from qeed_lab.workflows.fitting_gate_checks import folder_of

        written = result.save(folder_of(data[0]))
    if as_json:
        print_json(result.to_data() | ({"pulses": written} if written else {}))
    elif by is not None:
        print(*dict.fromkeys(line for each in result for line in each.reading), sep="\n")
        print_table(result.rows())
    else:
        _print_fit(result)
        if written:
            print(*(f"{each}." for each in result.verdicts.values()), sep="\n")
            print(f"Wrote {' and '.join(map(str, written))}.")
    raise typer.Exit(0 if result.ok else 1)


def _meaning(text: str) -> tuple[str, str]:
    name, equals, meaning = text.rpartition("=")
    if not equals:
        raise InputError(f"--column received {quoted(text)}, but needs such as t=axis:us.")
    return name, meaning


def _pulse_or_gate(
    names: list[str] | None, options: dict[str, Any], **defaults: Any
) -> dict[str, Any]:
    """`--gate` adjusts the pulses, and without any it is an option of its own."""
    if not names and (idle := options.keys() - {"gate"}):
        raise InputError(f"--{min(idle).replace('_', '-')} adjusts a pulse. Give --pulse as well.")
    pulses = [qeed_lab.load_pulse(name, **(defaults | options)) for name in names or ()]
    return {"pulse": pulses if len(pulses) > 1 else pulses[0]} if pulses else options


def _named_options(pairs: list[str], others: dict[str, Any]) -> dict[str, Any]:
    """A name that is repeated gets the list of its values."""
    from qeed_lab.workflows.calibrating import OWN_ARGUMENTS

    values: dict[str, list[str]] = {}
    for pair in pairs:
        name, equals, value = (part.strip() for part in pair.partition("="))
        name = name.replace("-", "_")
        if not (name and equals):
            raise InputError(f"--option received {quoted(pair)}, but needs NAME=VALUE.")
        if name in others:
            raise InputError(f"`{name}` is given twice. Leave out `--option {pair}`.")
        if name in OWN_ARGUMENTS:
            raise InputError(f"`{name}` is not an option of a routine. See `qeed calibrate -h`.")
        values.setdefault(name, []).append(value)
    return {name: each if len(each) > 1 else each[0] for name, each in values.items()}


def _calibration_data(result: "Calibration") -> dict[str, Any]:
    return {
        "ok": result.ok,
        "reason": result.reason or None,
        "report": result.report,
        "run": result.run.path,
        "failed": dict(result.failed),
        "fits": [
            {"subject": name, **each.to_data()}
            for name, each in zip(result.subjects, result.fits, strict=True)
        ],
        "changes": changes_data(result.changes),
        "proposed": changes_data(result.proposed),
        "notes": result.notes,
        "shots": result.shots,
        "kept_share": result.run.kept_share,
        "instrument_time_s": result.instrument_time,
        "elapsed_time_s": result.elapsed_time,
    }


def _print_fit(result: "Fit", subject: str = "") -> None:
    chi2 = result.reduced_chi2
    accepted = "accepted" + ("" if chi2 is None else f", reduced chi squared {chi2:.2f}")
    print(
        f"{subject}{result.routine}: " + (accepted if result.ok else f"REJECTED, {result.reason}")
    )
    if not result.ok and result.finding == result.reason:
        print(f"  next: {result.advice}")
    for line in result.reading:
        print(f"  {line}")
    for name, estimate in result.values.items():
        print(f"  {name} = {estimate}")
    for warning in result.warnings:
        print(f"  warning: {warning}")
