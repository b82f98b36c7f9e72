"""Which qubits act on each other, and what their lines allow their gates."""

from collections.abc import Sequence
from dataclasses import replace

from qeed_lab.calibration.routine import Target
from qeed_lab.design.problem import DEFAULT_BANDWIDTH
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.device.setup import QubitSettings, Setup
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.pulses.line_response import load_line_response

# Of a line whose response is not stated, and so is not undone.
_TRUSTED_BANDWIDTH = 100e6


def on_line_of(setup: Setup, name: str) -> list[str]:
    """The qubits on this one's line, itself among them."""
    return [k for k, each in setup.carriers.items() if each.port == setup.carriers[name].port]


def close_to(setup: Setup, name: str) -> set[str]:
    """The qubits that are coupled to this one, or on its line."""
    return {*setup.neighbours(name), *on_line_of(setup, name)} - {name}


def groups_of(setup: Setup) -> list[list[str]]:
    """The qubits that couplings, shared lines and crosstalk join, in the station's order.

    A station that names no coupling at all may still have them, unless its qubits are `isolated`.
    """
    unknown = {k for k, each in setup.qubits.items() if not (setup.couplers or each.isolated)}
    groups = {name: unknown if name in unknown else {name} for name in setup.qubits}
    for name, qubit in setup.qubits.items():
        others = {*close_to(setup, name), *qubit.crosstalk, *qubit.stark_shifts} & groups.keys()
        joined = groups[name].union(*(groups[other] for other in others))
        groups |= dict.fromkeys(joined, joined)
    distinct = {id(group): group for group in groups.values()}
    return [[name for name in setup.qubits if name in group] for group in distinct.values()]


def bandwidth_of(target: Target) -> float:
    """What the AWG and the line pass faithfully, as far as the station tells."""
    qubit, line = target.qubit, target.setup.wiring.find(target.name, IqPortSettings)[1]
    limits = [_TRUSTED_BANDWIDTH, (target.sample_rate / 2 - abs(qubit.if_frequency)) / 2]
    if line.line_response is not None:
        limits[0] = min(load_line_response(line.line_response).bandwidth, DEFAULT_BANDWIDTH)
    elif qubit.line_bandwidth:
        limits.append(qubit.line_bandwidth / 2)
    return min(limits)


def peak_of(gate_set: GateSet) -> float:
    return max(pulse.max_rabi for pulse in gate_set.gates.values())


def volts_in_use(qubit: QubitSettings) -> float:
    """The peak of the gates that the qubit plays now."""
    if qubit.gate_set:
        return peak_of(qubit.gate_set) / qubit.rabi_per_volt
    pulses = (qubit.gate_pulse(SET_GATES[name])[0] for name in ("X90", "X180"))
    return max(pulse.max_rabi for pulse in pulses) / qubit.rabi_per_volt


def peak_rabis(targets: Sequence[Target]) -> dict[str, float]:
    """The largest for each, when all are driven at once.

    Those on one line share evenly what the line's other qubits leave of its voltage.
    """
    peaks, names = {}, {target.name for target in targets}
    for target in targets:
        line = {name: target.setup.qubits[name] for name in on_line_of(target.setup, target.name)}
        free = target.max_volts - sum(volts_in_use(q) for k, q in line.items() if k not in names)
        shares = sum(
            target.qubit.rabi_per_volt / q.rabi_per_volt for k, q in line.items() if k in names
        )
        peaks[target.name] = replace(target, max_volts=free / shares).max_rabi
    return peaks
