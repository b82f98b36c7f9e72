"""The command that keeps a station calibrated."""

from typing import TYPE_CHECKING, Annotated

import typer

import qeed_lab
from qeed_lab.cli import options as opt
from qeed_lab.cli.options import Text, text_option as option
from qeed_lab.cli.output import print_changes, print_json
from qeed_lab.cli.store_commands import changes_data
from qeed_lab.files.text import DEFAULT_DATA_DIR

if TYPE_CHECKING:
    from qeed_lab.calibration.store.check_log import Check

commands = typer.Typer()


@commands.command()
def track(
    station: opt.Station,
    qubit: opt.Qubit = None,
    every: Annotated[Text, option("T", "Repeat the checks this often: 5min.")] = None,
    duration: Annotated[Text, option("T", "Repeat the checks for this long: 8h.")] = None,
    rounds: Annotated[Text, option("N", "Stop after this many rounds of checks.")] = None,
    shots: Annotated[Text, option("N", "Shots for each point of a check.")] = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    as_json: opt.Json = False,
) -> None:
    """Check qubits and couplings cheaply, and repair what has drifted. By default, once."""
    result = qeed_lab.track(
        station,
        qubit=opt.one_qubit(qubit),
        every=every,
        duration=duration,
        rounds=opt.whole("--rounds", rounds, 1),
        shots=opt.whole("--shots", shots, 1),
        data_dir=data_dir,
        after_check=None if as_json else _print_check,
    )
    if as_json:
        print_json(
            {
                "ok": result.ok,
                "reason": result.reason or None,
                "report": result.report,
                "checks": [each.model_dump() for each in result.checks],
                "changes": changes_data(result.changes),
                "shots": result.shots,
                "instrument_time_s": result.instrument_time,
                "elapsed_time_s": result.elapsed_time,
            }
        )
    else:
        print_changes(result.changes)
        print(f"Report: {result.report}")
    raise typer.Exit(0 if result.ok else 1)


def _print_check(check: "Check") -> None:
    from qeed_lab.units import show_with_error

    found = []
    if check.frequency and check.rabi_per_volt:
        gain = show_with_error(check.rabi_per_volt, check.rabi_per_volt_error, "Hz")
        found += [show_with_error(check.frequency, check.frequency_error, "Hz"), f"{gain} per V"]
    if check.zz is not None:
        found.append(f"ZZ {show_with_error(check.zz, check.zz_error, 'Hz')}")
    if check.gate_angle is not None:
        found.append(f"gates off by {check.gate_angle:.2f} rad")
    said = ", ".join([*found, f"LOST, {check.reason}"] if check.reason else found) or "no check"
    done = f"repaired {', '.join(check.repaired)}" if check.repaired else "no repair"
    print(f"{check.time[11:19]} {check.qubit}: {said}; {done}; {check.shots:,} shots", flush=True)
