"""The commands that design pulses."""

from pathlib import Path
from typing import Annotated

import typer

import qeed_lab
from qeed_lab.cli import options as opt
from qeed_lab.cli.options import Text, text_option as option
from qeed_lab.cli.output import print_json, print_table, print_virtual_z, progress_bars
from qeed_lab.errors import InputError

commands = typer.Typer()


@commands.command()
def design(
    context: typer.Context,
    gate: Annotated[str, typer.Argument(metavar="GATE", help="Such as X180, H or iSWAP.")],
    output: Annotated[
        Text, option("F.yaml", "Written if the target is met.", "-o", "--output")
    ] = None,
    duration: Annotated[Text, option("T", "Leave it out for the shortest or best pulse.")] = None,
    max_rabi: Annotated[Text, option("F", "The most drive allowed: 27MHz.")] = None,
    detuning: Annotated[Text, option("F", "Withstand +- this detuning: 4MHz.")] = None,
    amplitude_error: Annotated[Text, option("X", "Withstand +- this error: 5%.")] = None,
    anharmonicity: opt.Anharmonicity = None,
    anharmonicity_2: Annotated[Text, option("F", "For iSWAP: of the second transmon.")] = None,
    frequency_difference: Annotated[
        Text, option("F", "For iSWAP: between the two, at rest.")
    ] = None,
    max_shift: Annotated[Text, option("F", "For iSWAP: how far the second may move.")] = None,
    zz: Annotated[Text, option("F", "Tolerate a neighbour with this signed ZZ coupling.")] = None,
    threshold: opt.Threshold = None,
    frequency_noise: Annotated[Text, option("F", "Lowest mean error, for this spread.")] = None,
    amplitude_noise: Annotated[Text, option("X", "Lowest mean error, for this spread.")] = None,
    t1: opt.T1 = None,
    t2: opt.T2 = None,
    t2_exponent: opt.T2Exponent = None,
    protocol: Annotated[Text, option("P", "first-order, second-order, extended, all-axes.")] = None,
    form: Annotated[Text, option("NAME", "single-axis, x-y or amplitude-phase.")] = None,
    harmonics: Annotated[Text, option("N", "By default, as many as pay.")] = None,
    bandwidth: Annotated[Text, option("F", "The envelope's highest frequency: 300MHz.")] = None,
    non_negative: Annotated[bool, typer.Option("--non-negative", help="For exchange.")] = False,
    virtual_z: Annotated[
        bool | None, typer.Option(help="By default only where a range is missed without it.")
    ] = None,
    rate: Annotated[Text, option("R", "Design the AWG's samples themselves.")] = None,
    line_response: Annotated[Text, option("F.csv", "The line's response, or bandwidth.")] = None,
    if_frequency: Annotated[Text, option("F", "The IF at which it passes the line.")] = None,
    start: Annotated[Text, option("PULSE", "An earlier design to begin from.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Design a smooth pulse that withstands the errors given, or say that there is none."""
    from qeed_lab.units import show

    if output is not None and Path(output).suffix.lower() not in (".yaml", ".yml"):
        raise InputError(
            f"{output}: a design is written as .yaml. `qeed sample` makes a .csv of it."
        )
    request = opt.given(
        **{k: v for k, v in context.params.items() if k not in ("output", "as_json")}
    )
    request |= opt.given(harmonics=opt.whole("--harmonics", harmonics))
    request |= {} if virtual_z is None else {"virtual_z": virtual_z}
    with progress_bars() as progress:
        result = qeed_lab.design_pulse(**request, progress=progress)
    pulse, written = result.pulse, None
    if output and result.ok:
        written = pulse.changed(name=Path(output).stem).save(output)
    if as_json:
        print_json({**result.to_data(), "output": written})
    elif result.ok:
        kind = "A plain cosine pulse is best: " if pulse.name == "cosine" else ""
        made = "iSWAP" if pulse.pair else pulse.gate
        print(f"{kind}{made} in {show(pulse.duration, 's')}, peak {show(pulse.max_rabi, 'Hz')}")
        for name, value in result.to_data().items():
            if isinstance(value, float) and name not in ("duration_s", "max_rabi_Hz"):
                print(f"  {name.replace('_', ' ')} = {value:.3g}")
        print_virtual_z(pulse)
        if t2 and not t2_exponent:
            print(opt.ECHO_NOTE)
        if least := pulse.designed_for.get("least_rate_Hz"):
            print(f"Play it at {show(float(least), 'S/s', 3)} or more, or design with --rate.")
        print(f"Wrote {written}." if written else "Give -o F.yaml to keep it.")
    else:
        print(f"Target missed, and nothing written: {result.reason}.")
    raise typer.Exit(0 if result.ok else 1)


@commands.command()
def design_chip(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="A row of options for each qubit.")],
    output: Annotated[str, option("DIR", "Gets QUBIT_GATE.yaml for each.", "-o", "--output")],
    gates: Annotated[str, typer.Option(metavar="GATE,...")] = "X90,X180",
    duration: Annotated[Text, option("T", "For qubits without their own.")] = None,
    max_rabi: Annotated[Text, option("F", "Likewise.")] = None,
    detuning: Annotated[Text, option("F", "Likewise.")] = None,
    amplitude_error: Annotated[Text, option("X", "Likewise.")] = None,
    threshold: opt.Threshold = None,
    as_json: opt.Json = False,
) -> None:
    """Design a set of gates for each qubit of a table."""
    shared = opt.given(duration=duration, max_rabi=max_rabi, detuning=detuning, threshold=threshold)
    shared |= opt.given(amplitude_error=amplitude_error)
    with progress_bars() as progress:
        chip = qeed_lab.design_chip(table, gates.split(","), progress=progress, **shared)
    designs = {f"{qubit}_{gate}": each for qubit, own in chip.items() for gate, each in own.items()}
    for name, each in designs.items():
        if each.ok:
            each.pulse.changed(name=name).save(Path(output) / f"{name}.yaml")
    met = sum(each.ok for each in designs.values())
    if as_json:
        print_json(
            {"ok": met == len(designs), "designs": {k: d.to_data() for k, d in designs.items()}}
        )
    else:
        print_table([["Missed", "Why"], *([k, d.reason] for k, d in designs.items() if not d.ok)])
        print(f"Wrote {met} of {len(designs)} pulses to {output}.")
    raise typer.Exit(0 if met == len(designs) else 1)
