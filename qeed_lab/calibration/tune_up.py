"""From a badly known qubit to calibrated, benchmarked gates."""

from contextlib import suppress

from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines.fine import Untunable
from qeed_lab.calibration.session import Session
from qeed_lab.pulses.pair_gates import PAIR_GATES

_RAMSEY_SPANS = (4e-6, 60e-6)


def tune_up(session: Session, qubit: str, *, shots: int = 1000) -> None:
    """Each step needs only what those before it found. Coherence times may fail to fit."""

    def step(name: str, **options: object) -> None:
        session.step(name, qubit, shots=shots, **options)  # type: ignore[arg-type]

    def target() -> Target:
        return Target.on(session.bench, qubit)

    step("spectroscopy")
    step("rabi")
    step("ramsey", span=_RAMSEY_SPANS[0])
    if target().qubit.anharmonicity:
        step("anharmonicity")
        step("drag")
    step("fine_amplitude", pulse=target().cosine("X180"))
    if target().qubit.anharmonicity:
        step("fine_phase", pulse=target().cosine("X180"))
    for gate in dict.fromkeys(["X90", *target().qubit.gates]):
        with suppress(Untunable):
            step("fine_amplitude", gate=gate, needed=False)
    step("readout")
    step("t1", needed=False)
    step("echo", needed=False)
    t2 = target().qubit.t2
    step("ramsey", span=min(t2 or _RAMSEY_SPANS[1], 5 * _RAMSEY_SPANS[1]), needed=False)
    step("rb", needed=False)


def tune_up_pair(session: Session, coupler: str, *, shots: int = 1000) -> None:
    """For qubits that are tuned up already."""
    for name in ("zz", "chevron"):
        session.step(name, coupler, shots=shots)
    session.step("swap_plateau", coupler, shots=4 * shots)
    by_exchange = session.bench.couplers[coupler].settings.kind == "exchange"
    for gate in (each.name for each in PAIR_GATES.values() if each.by_exchange == by_exchange):
        for name in ("swap_amplitude", "swap_phases"):
            session.step(name, coupler, gate=gate, shots=shots)
    session.step("simultaneous_rb", coupler, shots=shots, needed=False)
