"""Commands that need no station."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qeed_lab
from qeed_lab.cli import options as opt
from qeed_lab.cli.output import print_json, print_notes, print_table, print_virtual_z, progress_bars
from qeed_lab.errors import InputError

if TYPE_CHECKING:
    from qeed_lab.geometry import Inspection, PairInspection

commands = typer.Typer()


@commands.command()
def pulses(as_json: opt.Json = False) -> None:
    """List the library's pulses."""
    from qeed_lab.units import show

    library = [qeed_lab.load_pulse(name) for name in qeed_lab.pulse_names()]
    listed = [
        {
            "name": pulse.name,
            "gate": pulse.gate.name,
            "duration_s": pulse.duration,
            "max_rabi_Hz": pulse.max_rabi,
            "designed_for": pulse.designed_for,
        }
        for pulse in library
    ]
    if as_json:
        return print_json({"pulses": listed})
    rows = [
        [
            pulse.name,
            pulse.gate.name,
            show(pulse.duration, "s"),
            show(pulse.max_rabi, "Hz", 3),
            str(pulse.designed_for.get("robustness", "none; any angle with --gate")),
        ]
        for pulse in library
    ]
    return print_table([["Name", "Gate", "Duration", "Peak", "Robustness"], *rows])


@commands.command()
@opt.takes_pulse_options
def sample(
    pulse: opt.PulseName,
    rate: Annotated[str, opt.text_option("R", "The sample rate: 2.5GS/s.")],
    output: Annotated[str, opt.text_option("F.csv", "Where to write.", "-o", "--output")],
    as_json: opt.Json = False,
    **adjustments: Any,
) -> None:
    """Write a pulse's envelope as samples, with no instrument."""
    from qeed_lab.units import show

    played = qeed_lab.load_pulse(pulse, **adjustments).on_grid(rate)
    if "anharmonicity" in adjustments and "drag" not in adjustments and not played.drag:
        raise InputError("--anharmonicity changes no sample without --drag. Give both or neither.")
    path, count = played.save(output, rate=rate), len(played.sample(rate))
    if as_json:
        sizes = {"duration_s": played.duration, "max_rabi_Hz": played.max_rabi}
        turns = {"z_before_rad": played.z_before, "z_after_rad": played.z_after}
        return print_json({"output": path, "samples": count, **sizes, **turns})
    length, peak = show(played.duration, "s", 6), show(played.max_rabi, "Hz")
    print(f"Wrote {path}: {played.gate} in {count} samples, {length}, peak {peak}.")
    return print_virtual_z(played)


