"""A column that may be part of the drive is never left out, or taken for another."""

import pytest
from support import write

from qeed_lab import InputError, load_pulse


@pytest.mark.parametrize("more", ["det_MHz", "u_z (rad/ns)", "phase_deg"])
def test_a_further_rate_or_angle_is_refused(more):
    file = write("p.csv", f"duration_ns,omega_x_MHz,omega_y_MHz,{more}\n25,20,0,10\n25,0,20,-10")
    with pytest.raises(InputError, match="Rename them"):
        load_pulse(file)


@pytest.mark.parametrize(
    ("rows", "angle"),
    [("100 0\n100 90\n100 90\n100 0", "deg"), ("100 0\n100 1.5708\n100 1.5708\n100 0", "rad")],
)
def test_bare_phases_below_the_amplitude_are_asked_about(rows, angle):
    file, stated = write("p.txt", rows), {"duration": "10 ns", "rows": "starts"}
    with pytest.raises(InputError, match=f"MHz,{angle}"):
        load_pulse(file, unit="MHz", **stated)
    assert load_pulse(file, unit=f"MHz,{angle}", **stated).gate.name in ("Y180", "Y-180")
