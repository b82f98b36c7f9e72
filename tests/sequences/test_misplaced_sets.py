"""A gate set in a station file that was designed for another qubit, or for another coupling."""

import pytest
from layered_chips import chain, library_set, on, plain_set

from qeed_lab import compile_sequence
from qeed_lab.pulses.gate_sets import GateSet

ZZ = -1.3e6


def notes_of(sets, zz=ZZ, anharmonicity=None):
    with chain(sets, zz) as station:
        if anharmonicity:
            station.q0.anharmonicity(anharmonicity)
        return " ".join(compile_sequence(on("q0", "X90").measure(), station).notes)


def designed(centre=ZZ / 2):
    return [library_set(k, centre=centre, design="a") for k in range(2)]


def test_sets_in_their_places_have_no_note():
    assert "gate set" not in notes_of(designed(ZZ / 2 + 20e3))
    assert "gate set" not in notes_of([plain_set(centre=ZZ / 2, design="plain")] * 2)


def test_one_file_for_both_neighbours_is_noted():
    assert "q0 and q1 have the same gate set" in notes_of(designed()[:1] * 2)


@pytest.mark.parametrize("centre", [-ZZ / 2, ZZ / 4])
def test_sets_for_another_sign_or_size_of_zz_are_noted(centre):
    assert "its couplings put that middle at -650 kHz" in notes_of(designed(centre))


@pytest.mark.parametrize(("own", "is_noted"), [(-285e6, True), (-212e6, False)])
def test_a_set_for_another_transmon_is_noted(own, is_noted):
    sets = designed()
    gates = GateSet.checked(sets[0]).gates
    sets[0]["gates"] = {k: each.with_drag(0.5, -210e6).to_data() for k, each in gates.items()}
    assert ("anharmonicity of -210 MHz" in notes_of(sets, anharmonicity=own)) == is_noted
