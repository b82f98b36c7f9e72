"""Write the manual's reference pages from the code: python scripts/make_reference.py."""

import dataclasses
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import typer

from qeed_lab import instruments, simulator, units
from qeed_lab.calibration.request import PROCEDURES
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.cli.app import app
from qeed_lab.compiler.program import ChannelSettings
from qeed_lab.device.couplers import CouplerLines
from qeed_lab.device.ports import PowerMeterNames, SourceNames
from qeed_lab.files.schema import Record, kind_of
from qeed_lab.simulator import truth

DOCS = Path(__file__).parents[1] / "docs"
_PARTS = "pulses sequences design dynamics geometry runs calibration instruments simulator cli"
PACKAGES = ["qeed_lab", *(f"qeed_lab.{name}" for name in _PARTS.split())]
_MADE = (
    "<!-- Written by scripts/make_reference.py from the code. Change the code, and run that. -->"
)
_SECTIONS = re.compile(r"^(Args|Example|For instance):\n", re.MULTILINE)
_NESTED = {
    "An entry of an AWG's `channels`": ChannelSettings,
    "An IqPort's `source`": SourceNames,
    "An IqPort's `power_meter`": PowerMeterNames,
    "A simulated qubit": truth.TrueQubit,
    "Its `plunger`": truth.TruePlunger,
    "A simulated coupler": CouplerLines,
    "A simulated gate": truth.TrueGate,
    "A simulated sensor": truth.TrueSensor,
    "A simulated follower": truth.TrueFollower,
    "The simulated `feedline`": truth.TrueFeedline,
}
# Arguments that are not settings, since they cannot change once the instrument is open.
_FIXED = {
    "platform": "A Qibolab platform's name, as `create_platform` takes it.",
    "qubit": "Its name in the Qibolab platform.",
    "address": "A VISA resource, a host, or `served-by:` and a simulated bench.",
    "instrument": "The name of a QCoDeS instrument of the station, whose connection it uses.",
    "visalib": "The VISA back end; `@py` by default.",
    "channels": "By number, [each channel's settings](#an-entry-of-an-awgs-channels).",
    "prefix": "Starts the name of all that we load. Give each user their own.",
    "take_over": "Replace another user's sequence, and switch their outputs off.",
    "slot": "The module's slot in the Cluster.",
    "sequencers": "Those that may be used; all by default.",
    "trigger_address": "The trigger network's address for the trigger input.",
    "output_filters": "True if the module's own filters on our outputs are meant.",
    "attenuation": "Of the outputs, in dB. Without it the module's value stays.",
    "parameter": "The dotted name of the QCoDeS parameter that gives a reading.",
    "bench": "The name of the SimulatedBench.",
    "averaged": "Give I/Q signals in place of counts.",
    "single_shots": "Give every shot.",
    "modules": "By slot: QCM, QCM-RF, QRM or QRM-RF.",
    "qubits": "By name, [each qubit's truth](#a-simulated-qubit).",
    "couplers": "By name, [each coupler's truth](#a-simulated-coupler).",
    "awg": "The model of the first AWG.",
    "followers": "By name, [each further AWG](#a-simulated-follower).",
    "sources": "The names of emulated LOs.",
    "feedline": "[The line](#the-simulated-feedline) that reads the resonators.",
    "gates": "By name, [each gate's truth](#a-simulated-gate).",
    "sensors": "By name, [each charge sensor's truth](#a-simulated-sensor).",
    "used": "The seed of a state in which another user left the AWGs.",
}
_USUAL_OPTIONS = {
    "shots": "For each point.",
    "points": "In the sweep. For benchmarking, the number of lengths.",
    "span": "How far the sweep reaches.",
    "seed": "Of the random sequences.",
    "sequences": "For each length.",
    "pulse": "To measure in place of the usual one.",
    "drive_offset": "At which the interleaved gate is played.",
}
_ABOUT_NAMES = """\
These are the names in each package's `__all__`. They keep working from release to release. Numbers
are SI, and most arguments also take text with a unit, such as `"50 ns"`. The examples assume
`import qeed_lab`, an import of the package that they name, and `import numpy as np`.

A missed design or a rejected fit raises nothing, so look at `ok` and `reason`. Double precision is
switched on around our own JAX calls only. On a busy computer set `OPENBLAS_NUM_THREADS=1`, as the
`qeed` command does: our matrices are tiny, and threads only slow them down."""


def public() -> Iterator[tuple[str, str, Any]]:
    """Each package, name and object. A name that two packages export comes once."""
    seen = set()
    for package in map(importlib.import_module, PACKAGES):
        names = dir(package) if hasattr(package, "__getattr__") else package.__all__
        for name in (each for each in names if each not in seen):
            seen.add(name)
            yield package.__name__, name, getattr(package, name)


def sections(thing: Any) -> dict[str, str]:
    """A docstring's parts. The text before the first heading has the key ""."""
    parts = ["", *_SECTIONS.split(inspect.cleandoc(thing.__doc__ or ""))]
    return {
        key: textwrap.dedent(text).strip()
        for key, text in zip(parts[::2], parts[1::2], strict=True)
    }


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """Its documented methods and properties, with those of its bases that are not public."""
    exported, found = {each for _, _, each in public()} - {kind}, {}
    for base in kind.__mro__:
        if base in exported or base is Record or not base.__module__.startswith("qeed_lab"):
            break
        found = {**vars(base), **found}
    for name, member in sorted(found.items()):
        is_ours = isinstance(
            member, property | cached_property | classmethod
        ) or inspect.isfunction(member)
        if is_ours and not name.startswith("_") and member.__doc__:
            yield name, member


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *cells))


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name not in ("self", "cls")
    ]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return name + re.sub(r"<function (\w+) at \w+>", r"\1", text)


