"""The discriminator that turns each shot's signal into a state."""

import math
from typing import Annotated, Any, ClassVar

from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import ManyShots, ToneOptions, shots_in
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import whole
from qeed_lab.fitting.resonators.clouds import confusion_of, fit_clouds
from qeed_lab.fitting.results import Fit
from qeed_lab.runs import Measurement
from qeed_lab.runs.acquiring import usual_echo
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# The 1-2 pulse is not calibrated, so it lasts this many periods of the anharmonicity or more.
_PERIODS = 16


class Options(ToneOptions):
    needs: ClassVar[str] = "single shots"

    states: Annotated[int | None, whole(2, 3)] = None
    """By default 3 if the qubit has an anharmonicity."""
    shots: ManyShots = 5000

    def check_for(self, target: Any) -> None:
        super().check_for(target)
        if self.states == 3 and not target.qubit.anharmonicity:
            raise InputError(
                f"state 2 needs {target.name}'s anharmonicity. Set it, or use 2 states."
            )


def plan(target: Target, options: Options) -> Plan:
    options.check_for(target)
    prepared = [target.gates("I"), target.gates("X180")]
    if (anharmonicity := target.qubit.anharmonicity) and options.states != 2:
        duration = max(target.qubit.gate_duration, _PERIODS / abs(anharmonicity))
        pulse = target.cosine(f"X{180 / math.sqrt(2):.3f}", duration).with_drag(0)
        upwards = Sequence().play(pulse, qubit=target.name, drive_offset=anharmonicity)
        prepared.append(prepared[1].then(upwards))
    cases = [(steps, {"state": state}) for state, steps in enumerate(prepared)]
    return plan_of(target, cases, options.shots, references=False, readings="shots")


def fit(measurement: Measurement) -> Fit:
    return fit_clouds(list(shots_in(measurement)), "V")[0]


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    clouds = list(shots_in(measurement))
    discriminator = fit_clouds(clouds)[1]
    if discriminator is None:
        return {}
    made_for = usual_echo(measurement.setup, measurement.subject).settings
    thermal = fit.values.get("thermal_population")
    return {
        "discriminator": discriminator.model_dump(mode="json") | {"made_for": made_for},
        "confusion": confusion_of(discriminator, clouds).tolist(),
        "confusion_shots": len(clouds[0]),
        "thermal_population": thermal if thermal and thermal.error < 0.05 else None,
    }


ROUTINE = Routine("discriminator", Options, plan, fit, update)
