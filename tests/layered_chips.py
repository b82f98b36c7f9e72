"""Gate sets from the library's pulses, and small chips that have them."""

from small_chips import chip, part

from qeed_lab import Sequence

FAMILIES = ("R1_2pi", "R1_5pi_2", "R1_pi"), ("R1c_2pi", "R1c_3pi_2", "R1c_pi")


def library_set(family=0, duration=100e-9, **rest):
    pulses = zip(("I", "X90", "X180"), FAMILIES[family % 2], strict=True)
    return {"gates": {gate: {"play": name, "duration": duration} for gate, name in pulses}, **rest}


def plain_set(duration=100e-9, **rest):
    return {"gates": {gate: {"duration": duration} for gate in ("X90", "X180")}, **rest}


def chain(sets, zz=0.0, ifs=(50e6, 120e6, -80e6), parts=None, **rest):
    """A qubit on its own line for each of `sets`, each coupled to the next."""
    names = [f"q{k}" for k in range(len(sets))]
    couplers = {
        f"c{k}": {"qubits": names[k : k + 2], "kind": "fixed", "zz": zz}
        for k in range(len(sets) - 1)
    }
    return chip(
        ifs[: len(sets)],
        range(len(sets)),
        {name: {"gate_set": each, "heat_shift": 0} for name, each in zip(names, sets, strict=True)},
        parts={name: part("Coupler", **each) for name, each in couplers.items()} | (parts or {}),
        bench={"couplers": couplers},
        **rest,
    )


def on(qubit, *gates):
    return Sequence().then(*(Sequence().gate(gate, qubit=qubit) for gate in gates))