@commands.command("gate-check")
def gate_check(
    gates: Annotated[
        list[str], typer.Argument(metavar="PULSE...", help="Names or files, for X180 and X90.")
    ],
    rate: Annotated[str, opt.text_option("R", "Your stack's sample rate: 1GS/s.")],
    output: Annotated[str, opt.text_option("DIR", "Where to write.", "-o", "--output")],
    anharmonicity: opt.Anharmonicity = None,
    detuning: Annotated[
        opt.Text, opt.text_option("F", "Also check the plateau at this detuning: 2MHz.")
    ] = None,
    rabi_per_unit: Annotated[
        opt.Text,
        opt.text_option(
            "F", "The Rabi frequency at an amplitude of 1. Without it, samples are in Hz."
        ),
    ] = None,
    inverted: Annotated[
        bool, typer.Option("--inverted", help="The tone falls as the stack's frequency rises.")
    ] = False,
    prefix: Annotated[
        opt.Text, opt.text_option("TEXT", "A prefix for each operation's name.")
    ] = None,
    shots: Annotated[
        opt.Text, opt.text_option("N", "Shots for each sequence; by default 2000.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Write the sequences that fine-tune and verify a gate, to play on your own stack."""
    options = opt.given(anharmonicity=anharmonicity, detuning=detuning, shots=shots)
    options |= opt.given(rabi_per_unit=rabi_per_unit, inverted=inverted, prefix=prefix)
    folder = qeed_lab.write_gate_check(gates, output, rate=rate, **options)
    if as_json:
        return print_json({"output": folder})
    return print(
        f"Wrote {folder}. Play the sequences of check.json or of circuits/, fill in counts.csv, "
        f"and run: qeed fit gate_check {folder}"
    )


@commands.command("inspect")
@opt.takes_pulse_options
def inspect_pulse(
    pulse: opt.PulseName,
    plot: Annotated[str | None, opt.text_option("F.png", "Draw waveform, curves, plateau.")] = None,
    detuning: Annotated[
        str | None, opt.text_option("F", "The detuning of the working point.")
    ] = None,
    threshold: opt.Threshold = None,
    t1: opt.T1 = None,
    t2: opt.T2 = None,
    t2_exponent: opt.T2Exponent = None,
    neighbour: Annotated[
        str | None,
        opt.text_option(
            "PULSE", "The pulse that a neighbour plays meanwhile. Both may be gate sets."
        ),
    ] = None,
    zz: Annotated[
        str | None,
        opt.text_option("F", "The ZZ with that neighbour. By default as designed for, or 1MHz."),
    ] = None,
    as_json: opt.Json = False,
    **adjustments: Any,
) -> None:
    """Show how robust a pulse is, and its error curves; or two neighbours' joint error."""
    from qeed_lab.geometry.neighbours import PairInspection, is_gate_set

    alone = opt.given(detuning=detuning, threshold=threshold, t1=t1, t2=t2)
    alone |= opt.given(t2_exponent=t2_exponent)
    found: Inspection | PairInspection
    if neighbour is not None:
        for key in alone:
            raise InputError(
                f"--{key.replace('_', '-')} is for a pulse alone. Leave out that, or --neighbour."
            )
        found = qeed_lab.inspect_pair(pulse, neighbour, **opt.given(zz=zz), **adjustments)
    elif zz is not None or is_gate_set(pulse):
        what = "a gate set" if zz is None else "--zz"
        raise InputError(f"{what} needs the neighbour's pulse or gate set. Add --neighbour.")
    else:
        found = qeed_lab.inspect_pulse(qeed_lab.load_pulse(pulse, **adjustments), **alone)
    if plot:
        from qeed_lab.plots.drawing import save_figure

        save_figure(found.figure(), plot)
    if as_json:
        return print_json(found.to_data())
    if isinstance(found, PairInspection):
        return print_table(_pair_rows(found))
    print_notes(found.warnings, "warning")
    if t2 and not t2_exponent:
        print(opt.ECHO_NOTE)
    return print_table(_inspection_rows(found))


@commands.command()
def paper(
    output: Annotated[str, opt.text_option("DIR", "Where to write.", "-o", "--output")],
    as_json: opt.Json = False,
) -> None:
    """Redraw the paper's figures, and check its numbers."""
    with progress_bars() as progress:
        page = qeed_lab.redraw_paper(output, progress=progress)
    return print_json({"report": page}) if as_json else print(f"Wrote {page} and its pictures.")


def _pair_rows(found: "PairInspection") -> list[list[str]]:
    from qeed_lab.units import show

    rows = [["Qubit", "Neighbour", f"1 - F at {show(found.zz, 'Hz')}", "Cosines", "Overlap"]]
    for pair, error in found.errors.items():
        plain = f"{found.cosine_errors[pair]:.1e}" if pair in found.cosine_errors else ""
        rows.append([*pair, f"{error:.1e}", plain, f"{found.overlaps[pair]:.2f}"])
    return rows


def _inspection_rows(found: "Inspection") -> list[list[str]]:
    from qeed_lab.units import show

    def plateau(edges: tuple[float, float]) -> str:
        return " to ".join(show(edge, "Hz", 3) for edge in edges) if edges[0] < edges[1] else "none"

    pulse = found.pulse
    rows = [
        [
            pulse.name,
            f"{pulse.gate} in {show(pulse.duration, 's')}, peak {show(pulse.max_rabi, 'Hz')}",
        ],
        ["1 - F", f"{found.infidelity:.2g}" + (" on a transmon" if pulse.anharmonicity else "")],
        [f"plateau, under {found.threshold:g}", plateau(found.plateau)],
    ]
    if any(pulse.virtual_z):
        rows.insert(
            1, ["virtual Z", "{:.5g} rad before, {:.5g} rad after".format(*pulse.virtual_z)]
        )
    if found.cosine_plateau:
        rows.append(["a cosine's at that peak", plateau(found.cosine_plateau)])
    for noise, curve in found.curves.items():
        sizes = f"distance {curve.distance:.2g}, area {math.hypot(*curve.area):.2g}"
        if noise in found.not_correctable:
            sizes += "; not correctable: it commutes with the control"
        rows.append([f"{noise} error curve", sizes])
    rows.append(
        ["Magnus terms in z", ", ".join(f"{math.hypot(*term):.2g}" for term in found.magnus)]
    )
    if found.decoherence is not None:
        rows.append(["decoherence adds", f"{found.decoherence:.2g}"])
    if found.wins_from:
        sides = zip(("below", "above"), found.wins_from, strict=True)
        where = " and ".join(f"{side} {show(f, 'Hz', 3)}" for side, f in sides if f is not None)
        always = found.wins_from == (found.detuning, found.detuning)
        rows.append(["it beats the cosine", "already" if always else where or "nowhere"])
    return rows
