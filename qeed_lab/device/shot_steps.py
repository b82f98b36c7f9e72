"""The steps that a station puts around every shot of a qubit."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from qeed_lab.errors import InputError
from qeed_lab.pulses import Pulse, load_pulse, pulse_names
from qeed_lab.sequences.step_reader import StepReader
from qeed_lab.sequences.step_writer import steps_data
from qeed_lab.sequences.steps import (
    MAX_STEPS,
    AcquireWindow,
    ApplyGate,
    Choose,
    Circuit,
    Cliffords,
    Cpmg,
    Delay,
    Measure,
    PlayPulse,
    Step,
    Steps,
    VirtualZ,
    Xy8,
    distinct_steps,
    expanded_size,
    rewritten,
    variables_in,
    written_size,
)

_ON_A_QUBIT = (ApplyGate, PlayPulse, VirtualZ, Cliffords, Cpmg, Xy8)


class ShotSteps:
    """Two are equal if they are written alike. `data` holds its pulses, so it stands alone."""

    def __init__(self, steps: Steps = ()) -> None:
        self.steps, self.data = steps, steps_data(steps, _pulse_data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ShotSteps) and self.data == other.data

    def __repr__(self) -> str:
        return repr(self.data)

    def __bool__(self) -> bool:
        return bool(self.steps)

    def serves_too(self, other: "ShotSteps") -> bool:
        """Whether playing it once does for both: equal steps, which act on ports alone."""
        return self == other and not any(
            isinstance(step, _ON_A_QUBIT) for step in distinct_steps(self.steps)
        )

    def without_readings(self) -> "ShotSteps":
        """A window becomes a wait, so that the levels last as long."""

        def unread(step: Step) -> Step:
            if isinstance(step, AcquireWindow | Measure):
                return Delay(delay=getattr(step, "acquire", 0.0))
            return step

        return ShotSteps(rewritten(self.steps, unread, {}))


def played_once_each(by_qubit: Mapping[str, ShotSteps]) -> list[tuple[ShotSteps, tuple[str, ...]]]:
    """The steps that have to be played, each with the qubits that they serve."""
    found: list[tuple[ShotSteps, list[str]]] = []
    for name, steps in by_qubit.items():
        if steps:
            owners = next((names for each, names in found if each.serves_too(steps)), None)
            if owners is None:
                found.append((steps, owners := []))
            owners.append(name)
    return [(steps, tuple(owners)) for steps, owners in found]


def _pulse_data(pulse: Pulse) -> Any:
    in_library = pulse.name in pulse_names() and pulse == load_pulse(pulse.name)
    return pulse.name if in_library else pulse.to_data()


def _checked(given: Any, *, prepares: bool) -> ShotSteps:
    if isinstance(given, ShotSteps):
        steps = given.steps
    else:
        steps = StepReader().block(getattr(given, "_steps", given) or ())
    for name, _, _ in variables_in(steps):
        raise InputError(f"${name} cannot be swept here. Put those steps in the sequence.")
    if max(expanded_size(steps, {}, {}), written_size(steps, {})) > MAX_STEPS:
        raise InputError(f"it has over {MAX_STEPS:,} steps once repeats and aliases are expanded.")
    inside = list(distinct_steps(steps))
    if any(isinstance(step, Choose | Circuit) for step in inside):
        raise InputError("these steps cannot hold `choose` or `circuit`. Put it in the sequence.")
    found = [step for step in inside if isinstance(step, AcquireWindow | Measure)]
    if prepares:
        if not all(step.name for step in found):
            raise InputError("an `acquire` or `measure` in these steps needs a `name`. Add one.")
    elif any(isinstance(step, Measure) for step in found):
        raise InputError("these steps cannot hold `measure`. The window is `acquire`.")
    elif steps and len(found) != 1:
        raise InputError(
            f"these steps need one window, such as `acquire: 2 us`, but have {len(found)}."
        )
    elif any(step.name for step in found):
        raise InputError("this window takes the `name` of the `measure` that plays it. Remove it.")
    if any(step.qubit for step in found if isinstance(step, AcquireWindow)):
        raise InputError("`acquire` reads the qubit that has these steps. Remove `qubit`.")
    return given if isinstance(given, ShotSteps) else ShotSteps(steps)


_AS_DATA = PlainSerializer(lambda steps: steps.data)
PrepareSteps = Annotated[ShotSteps, PlainValidator(partial(_checked, prepares=True)), _AS_DATA]
MeasureSteps = Annotated[ShotSteps, PlainValidator(partial(_checked, prepares=False)), _AS_DATA]
