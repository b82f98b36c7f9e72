"""Commands that copy a station's file, or compile for, load, play on or emulate its AWG."""

import math
import sys
import time
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qeed_lab
from qeed_lab.cli import options as opt
from qeed_lab.cli.output import print_json, print_notes, print_table, progress_bars
from qeed_lab.errors import InputError, unknown
from qeed_lab.files.text import DEFAULT_DATA_DIR, bundled_files, is_file, read_text, write_text

if TYPE_CHECKING:
    from qeed_lab.compiler.program import Compiled
    from qeed_lab.runs import Corrected, Measurement

commands = typer.Typer()
_MOST_ROWS, _MOST_JOINT_QUBITS, _MOST_CORRECTED_POINTS = 12, 3, 4
_CORRECTED = ("p1", "p1_errors", "probabilities", "errors")


_Qubit = Annotated[str | None, opt.text_option("NAME", "The qubit for the gates that name none.")]


@commands.command("station")
def copy_station(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A bundled station. Leave it out to list them."),
    ] = None,
    output: Annotated[
        str | None,
        opt.text_option("F.yaml", "Where to write; by default NAME.yaml.", "-o", "--output"),
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Copy a bundled station file, to make it your own."""
    shipped = bundled_files("instruments")
    if name is None and output is None:
        return print_json({"stations": list(shipped)}) if as_json else print(*shipped, sep="\n")
    if name not in shipped:
        raise unknown("bundled station", name or "", shipped)
    output = f"{name}.yaml" if output is None else output
    if is_file(output):
        raise InputError(f"{output} exists, and may hold your edits. Give another name with -o.")
    write_text(output, read_text(shipped[name]))
    if as_json:
        return print_json({"output": output})
    return print(f"Wrote {output}. Use it with `--station {output}`.")


@commands.command("compile")
def compile_sequence(
    sequence: opt.SequenceFile,
    station: opt.Station,
    qubit: _Qubit = None,
    output: Annotated[
        str | None,
        opt.text_option(
            "F", "Where to write. The file's ending picks the format.", "-o", "--output"
        ),
    ] = None,
    plot: Annotated[str | None, opt.text_option("F.png", "Draw the first and last point.")] = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    as_json: opt.Json = False,
) -> None:
    """Write the AWG's data to a file, with nothing connected."""
    loaded = _loaded(sequence, qubit)
    program = qeed_lab.compile_sequence(loaded, station, output, plot=plot, data_dir=data_dir)
    written: dict[str, Any] = {"output": output}
    if output and (several := getattr(program, "by_awg", None)):
        from qeed_lab.workflows.playing import output_paths

        written["outputs"] = paths = output_paths(output, several)
        output = " and ".join(map(str, paths.values()))
    _print_program(program, f"Wrote {output}" if output else "Compiled", written, as_json)


@commands.command()
def upload(
    sequence: opt.SequenceFile,
    station: opt.Station,
    qubit: _Qubit = None,
    start: Annotated[bool, typer.Option("--start", help="Switch on and play.")] = False,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    record: opt.Transcript = None,
    as_json: opt.Json = False,
) -> None:
    """Load the AWG. Its outputs stay off without --start."""
    loaded = _loaded(sequence, qubit)
    with opt.recording(record):
        program = qeed_lab.upload(loaded, station, start=start, data_dir=data_dir)
    done = "Uploaded, and playing until `qeed stop`" if start else "Uploaded, with the outputs off"
    _print_program(program, done, {"started": start}, as_json)


@commands.command()
def stop(station: opt.Station, as_json: opt.Json = False) -> None:
    """End whatever holds the station's instruments, and switch their outputs off."""
    qeed_lab.stop(station)
    return print_json({"ok": True}) if as_json else print("The station's outputs are off.")


@commands.command()
def run(
    sequence: opt.SequenceFile,
    station: opt.Station,
    qubit: _Qubit = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    shots: Annotated[
        str | None, opt.text_option("N", "Shots for each point, in place of the file's.")
    ] = None,
    correct_readout: Annotated[
        bool,
        typer.Option(
            "--correct-readout", help="Also give probabilities corrected for readout errors."
        ),
    ] = False,
    db: opt.Database = None,
    record: opt.Transcript = None,
    as_json: opt.Json = False,
) -> None:
    """Play a sequence or a .qasm circuit, read it out and save the data."""
    loaded = _loaded(sequence, qubit, opt.whole("--shots", shots, 1))
    from qeed_lab.runs.measurement import MOST_LISTED_QUBITS

    with opt.recording(record), progress_bars() as progress:
        result = qeed_lab.run(
            loaded,
            station,
            data_dir=data_dir,
            correct_readout=correct_readout,
            db=db,
            progress=progress,
        )
    measurement = result.measurements[0]
    corrected = measurement.corrected() if correct_readout else None
    notes = (*measurement.notes, *(corrected.notes if corrected else ()))
    print_notes(notes)
    if not as_json:
        _print_points(measurement)
        if corrected:
            _print_corrected(measurement, corrected)
        if (order := measurement.bit_order) != measurement.qubits:
            digits, bits = ", ".join(measurement.qubits), ", ".join(order)
            print(f"An outcome's digits are {digits}. The bits were measured from {bits}.")
        if result.kept_share is not None:
            print(f"Post-selection kept {result.kept_share:.1%} of the shots.")
        return print(f"Run: {result.path}\nReport: {result.report}")

    def numbers(by_name: dict[str, Any]) -> dict[str, list[float | None]]:
        return {
            k: [p if math.isfinite(p) else None for p in v.tolist()] for k, v in by_name.items()
        }

    sweep = {name: values.tolist() for name, values in measurement.columns.items()}
    # A table of every outcome at every point would grow with the square of the points.
    is_small = len(measurement.qubits) <= MOST_LISTED_QUBITS or len(measurement.readings) == 1
    listed = measurement.probabilities if is_small else {}
    counted = range(len(measurement.readings) if measurement.has_counts else 0)
    return print_json(
        {
            "run": result.path,
            "report": result.report,
            "p1": numbers(result.p1),
            "qubits": measurement.qubits,
            "probabilities": numbers(listed),
            "counts": [measurement.counts_at(point) for point in counted],
            "bit_order": measurement.bit_order,
            "corrected": corrected and {k: numbers(getattr(corrected, k)) for k in _CORRECTED},
            "leakage": numbers(measurement.leakage),
            "kept_share": result.kept_share,
            "kept_shares": None if measurement.kept is None else measurement.kept_share.tolist(),
            "instrument_time_s": result.instrument_time,
            "elapsed_time_s": result.elapsed_time,
            "sweep": sweep,
            "notes": notes,
        }
    )


@commands.command()
def emulate(
    station: opt.Station,
    port: Annotated[str, typer.Option(metavar="N", help="The TCP port; 0 picks a free one.")] = "0",
    lenient: Annotated[
        bool, typer.Option("--lenient", help="Accept blocks with no LF, as QCoDeS sends them.")
    ] = False,
    awg: Annotated[
        str | None, opt.text_option("NAME", "The AWG to serve, if the station has several.")
    ] = None,
    vxi11: Annotated[
        bool, typer.Option("--vxi11", help="Serve VXI-11 in place of a raw socket.")
    ] = False,
    used: Annotated[
        str | None,
        opt.text_option("SEED", "Start with random settings, as another user might leave them."),
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Serve the station's emulated AWG on 127.0.0.1, until Ctrl-C."""
    number = opt.whole("--port", port, 0, 65535) or 0
    seed = opt.whole("--used", used)
    with (
        qeed_lab.emulate(
            station, port=number, lenient=lenient, awg=awg, vxi11=vxi11, used=seed
        ) as address,
        suppress(KeyboardInterrupt),
    ):
        if as_json:
            print_json({"address": address})
        else:
            print(f"Serving {address} until Ctrl-C.")
        sys.stdout.flush()
        while True:  # Windows delivers Ctrl-C only between sleeps
            time.sleep(0.2)


def _loaded(sequence: str, qubit: str | None, shots: int | None = None) -> "qeed_lab.Sequence":
    """Called first, so that a faulty file is refused without the wait for QCoDeS to load."""
    loaded = qeed_lab.load_sequence(sequence, shots=shots)
    return loaded if qubit is None else loaded.on(qubit)


def _print_program(program: "Compiled", done: str, extra: dict[str, Any], as_json: bool) -> None:
    print_notes(program.notes)
    sizes = {**program.sizes, "memory_samples": program.memory}
    if as_json:
        return print_json({**extra, **sizes, "notes": program.notes})
    return print(f"{done}. " + ", ".join(f"{k.replace('_', ' ')}: {n:,}" for k, n in sizes.items()))


def _print_points(measurement: "Measurement") -> None:
    from qeed_lab.units import show

    def cell(name: str, value: Any) -> str:
        return value if isinstance(value, str) else show(value, measurement.units.get(name, ""))

    columns = dict(measurement.columns)
    for index, (qubit, p1) in enumerate(measurement.p1.items()):
        if measurement.has_counts or any(map(math.isfinite, p1)):
            columns[f"P1 of {qubit}"] = p1
        else:
            signal = measurement.readings[:, index]
            columns |= {f"I of {qubit}": signal.real, f"Q of {qubit}": signal.imag}
            print_notes([f"P1 of {qubit} needs reference points. Run `qeed calibrate readout`."])
    columns |= {f"leakage of {qubit}": p for qubit, p in measurement.leakage.items()}
    if 1 < len(measurement.qubits) <= _MOST_JOINT_QUBITS:
        columns |= {f"P({states})": p for states, p in measurement.probabilities.items()}
    columns |= {} if measurement.kept is None else {"share kept": measurement.kept_share}
    count = len(measurement.readings)
    rows = [[cell(k, v[n]) for k, v in columns.items()] for n in range(min(count, _MOST_ROWS))]
    print_table([list(columns), *rows])
    if count > _MOST_ROWS:
        print(f"... and {count - _MOST_ROWS:,} more points")
    if count == 1 and measurement.has_counts and len(measurement.qubits) > _MOST_JOINT_QUBITS:
        commonest = Counter(measurement.counts_at(0)).most_common(_MOST_ROWS)
        print_table([["Commonest outcomes", "Count"], *([k, f"{n:,}"] for k, n in commonest)])


def _print_corrected(measurement: "Measurement", found: "Corrected") -> None:
    """A row for each share, and a column for each of the first points."""
    shares = {f"P1 of {name}": (p, found.p1_errors[name]) for name, p in found.p1.items()}
    largest = sorted(found.probabilities, key=lambda name: -found.probabilities[name].sum())
    for name in sorted(largest[:_MOST_ROWS]) if measurement.qubits[1:] else ():
        shares[f"P({name})"] = found.probabilities[name], found.errors[name]
    points = range(min(len(measurement.readings), _MOST_CORRECTED_POINTS))
    heads = [f"point {n + 1}" if measurement.columns else "share" for n in points]
    rows = [[k, *(f"{p[n]:z.4f} +- {e[n]:.4f}" for n in points)] for k, (p, e) in shares.items()]
    print_table([["Corrected", *heads], *rows])
