"""Slips in a copy of the dot array's station file."""

import pytest
from support import edited_station

from qeed_lab import InputError, Sequence, compile_sequence


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("partner: q1", "partner: q0", "q0 is its own `partner`"),
        ("partner: q1", "partner: q2", "q0's partner is q2, .* but names q3"),
        ("      partner: q1\n", "", "Give q0 `partner: q1`"),
        ("keep: 0", "keep: 2", "would keep no shot"),
        ("vP0: {P0: 1, P1", "vP0: {P0: 1, p1", "P0, p1, .* misspelt"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(right, wrong, message):
    flip = Sequence().gate("X180", qubit="q0").measure("q0")
    with pytest.raises(InputError, match=message):
        compile_sequence(flip, edited_station("sim_dot_array", (right, wrong)))
