"""Steps as a file has them."""

from collections.abc import Callable, Iterable
from typing import Any

from qeed_lab import units
from qeed_lab.pulses import Pulse
from qeed_lab.sequences.steps import KEYS, Content, Holds, Step, Variable


def steps_data(steps: Iterable[Step], pulse_data: Callable[[Pulse], Any]) -> list[Any]:
    """The inverse of `StepReader.block`. `pulse_data` gives the file's form of a pulse."""
    result: list[Any] = []
    for step in steps:
        keys = KEYS[type(step)]
        name, data = next(iter(keys)), {}
        for key, content in keys.items():
            if (value := getattr(step, key)) is not None or key == name:
                data[key] = value_data(value, content, pulse_data)
        result.append(name if data == {name: None} else data)
    return result


def value_data(value: Any, content: Content, pulse_data: Callable[[Pulse], Any]) -> Any:
    if isinstance(value, Variable):
        return f"${value.name}"
    if isinstance(content, units.Kind):
        return content.written(value)
    if content is Holds.STEPS:
        return steps_data(value, pulse_data)
    if content is Holds.CASES or content is Holds.BRANCHES:
        return [steps_data(block, pulse_data) for block in value]
    if content is Holds.PULSE:
        return pulse_data(value)
    if content is Holds.GATE:
        return value.name
    return list(value) if isinstance(value, tuple) else value
