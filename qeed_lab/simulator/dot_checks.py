"""Whether the gates, sensors and spins of a simulated dot array fit together."""

from collections.abc import Iterable, Mapping

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.errors import InputError, located, unknown
from qeed_lab.simulator.truth import TrueGate, TrueQubit, TrueSensor


def check_dots(
    qubits: Mapping[str, TrueQubit],
    couplers: Iterable[CouplerLines],
    gates: Mapping[str, TrueGate],
    sensors: Mapping[str, TrueSensor],
) -> None:
    lines = [gate.line for gate in gates.values()]
    barriers = {(each.awg, each.channel) for each in couplers if each.e_fold}
    plungers = {each.plunger.line for each in qubits.values() if each.plunger}
    for name, gate in gates.items():
        with located(f"gates: {name}"):
            for other in gate.feels.keys() - (gates.keys() - {name}):
                raise unknown("other gate", other, gates.keys() - {name})
            if lines.count(gate.line) > 1 or gate.line in plungers:
                raise InputError("another gate or a `plunger` has its channel. Give it its own.")
            if gate.noise and not (sensors and gate.line in barriers):
                raise InputError(
                    "`noise` acts only on a barrier with an `e_fold`, on a bench with `sensors`. "
                    "Remove it."
                )
    paired = [name for sensor in sensors.values() for name in sensor.qubits]
    for name, sensor in sensors.items():
        with located(f"sensors: {name}"):
            for other in set(sensor.plungers) - gates.keys():
                raise unknown("simulated gate", other, gates)
            for other in set(sensor.qubits) - qubits.keys():
                raise unknown("simulated qubit", other, qubits)
    for name, truth in qubits.items() if sensors else ():
        if paired.count(name) != 1 or truth.levels > 2 or truth.plunger:
            raise InputError(
                f"on a bench with `sensors`, {name} must be in exactly one of them, and have no "
                "`anharmonicity` or `plunger`."
            )
