"""The commands that design pulses."""

from pathlib import Path
from typing import Annotated, Any

import typer

import qeed_lab
from qeed_lab.cli import options as opt
from qeed_lab.cli.options import Text, text_option as option
from qeed_lab.cli.output import print_json, print_notes, print_table, print_virtual_z, progress_bars
from qeed_lab.errors import InputError

commands = typer.Typer()


@commands.command()
def design(
    context: typer.Context,
    gate: Annotated[str, typer.Argument(metavar="GATE", help="Such as X180, H, iSWAP or CZ.")],
    output: Annotated[
        Text, option("F.yaml", "Write the pulse here if it meets the target.", "-o", "--output")
    ] = None,
    duration: Annotated[
        Text, option("T", "The pulse's length. Leave it out for the shortest or best pulse.")
    ] = None,
    max_rabi: Annotated[Text, option("F", "The highest Rabi frequency allowed: 27MHz.")] = None,
    detuning: Annotated[Text, option("F", "Withstand +- this detuning: 4MHz.")] = None,
    amplitude_error: Annotated[Text, option("X", "Withstand +- this amplitude error: 5%.")] = None,
    anharmonicity: opt.Anharmonicity = None,
    anharmonicity_2: Annotated[
        Text, option("F", "The anharmonicity of a pair's second or lower transmon.")
    ] = None,
    frequency_difference: Annotated[
        Text, option("F", "For iSWAP and CZ: the two qubits' frequency difference at rest.")
    ] = None,
    max_shift: Annotated[
        Text, option("F", "For iSWAP: how far the second qubit's frequency may move.")
    ] = None,
    residual: Annotated[Text, option("F", "For CZ: the exchange at rest.")] = None,
    barrier_shift: Annotated[
        Text, option("F", "For CZ: how far the barrier's peak shifts the frequency difference.")
    ] = None,
    decoupled: Annotated[
        bool,
        typer.Option("--decoupled", help="For CZ: play two halves, with an echo between them."),
    ] = False,
    coupling: Annotated[Text, option("F", "For a flux CZ: the transmons' fixed g.")] = None,
    frequency: Annotated[
        Text, option("F", "For a flux CZ: the upper transmon's frequency at rest.")
    ] = None,
    flux_period: Annotated[
        Text, option("V", "For a flux CZ: the upper transmon's volts per flux quantum.")
    ] = None,
    asymmetry: Annotated[
        Text, option("X", "For a flux CZ: the upper transmon's SQUID asymmetry.")
    ] = None,
    sweet_spot: Annotated[
        Text, option("V", "For a flux CZ: the sweet spot, measured from the idle level.")
    ] = None,
    flux_rise_time: Annotated[
        Text, option("T", "For a flux CZ: the flux line's rise time.")
    ] = None,
    plot: Annotated[Text, option("F.png", "For a flux CZ: draw the pulse and its plateau.")] = None,
    zz: Annotated[Text, option("F", "Tolerate a neighbour with this signed ZZ coupling.")] = None,
    threshold: opt.Threshold = None,
    frequency_noise: Annotated[
        Text, option("F", "Minimise the mean error under this rms frequency noise.")
    ] = None,
    amplitude_noise: Annotated[
        Text, option("X", "Minimise the mean error under this rms amplitude noise.")
    ] = None,
    t1: opt.T1 = None,
    t2: opt.T2 = None,
    t2_exponent: opt.T2Exponent = None,
    protocol: Annotated[
        Text, option("P", "The paper's protocol: first-order, second-order, extended, all-axes.")
    ] = None,
    form: Annotated[
        Text, option("NAME", "The pulse's form: single-axis, x-y or amplitude-phase.")
    ] = None,
    harmonics: Annotated[
        Text, option("N", "Fourier harmonics in the pulse. By default, as many as help.")
    ] = None,
    bandwidth: Annotated[Text, option("F", "The envelope's highest frequency: 300MHz.")] = None,
    non_negative: Annotated[
        bool,
        typer.Option(
            "--non-negative", help="Keep the pulse from going below 0, as exchange needs."
        ),
    ] = False,
    virtual_z: Annotated[
        bool | None,
        typer.Option(help="Let the pulse carry a virtual Z. By default, only if a range needs it."),
    ] = None,
    rate: Annotated[Text, option("R", "Optimise the AWG's samples at this sample rate.")] = None,
    line_response: Annotated[
        Text, option("F.csv", "The drive line's measured response, or its bandwidth.")
    ] = None,
    if_frequency: Annotated[
        Text, option("F", "The IF at which the pulse passes that line.")
    ] = None,
    start: Annotated[Text, option("PULSE", "An earlier design to begin from.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Design a smooth pulse that withstands the errors given, or say that there is none."""
    from qeed_lab.design.flux_cz import FluxDesign
    from qeed_lab.units import show

    if plot:
        from qeed_lab.plots.drawing import check_picture_path, save_figure

        check_picture_path(plot)
        if not coupling:
            raise InputError(
                "--plot draws a flux CZ. For another pulse, use `qeed inspect --plot`."
            )
    if output is not None and Path(output).suffix.lower() not in (".yaml", ".yml"):
        raise InputError(
            f"{output}: a design is written as .yaml. `qeed sample` makes a .csv of it."
        )
    request = opt.given(
        **{k: v for k, v in context.params.items() if k not in ("output", "as_json", "plot")}
    )
    request |= opt.given(harmonics=opt.whole("--harmonics", harmonics))
    request |= {} if virtual_z is None else {"virtual_z": virtual_z}
    with progress_bars() as progress:
        result = qeed_lab.design_pulse(**request, progress=progress)
    pulse, written = result.pulse, None
    if output and result.ok:
        written = pulse.changed(name=Path(output).stem).save(output)
    if plot and isinstance(result, FluxDesign):
        save_figure(result.figure(), plot)
    if as_json:
        print_json({**result.to_data(), "output": written})
    elif result.ok and isinstance(result, FluxDesign):
        print(f"CZ in {show(pulse.duration, 's')}, peak {show(pulse.max_rabi, 'V')}")
        print(f"  infidelity = {result.shaped.at_zero:.3g}")
        print(f"  under 1e-3 for a flux offset of +-{show(result.plateau, 'V', 2)}")
        print(f"  a square pulse tolerates +-{show(result.square_plateau, 'V', 2)}")
    elif result.ok:
        kind = "A plain cosine pulse is best: " if pulse.name == "cosine" else ""
        made = "iSWAP" if pulse.pair else pulse.gate
        peak = float(pulse.designed_for.get("peak_exchange_Hz", pulse.max_rabi))
        if "peak_exchange_Hz" in pulse.designed_for:
            made = "Each half of CZ" if decoupled else "CZ"
        print(f"{kind}{made} in {show(pulse.duration, 's')}, peak {show(peak, 'Hz')}")
        for name, value in result.to_data().items():
            if isinstance(value, float) and name not in ("duration_s", "max_rabi_Hz"):
                print(f"  {name.replace('_', ' ')} = {value:.3g}")
        print_virtual_z(pulse)
        if t2 and not t2_exponent:
            print(opt.ECHO_NOTE)
        if least := pulse.designed_for.get("least_rate_Hz"):
            print(f"Play it at {show(float(least), 'S/s', 3)} or more, or design with --rate.")
    else:
        print(f"Target missed, and nothing written: {result.reason}.")
    if result.ok and not as_json:
        print(f"Wrote {written}." if written else "Give -o F.yaml to keep it.")
    raise typer.Exit(0 if result.ok else 1)


@commands.command()
def design_chip(
    context: typer.Context,
    output: Annotated[str, option("DIR", "The folder for the gates' files.", "-o", "--output")],
    table: Annotated[
        Text,
        typer.Argument(metavar="[TABLE]", help="A table with a row of options for each qubit."),
    ] = None,
    couplings: Annotated[
        Text, option("F.csv", "A table with the columns first, second, zz and optionally coupling.")
    ] = None,
    station: Annotated[
        Text, option("S", "Design for this station's calibration, in place of a table.")
    ] = None,
    data_dir: Annotated[Text, option("DIR", "The folder with that station's calibrations.")] = None,
    gates: Annotated[
        Text, option("GATE,...", "The gates to design for uncoupled qubits; by default X90,X180.")
    ] = None,
    duration: Annotated[Text, option("T", "The gates' duration, for all qubits.")] = None,
    max_rabi: Annotated[Text, option("F", "The highest Rabi frequency, for all qubits.")] = None,
    anharmonicity: Annotated[Text, option("F", "The anharmonicity, for all qubits.")] = None,
    detuning: Annotated[Text, option("F", "Withstand +- this detuning, on all qubits.")] = None,
    amplitude_error: Annotated[
        Text, option("X", "Withstand +- this amplitude error, on all qubits.")
    ] = None,
    threshold: opt.Threshold = None,
    frequency_noise: Annotated[
        Text, option("F", "Minimise the mean error under this rms frequency noise.")
    ] = None,
    amplitude_noise: Annotated[
        Text, option("X", "Minimise the mean error under this rms amplitude noise.")
    ] = None,
    t1: opt.T1 = None,
    t2: opt.T2 = None,
    t2_exponent: opt.T2Exponent = None,
    bandwidth: Annotated[Text, option("F", "The envelopes' highest frequency: 300MHz.")] = None,
    rate: Annotated[Text, option("R", "Optimise the AWG's samples at this sample rate.")] = None,
    pure_zz: Annotated[
        bool,
        typer.Option("--pure-zz", help="Take couplings as pure ZZ, unless they state a g."),
    ] = False,
    as_json: opt.Json = False,
) -> None:
    """Design gates for the qubits of a table or a station, to be played at the same time."""
    from qeed_lab.design import ChipDesign

    own = ("output", "table", "station", "gates", "pure_zz", "as_json")
    options = opt.given(**{k: v for k, v in context.params.items() if k not in own})
    if (table is None) == (station is None):
        raise InputError("give either a table of qubits or --station.")
    if station is None and data_dir:
        raise InputError("--data-dir holds a station's calibration. Leave it out with a table.")
    if station is not None and (couplings or gates):
        key = "couplings" if couplings else "gates"
        raise InputError(f"--{key} is for a table: a station gets whole gate sets. Leave it out.")
    if Path(output).exists() and not Path(output).is_dir():
        raise InputError(f"{output} is a file. Name a folder for the gates.")
    options |= {"gates": gates.split(",")} if gates is not None else {}
    options |= {"pure_zz": True} if pure_zz else {}
    with progress_bars() as progress:
        design = qeed_lab.design_chip if station is None else qeed_lab.design_for_station
        chip = design(table or station or "", progress=progress, **options)
    if t2 and not t2_exponent:
        print_notes([opt.ECHO_NOTE])
    is_met = (_keep_sets if isinstance(chip, ChipDesign) else _keep_pulses)(chip, output, as_json)
    raise typer.Exit(0 if is_met else 1)


def _keep_pulses(chip: Any, output: str, as_json: bool) -> bool:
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
    return met == len(designs)


def _keep_sets(chip: Any, output: str, as_json: bool) -> bool:
    """All or none, since a set holds only beside those that were designed with it."""
    sets = chip.sets.items() if chip.ok else ()
    written = {name: each.save(Path(output) / f"{name}.yaml") for name, each in sets}
    if as_json:
        print_json({**chip.to_data(), "output": written})
        return bool(chip.ok)

    def worst(errors: dict[Any, float]) -> list[str]:
        gates, error = max(errors.items(), key=lambda each: each[1])
        name = gates if isinstance(gates, str) else " with ".join(gates)
        misses = chip.target and error >= chip.target
        return [name, f"{error:.1e}" + (", over the target" if misses else "")]

    errors = chip.errors
    qubits = ([name, each.summary, *worst(errors.gates[name])] for name, each in chip.sets.items())
    print_table([["Qubit", "Gate set", "Worst alone", "1 - F"], *qubits])
    pairs = ([", ".join(pair), *worst(own)] for pair, own in errors.pairs.items())
    print_table([["Coupling", "Worst pair of gates", "Coherent 1 - F"], *pairs])
    print(f"A layer of random gates on all qubits has 1 - F = {errors.layer:.2g}.")
    if chip.target:
        print("That leaves out decoherence, since the design took no T1 or noise.")
    elif chip.without_t1:
        print(f"That leaves out the relaxation of {', '.join(chip.without_t1)}, for lack of a T1.")
    for note in chip.notes:
        print(note.replace("pure_zz", "--pure-zz"))
    if chip.ok:
        print(f"Wrote a file for each qubit to {output}, which its `gate_set` can name.")
    else:
        print(f"Target missed, and nothing written: {chip.reason}.")
    return bool(chip.ok)
