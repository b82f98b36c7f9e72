"""Options that several commands share."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Annotated, Any

import typer

import qeed_lab
from qeed_lab.errors import InputError, located


def text_option(metavar: str, help: str, *names: str) -> Any:
    """Quantities stay text here: the function that takes them knows their units."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def given(**options: Any) -> dict[str, Any]:
    return {
        key: value for key, value in options.items() if value is not None and value is not False
    }


def whole(name: str, text: str | None, smallest: int = 0, largest: int = 2**53) -> int | None:
    """Whole numbers come as text too, so that they follow the same rule as in a file."""
    if text is None:
        return None
    from qeed_lab.units import whole_number

    with located(name):
        return whole_number(text, smallest, largest)


def one_qubit(names: list[str] | None) -> str | None:
    """Of a plain option that is given twice, the first would be dropped in silence."""
    if names and (len(names) > 1 or "," in names[0]):
        raise InputError(
            "--qubit takes one qubit. Leave it out for all of them together, or give the command "
            "once for each."
        )
    return names[0] if names else None


def recording(path: str | None) -> AbstractContextManager[None]:
    return nullcontext() if path is None else qeed_lab.record(path)


Text = str | None
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
DataDir = Annotated[str, typer.Option(metavar="DIR", help="The folder for runs and calibrations.")]
Qubit = Annotated[
    list[str] | None, text_option("NAME", "Only this qubit. By default, all together.")
]
Database = Annotated[Text, text_option("F.db", "Also write to this QCoDeS database.")]
Transcript = Annotated[
    Text, text_option("F", "Save the messages to and from the AWGs, for a bug report.")
]
Station = Annotated[str, text_option("S", "A station file, or a name such as sim_transmon.")]
SequenceFile = Annotated[
    str, typer.Argument(metavar="SEQUENCE", help="A sequence file, or a name such as ramsey.")
]

PulseName = Annotated[str, typer.Argument(metavar="PULSE", help="A library name or a pulse file.")]
Anharmonicity = Annotated[Text, text_option("F", "A transmon's anharmonicity: -260MHz.")]
Threshold = Annotated[Text, text_option("X", "The largest 1 - F allowed: 1e-4.")]
T1 = Annotated[Text, text_option("T", "The relaxation time: 50us.")]
T2 = Annotated[Text, text_option("T", "The echo time: 50us.")]
T2Exponent = Annotated[
    Text, text_option("N", "The echo's exponent: 1 for white noise. By default 2, for 1/f noise.")
]
ECHO_NOTE = "T2 is put down to 1/f noise. If the echo decays exponentially, add --t2-exponent 1."

_PULSE_OPTIONS = {
    "gate": Annotated[Text, text_option("NAME", "The gate that the pulse makes, such as Y90.")],
    "duration": Annotated[Text, text_option("T", "Rescale the pulse to last this long: 70ns.")],
    "max_rabi": Annotated[Text, text_option("F", "Rescale the pulse to this peak: 27MHz.")],
    "phase": Annotated[Text, text_option("ANGLE", "Turn the pulse's phase: 90deg.")],
    "drag": Annotated[
        Text, text_option("X", "The DRAG coefficient: 0.5 removes the phase error, 1 the leakage.")
    ],
    "anharmonicity": Anharmonicity,
    "unit": Annotated[
        Text, text_option("U", "The unit of a pulse file's bare columns: MHz, rad/ns or MHz,deg.")
    ],
    "rows": Annotated[
        Text,
        text_option("KIND", "What a table's times mark: points, starts, middles, ends, edges."),
    ],
    "printed": Annotated[
        bool, typer.Option("--printed", help="Use the paper's coefficients as printed.")
    ],
}


def takes_pulse_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options of `load_pulse`. The command gets those given as its `**adjustments`."""
    signature = inspect.signature(command)
    *own, last, _ = signature.parameters.values()
    added = [
        last.replace(name=name, annotation=annotation, default=False if name == "printed" else None)
        for name, annotation in _PULSE_OPTIONS.items()
    ]

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        adjustments = given(**{name: arguments.pop(name) for name in _PULSE_OPTIONS})
        command(**arguments, **adjustments)

    # typer reads the options from the signature.
    with_options.__signature__ = signature.replace(parameters=[*own, *added, last])  # type: ignore[attr-defined]
    return with_options
