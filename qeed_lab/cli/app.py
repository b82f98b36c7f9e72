"""The commands, and what becomes of errors. Commands import their work when they run."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from qeed_lab.cli import (
    calibration_commands,
    check_command,
    design_commands,
    pulse_commands,
    station_commands,
    store_commands,
    track_command,
)
from qeed_lab.cli.output import print_json, print_notes
from qeed_lab.errors import InputError, InstrumentError
from qeed_lab.interrupts import interruptible, notes_on
from qeed_lab.version import __version__

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (
    calibration_commands,
    check_command,
    design_commands,
    pulse_commands,
    station_commands,
    store_commands,
    track_command,
):
    app.add_typer(module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qeed-lab {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
) -> None:
    """Robust control pulses, from design to a calibrated gate. Start with `qeed demo`.

    Exit status: 0 done, 1 the result is not good, 2 bad input, 3 an instrument failed.
    """
    from qeed_lab.cli.compiled_code import keep_compiled_code

    keep_compiled_code()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    Args:
        arguments: the words after `qeed`; by default this process's own.

    Example:
        assert qeed_lab.cli.main(["pulses"]) == 0
    """
    given = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        # The process ends with the command. Python would first search all of JAX, SciPy and
        # QCoDeS for garbage, several times over. Files and stations are closed by then.
        atexit.register(gc.freeze)
    # Our matrices are tiny. On a busy computer, threads make their products many times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a cp1252 console cannot show every name
            stream.reconfigure(errors="backslashreplace")
    notes = logging.StreamHandler(sys.stderr)
    notes.setFormatter(logging.Formatter("note: %(message)s"))
    notes.setLevel(logging.WARNING)
    logging.getLogger("qeed_lab").addHandler(notes)
    try:
        with interruptible(passes_on=False):
            app([word for word in given if word != "--debug"], prog_name="qeed")
    except (SystemExit, KeyboardInterrupt) as exit:
        status = int(getattr(exit, "code", _INTERRUPTED) or 0)
        if status == _INTERRUPTED:
            print("Interrupted. Any data taken so far are saved.", file=sys.stderr)
            print_notes(notes_on(exit), "warning")
        return status
    except Exception as error:
        if "--debug" in given:
            raise
        return _report(error, as_json="--json" in given)
    finally:
        logging.getLogger("qeed_lab").removeHandler(notes)
    return 0


def _report(error: Exception, *, as_json: bool) -> int:
    status = 2 if isinstance(error, InputError) else 3 if isinstance(error, InstrumentError) else 1
    message = str(error) if status > 1 else f"unexpected {error!r}. Add --debug for a traceback."
    print(f"error: {message}", file=sys.stderr)
    print_notes(notes_on(error), "warning")
    if as_json:
        print_json({"ok": False, "error": message, "warnings": notes_on(error)})
    return status
