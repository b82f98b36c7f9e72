"""The command for the first day with an instrument."""

from typing import TYPE_CHECKING, Annotated

import typer

import qeed_lab
from qeed_lab.cli import options as opt
from qeed_lab.cli.options import Text, text_option as option
from qeed_lab.cli.output import print_json
from qeed_lab.errors import InputError
from qeed_lab.files.text import DEFAULT_DATA_DIR

if TYPE_CHECKING:
    from qeed_lab.workflows.checking import Check

commands = typer.Typer()


@commands.command()
def check(
    station: opt.Station,
    loopback: Annotated[
        bool, typer.Option("--loopback", help="Then play into a cable, and measure what arrives.")
    ] = False,
    port: Annotated[Text, option("NAME", "The cabled port. By default, the first qubit's.")] = None,
    trace: Annotated[
        list[str] | None,
        option("PARAMETER", "A QCoDeS trace to read in place of the digitiser: I, then Q."),
    ] = None,
    marker_trace: Annotated[
        Text, option("PARAMETER", "A QCoDeS trace that records the marker.")
    ] = None,
    trace_rate: Annotated[
        Text, option("RATE", "The sample rate of traces that have no time axis.")
    ] = None,
    delay: Annotated[Text, option("T", "The delay of the cables and the input, if known.")] = None,
    plot: Annotated[Text, option("F.png", "Draw the traces beside the pattern.")] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Switch the outputs on without asking.")
    ] = False,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    record: opt.Transcript = None,
    as_json: opt.Json = False,
) -> None:
    """Connect to the AWG and check its settings. Its outputs stay off without --loopback."""
    cabling = opt.given(port=port, trace=trace or None, marker_trace=marker_trace)
    cabling |= opt.given(trace_rate=trace_rate, delay=delay, plot=plot)
    if not loopback and (stray := [*cabling, *opt.given(yes=yes)]):
        raise InputError(f"--{stray[0].replace('_', '-')} needs --loopback. Add it.")
    findings: dict[str, str] = {}

    def passed(result: "Check") -> bool:
        findings.update(result.findings)
        for step, found in () if as_json else result.findings.items():
            print(f"{step}: {found}", flush=True)
        return result.ok

    with opt.recording(record):
        ok = passed(qeed_lab.check_station(station, data_dir=data_dir))
        if ok and loopback:
            ok = passed(
                qeed_lab.check_loopback(station, confirm=not yes, data_dir=data_dir, **cabling)
            )
    if as_json:
        print_json({"ok": ok, "findings": findings})
    raise typer.Exit(0 if ok else 3)
