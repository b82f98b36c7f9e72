"""A station as Qiskit's transpiler needs to know it."""

from typing import Any

from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.setup import Setup
from qeed_lab.exports.gate_set import vendor_module
from qeed_lab.files.text import PathLike
from qeed_lab.pulses.noise import decay_error
from qeed_lab.runs.readout_correction import wrong_readings
from qeed_lab.sequences import Sequence
from qeed_lab.workflows.stations import StationLike, bench_of


def qiskit_target(station: StationLike, *, data_dir: PathLike | None = None) -> Any:
    """Qiskit's `Target` for the station: its coupling map, native gates and their durations.

    Qubit k is the station's k-th by name. A reading's error is that of the stored confusion
    matrix, and a gate's is what the stored coherence times give in its duration.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_flux_chip`.
        data_dir: the folder of runs and calibrations; by default the station's own.

    For instance:
        native = qiskit.transpile(circuit, target=qeed_lab.qiskit_target("sim_flux_chip"))
        qeed_lab.run(qeed_lab.Sequence.from_qasm(qiskit.qasm3.dumps(native)), "sim_flux_chip")
    """
    transpiler = vendor_module("qiskit.transpiler", "qiskit")
    gates = vendor_module("qiskit.circuit.library", "qiskit").get_standard_gate_name_mapping()
    with bench_of(station, data_dir, only_ours=True) as bench:
        bench.read_sources(load=False)
        setup = bench.setup
    names = [setup.qubit_named(f"#{k}") for k in range(len(setup.qubits))]
    qubits = [setup.qubits[name] for name in names]
    found: dict[str, dict[tuple[int, ...], Any]] = {}

    def add(gate: str, places: tuple[int, ...], duration: float | None, error: Any) -> None:
        found.setdefault(gate, {})[places] = transpiler.InstructionProperties(duration, error)

    for k, (name, qubit) in enumerate(zip(names, qubits, strict=True)):
        add("rz", (k,), 0.0, 0.0)
        add("delay", (k,), None, None)
        for theirs, ours in ("sx", "X90"), ("x", "X180"):
            duration = _duration(Sequence().gate(ours, qubit=name), setup)
            add(theirs, (k,), duration, _decay([qubit], duration))
        wrong = wrong_readings(qubit)
        add("measure", (k,), qubit.readout_duration, wrong and sum(wrong) / 2)
    for coupler in (each for each in setup.couplers.values() if each.has_gates):
        # Qiskit has no sqrt(SWAP), so a pair with that offers the CZ that two of them make.
        own = {each.name for each in coupler.native_gates}
        gate = "iSWAP" if "iSWAP" in own and "CZ" not in own else "CZ"
        duration = _duration(Sequence().gate(gate, qubits=coupler.qubits), setup)
        pair = tuple(map(names.index, coupler.qubits))
        for places in pair, pair[::-1]:
            add(gate.lower(), places, duration, _decay([qubits[k] for k in pair], duration))
    target = transpiler.Target(
        description=f"qeed-lab: {', '.join(names)}",
        num_qubits=len(names),
        qubit_properties=[transpiler.QubitProperties(q.t1, q.t2, q.frequency) for q in qubits],
    )
    for gate, properties in found.items():
        target.add_instruction(gates[gate], properties)
    return target


def _duration(gate: Sequence, setup: Setup) -> float:
    """What one more of it adds to a shot, which leaves out the tail of a line's correction."""
    once, twice = (
        Scheduler(each, setup, bare=True).schedule(0) for each in (gate, gate.then(gate))
    )
    return (twice.length - once.length) / setup.timebase.rate


def _decay(qubits: list[QubitSettings], duration: float) -> float | None:
    """None where no decay is known, since 0 would call the gate perfect."""
    # A qubit's average infidelity is 2/3 of its process's, and that of a pair is 4/5.
    process = sum(1.5 * decay_error(duration, each.t1, each.noise) for each in qubits)
    return process / (1 + 0.5 ** len(qubits)) or None