def _explained(thing: Any) -> Iterator[str]:
    parts = sections(thing)
    yield parts.pop("")
    if arguments := parts.pop("Args", ""):
        entries = (each.split(":", 1) for each in re.split(r"\n(?=\S)", arguments))
        yield _table(["Argument", "Meaning"], ([f"`{name}`", text] for name, text in entries))
    for example in parts.values():
        yield f"```python3\n{example}\n```"


def _keys(record: Any, without: Any = ()) -> str:
    rows = []
    for name, field in ((k, each) for k, each in record.model_fields.items() if k not in without):
        kind, default = kind_of(field), field.default
        if kind and isinstance(default, float):
            default = units.show(default, kind.unit)
        is_empty = field.default_factory or default in (None, (), (None,))
        shown = "required" if field.is_required() else "" if is_empty else f"`{default}`"
        rows.append(
            [
                f"`{name}`",
                kind.unit if kind else "",
                shown,
                field.description or _USUAL_OPTIONS[name],
            ]
        )
    return _table(["Key", "Unit", "Default", "Meaning"], rows)


def _class(name: str, kind: Any) -> Iterator[str]:
    if dataclasses.is_dataclass(kind):
        yield "Fields: " + ", ".join(f"`{each.name}`" for each in dataclasses.fields(kind)) + "."
    elif issubclass(kind, Record):
        yield _keys(kind)
    elif hasattr(kind, "settings_type"):
        yield f"Its settings are among the [station keys](stations.md#{name.lower()})."
    for own, member in members(kind):
        function = getattr(member, "__func__", member)
        yield f"**`{name}.{_call(own, function) if inspect.isfunction(function) else own}`**"
        yield from _explained(member)


def names_page() -> Iterator[str]:
    yield from ("# Python names", _ABOUT_NAMES)
    last = ""
    for package, name, thing in public():
        yield from [f"## {package}"] * (package != last)
        yield f"### `{name}`"
        if not inspect.isclass(thing):
            yield (
                "```text\n"
                + textwrap.fill(_call(name, thing), 96, subsequent_indent="    ")
                + "\n```"
            )
        yield from _explained(thing)
        yield from _class(name, thing) if inspect.isclass(thing) else ()
        last = package


def _arguments(kind: type) -> list[str]:
    """What its constructors take beside its settings."""
    inits = (vars(base).get("__init__") for base in kind.__mro__ if "qeed_lab" in base.__module__)
    found = (each for init in inits if init for each in inspect.signature(init).parameters.values())
    names = (
        each.name for each in found if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    )
    return [name for name in dict.fromkeys(names) if name not in ("self", "name", "link")]


def stations_page() -> Iterator[str]:
    yield "# Station keys"
    yield (
        "These go under an instrument's `init` in [a station file](../hardware.md). Each key that "
        "is not fixed is also a QCoDeS parameter of the open instrument."
    )
    shown: dict[Any, str] = {}
    for package in instruments, simulator:
        kinds = {name: getattr(package, name) for name in package.__all__}
        for name, kind in ((n, k) for n, k in kinds.items() if hasattr(k, "snapshot_base")):
            yield from (f"## {name}", f"`type: {package.__name__}.{name}`")
            # A stack sets its own clock, channels and triggers.
            is_a_stack = getattr(kind, "is_a_stack", False)
            unused = {*instruments.Awg.settings_type.model_fields, "channels"} if is_a_stack else ()
            if arguments := [key for key in _arguments(kind) if key not in unused]:
                yield _table(["Fixed key", "Meaning"], ([f"`{k}`", _FIXED[k]] for k in arguments))
            if record := getattr(kind, "settings_type", None):
                first = shown.setdefault(record, name)
                yield (
                    _keys(record, unused)
                    if first == name
                    else f"Its keys are those of [{first}](#{first.lower()})."
                )
    for title, record in _NESTED.items():
        yield from (f"## {title}", _keys(record))


def commands_page() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    yield from ("# Commands", inspect.cleandoc(group.help))
    for name, command in sorted(group.commands.items()):
        words, rows = [], []
        for each in command.params:
            is_option = each.param_type_name == "option"
            value = "" if getattr(each, "is_flag", False) else each.metavar or each.name.upper()
            spelt = " ".join(
                filter(None, [", ".join(each.opts + each.secondary_opts) * is_option, value])
            )
            words += [spelt] * (each.required or not is_option)
            default = f" The default is `{each.default}`." * isinstance(each.default, str)
            rows.append([f"`{spelt}`", (each.help or "") + default])
        yield from (f"## qeed {name}", f"`{' '.join(['qeed', name, *words])}`")
        yield from (inspect.cleandoc(command.help), _table(["Argument", "Meaning"], rows))


def routines_page() -> Iterator[str]:
    yield "# Routines' options"
    yield (
        "Each is a keyword of `calibrate`, and `--option NAME=VALUE` on the command line. Where "
        "there is no default, the routine chooses a value for the qubit. "
        "[Calibration](../calibration.md#routines) says what each routine gives and stores."
    )
    for name, task in sorted({**ROUTINES, **PROCEDURES}.items()):
        yield from (f"## {name}", _keys(task.options))


def pages() -> dict[Path, str]:
    made = {
        "api": names_page,
        "stations": stations_page,
        "commands": commands_page,
        "routines": routines_page,
    }
    return {
        DOCS / "reference" / f"{name}.md": "\n\n".join([_MADE, *filter(None, page())]) + "\n"
        for name, page in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
