"""The sequences that fine-tune and verify X180 and X90, as files for a stack that we cannot drive.

The trains are those of `fine_amplitude` and `fine_phase`. Each is played at doubling lengths and in
two quadratures, so that each length tells how many whole turns the next one has made.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qeed_lab.errors import InputError, located, quoted
from qeed_lab.exports.gate_set import Gates, Operation, Output, gate_set
from qeed_lab.files.schema import Measured, Record, check_format_version
from qeed_lab.files.text import PathLike, is_file, read_text, write_text
from qeed_lab.files.yaml_text import read_yaml, without
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.units import ANHARMONICITY, OFFSET, RATE, computed, show, whole_number

GATE_CHECK_FORMAT_VERSION = 1
PLAN, COUNTS, WAIT = "check.json", "counts.csv", "wait"
# The pulse that each operation plays, and its phase on the stack in quarter turns.
OPERATIONS = {
    "x180": ("x180", 0),
    "-x180": ("x180", 2),
    "x90": ("x90", 0),
    "y90": ("x90", 1),
    "-x90": ("x90", 2),
    "-y90": ("x90", 3),
}
_HEADING = f"qeed-lab gate check, format version {GATE_CHECK_FORMAT_VERSION}"
_DETUNED_REPEATS, _DETUNED_SHARES = 4, (-2, -1, 1, 2)
_IN_HERTZ = 1e9


class CheckSequence(Record):
    """Its operations are played back to back from state 0, and the qubit is then read."""

    name: str
    train: str
    repeats: int = Field(ge=0)
    quadrature: str
    drive_offset_Hz: float
    operations: tuple[str, ...] = Field(max_length=1000)


class GateCheck(Record):
    """The contents of check.json."""

    sample_rate_Hz: Annotated[float, Measured(RATE)]
    shots: int
    sample_unit: Literal["Hz", "amplitude"]
    inverted: bool
    prefix: str
    anharmonicity_Hz: Annotated[float | None, Measured(ANHARMONICITY)]
    sequences: tuple[CheckSequence, ...] = Field(min_length=1, max_length=1000)
    operations: dict[str, dict[str, Any]]
    pulses: dict[Literal["x180", "x90"], Pulse]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        known = {self.prefix + k for k, (pulse, _) in OPERATIONS.items() if pulse in self.pulses}
        used = {name for each in self.sequences for name in each.operations}
        if "x90" not in self.pulses or used - known - {WAIT}:
            raise InputError("its sequences play pulses that it lacks. Write the check again.")
        return self


def write_gate_check(
    gates: Gates,
    folder: PathLike,
    *,
    rate: float | str,
    anharmonicity: float | str | None = None,
    detuning: float | str | None = None,
    rabi_per_unit: float | str | None = None,
    inverted: bool = False,
    prefix: str = "",
    shots: int | str = 2000,
) -> Path:
    """Write the sequences that fine-tune and verify a gate, for you to play on your own stack.

    The folder gets check.json, the same in OpenQASM, and counts.csv to fill in. Then
    `fit("gate_check", folder)` gives the corrected pulses.

    Args:
        gates: a pulse or design for X180, one for X90, or a list of both. An X180 alone gets a
            cosine X90, which starts and ends its trains.
        folder: where to write. Each round of the check needs its own.
        rate: the stack's sample rate.
        anharmonicity: of a transmon; by default that of the pulses.
        detuning: adds sequences whose drive is off by once and twice this, on either side.
        rabi_per_unit: the Rabi frequency at an amplitude of 1. Without it, samples are in Hz.
        inverted, prefix: as given to `add_to_qua` and the other exports.
        shots: for each sequence.

    Example:
        qeed_lab.write_gate_check("wide_X180", "round-1", rate="1 GS/s")
    """
    with located("rate"):
        rate = RATE.parse_typed(rate)
    with located("shots"):
        shots = whole_number(shots, 1, 10**9)
    with located("detuning"):
        offset = 0.0 if detuning is None else abs(OFFSET.parse_typed(detuning))
    if not isinstance(prefix, str) or not re.fullmatch(r"([A-Za-z_]\w*)?", prefix, re.ASCII):
        raise InputError(f"the prefix {quoted(prefix)} cannot start a name in OpenQASM. Change it.")
    sources: list[Any] = list(gates) if isinstance(gates, list | tuple) else [gates]
    pulses = dict(_about_x(each, rate) for each in sources)
    alpha = _anharmonicity(anharmonicity, pulses)
    if list(pulses) == ["x180"]:
        plain = load_pulse("cosine", gate="X90", duration=pulses["x180"].duration)
        pulses["x90"] = plain.with_drag(0.5, alpha) if alpha else plain
        sources.append(pulses["x90"])
    output = Output(name="the stack", rate=rate, limit=math.inf)
    scale = _IN_HERTZ if rabi_per_unit is None else rabi_per_unit
    played = gate_set(sources, output, scale, inverted)
    if offset * pulses["x90"].duration > 0.5:
        raise InputError(f"a detuning of {show(offset, 'Hz')} is beyond any plateau. Give less.")
    size = _IN_HERTZ if rabi_per_unit is None else 1
    operations = {prefix + k: _as_data(played[k], size) for k in OPERATIONS if k in played}
    operations[WAIT] = _as_data(Operation(np.zeros_like(played["x90"].samples), 0.0, 0.0), 0)
    with computed():
        check = GateCheck(
            sample_rate_Hz=rate,
            shots=shots,
            sample_unit="Hz" if rabi_per_unit is None else "amplitude",
            inverted=bool(inverted),
            prefix=prefix,
            anharmonicity_Hz=alpha,
            sequences=tuple(_sequences(pulses, offset, prefix)),
            operations=operations,
            pulses=pulses,
        )
    return _write(check, Path(folder))


def read_gate_check(folder: Path) -> GateCheck:
    if not is_file(path := folder / PLAN):
        raise InputError(
            f"{folder} has no {PLAN}. Give the folder that `qeed gate-check` wrote, and then any "
            "counts that lie elsewhere."
        )
    data = read_yaml(path)
    check_format_version(data, GATE_CHECK_FORMAT_VERSION, str(path))
    with computed():
        return GateCheck.checked(without(data, "format_version"), str(path))


def _about_x(source: Any, rate: float) -> tuple[Literal["x180", "x90"], Pulse]:
    pulse = load_pulse(getattr(source, "pulse", source)).for_one_qubit()
    for name in "x180", "x90":
        if pulse.gate.phase_to(Gate.parse(name)) is not None:
            return name, load_pulse(pulse, gate=name).on_grid(rate)  # type: ignore[return-value]
    raise InputError(f"{pulse.name} makes {pulse.gate}. Give pulses for X180 and X90.")


def _anharmonicity(given: float | str | None, pulses: Mapping[Any, Pulse]) -> float | None:
    if given is not None:
        with located("anharmonicity"):
            return ANHARMONICITY.parse_typed(given)
    known = {pulse.anharmonicity for pulse in pulses.values()} - {None}
    if len(known) > 1:
        raise InputError("the pulses are for different transmons. Give this one's anharmonicity.")
    return known.pop() if known else None


def _as_data(operation: Operation, size: float) -> dict[str, Any]:
    samples = operation.turned * size + 0.0
    return {"i": samples.real.tolist(), "q": samples.imag.tolist(), "frame_rad": operation.frame}


def _sequences(pulses: Mapping[Any, Pulse], offset: float, prefix: str) -> Iterator[CheckSequence]:
    def one(train: str, count: int, kind: str, steps: str, drive: float = 0.0) -> CheckSequence:
        return CheckSequence(
            name=f"{train}_{count}_{kind}",
            train=train,
            repeats=count,
            quadrature=kind,
            drive_offset_Hz=drive,
            operations=tuple(k if k == WAIT else prefix + k for k in steps.split()),
        )

    # A name, the repeated part, its most repeats, and the sequence for each quadrature.
    trains = [("frequency", WAIT, 16, "y90 {} -y90", "y90 {} x90")]
    for gate in sorted(pulses):
        most = 128 if gate == "x90" else 64
        trains.append((f"{gate}_angle", gate, most, "{}", "x90 {}"))
        trains.append((f"{gate}_phase", f"{gate} -{gate}", most // 4, "y90 {} -y90", "y90 {}"))
    if "x180" in pulses:
        trains.append(("axes", "x90 x90 -x180", 16, "y90 {} -y90", "y90 {} x90"))
    yield one("ground", 0, "cos", "")
    for train, part, most, *forms in trains:
        for count in (2**k for k in range(most.bit_length())):
            for kind, form in zip(("cos", "sin"), forms, strict=True):
                yield one(train, count, kind, form.format(f"{part} " * count))
    for train, part, _, _, form in trains if offset else ():
        for share in _DETUNED_SHARES if train.startswith("x") else ():
            kind = f"{'up' if share > 0 else 'down'}{abs(share)}"
            steps = form.format(f"{part} " * _DETUNED_REPEATS)
            yield one(f"{train}_detuned", _DETUNED_REPEATS, kind, steps, share * offset)


def _write(check: GateCheck, folder: Path) -> Path:
    data = {"format_version": GATE_CHECK_FORMAT_VERSION, **check.model_dump(mode="json")}
    plan = "{\n" + ",\n".join(f' "{key}": {_rows(value)}' for key, value in data.items()) + "\n}\n"
    if is_file(folder / PLAN) and read_text(folder / PLAN) != plan:
        raise InputError(f"{folder} holds another check, with its counts. Choose a new folder.")
    write_text(folder / PLAN, plan)
    write_text(folder / "pulses.qasm", "\n".join(_calibrations(check)) + "\n")
    for number, each in enumerate(check.sequences):
        text = "\n".join(_circuit(check, each)) + "\n"
        write_text(folder / "circuits" / f"{number:02}_{each.name}.qasm", text)
    if not is_file(folder / COUNTS):
        rows = (f"{each.name},{check.shots}," for each in check.sequences)
        write_text(folder / COUNTS, "\n".join([f"# {_HEADING}", "sequence,shots,ones", *rows, ""]))
    return folder


def _rows(value: Any) -> str:
    """JSON with a line for each item."""
    if isinstance(value, dict):
        return "{\n" + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in value.items()) + "\n }"
    if isinstance(value, list):
        return "[\n" + ",\n".join(f"  {json.dumps(each)}" for each in value) + "\n ]"
    return json.dumps(value)


def _identifier(operation: str) -> str:
    return operation.replace("-", "minus_")


def _circuit(check: GateCheck, sequence: CheckSequence) -> Iterator[str]:
    """Barriers keep a compiler from merging the gates of a train."""
    yield "OPENQASM 3.0;"
    yield f"// {_HEADING}: {sequence.name}"
    for name, (pulse, turns) in OPERATIONS.items():
        if check.prefix + name in sequence.operations:
            angles = f"{'pi' if pulse == 'x180' else 'pi/2'}, {turns - 1}*pi/2, {1 - turns}*pi/2"
            yield f"gate {_identifier(check.prefix + name)} q {{ U({angles}) q; }}"
    yield "bit[1] c;"
    if offset := sequence.drive_offset_Hz:
        yield f"cal {{ shift_frequency(xy, {offset!r}); }}"
    wait = f"delay[{check.pulses['x90'].duration * 1e9:.10g}ns]"
    for name in sequence.operations:
        yield f"{wait if name == WAIT else _identifier(name)} $0; barrier $0;"
    if offset:
        yield f"cal {{ shift_frequency(xy, {-offset!r}); }}"
    yield "c[0] = measure $0;"


def _calibrations(check: GateCheck) -> Iterator[str]:
    operations = {_identifier(k): each for k, each in check.operations.items() if k != WAIT}
    unit = "Hz of Rabi frequency" if check.sample_unit == "Hz" else "the stack's amplitude"
    yield "OPENQASM 3.0;"
    yield 'defcalgrammar "openpulse";'
    yield f"// {_HEADING}: the pulses of the gates in circuits/"
    yield f"// sample rate: {check.sample_rate_Hz!r} S/s"
    yield f"// A port carries Re(sample * exp(i * frame phase)), in {unit}."
    yield "input float drive_frequency;"
    yield "cal {"
    yield "  port drive;"
    yield "  frame xy = newframe(drive, drive_frequency, 0.0);"
    for name, each in operations.items():
        pairs = zip(each["i"], each["q"], strict=True)
        numbers = ", ".join(f"{i!r} {'-' if q < 0 else '+'} {abs(q)!r}im" for i, q in pairs)
        yield f"  waveform {name}_samples = {{{numbers}}};"
    yield "}"
    for name, each in operations.items():
        turn = f" shift_phase(xy, {each['frame_rad']!r});" if each["frame_rad"] else ""
        yield f"defcal {name} $0 {{ play(xy, {name}_samples);{turn} }}"
