"""A pulse's own virtual Z rotations count wherever the pulse goes."""

import json
import math

import numpy as np
import pytest
from support import exact_p1, infidelity, replayed

import qeed_lab
from qeed_lab import Gate, InputError, Sequence, design_pulse, inspect_pulse, load_pulse
from qeed_lab.dynamics import Transmon, TransmonPair, TwoLevel
from qeed_lab.geometry import error_curve


def carrying(name, gate, before, after):
    """A library pulse between two virtual Z, which together make `gate`."""
    return load_pulse(name).changed(gate=gate, z_before=before, z_after=after)


HADAMARD = carrying("R1_5pi_2", "H", math.pi / 2, math.pi / 2)
# Without its rotations it would make Y90.
QUARTER = carrying("R1_5pi_2", "X90", math.pi / 2, -math.pi / 2).changed(phase=math.pi / 2)


@pytest.mark.parametrize("pulse", [HADAMARD, QUARTER, HADAMARD.with_phase(0.7)])
def test_models_and_inspection_count_them(pulse):
    assert infidelity(replayed(pulse.sample(1e10), 1e-10), pulse.gate.unitary) > 0.1
    assert infidelity(TwoLevel().propagator(pulse), pulse.gate.unitary) < 1e-9
    assert Transmon(anharmonicity=-5e9).infidelity(pulse) < 1e-4
    pair = TransmonPair(frequency_difference=1e9, anharmonicity_1=-5e9, anharmonicity_2=-5e9)
    assert pair.infidelity(pulse) < 1e-4
    assert error_curve(pulse).infidelity < 1e-9
    found = inspect_pulse(pulse)
    assert found.plateau == pytest.approx(inspect_pulse("R1_5pi_2").plateau, rel=1e-3)
    assert found.to_data()["z_before_rad"] == pytest.approx(math.pi / 2)


def test_the_bench_plays_the_gate(sim_ideal):
    starts = [Sequence().gate(name) for name in ("I", "Y90", "X90")]
    cases = [start.play(HADAMARD).gate(end) for start in starts for end in ("I", "Y90", "X90")]
    expected = [
        abs((Gate.parse(end).unitary @ HADAMARD.gate.unitary @ Gate.parse(start).unitary)[1, 0])
        ** 2
        for start in ("I", "Y90", "X90")
        for end in ("I", "Y90", "X90")
    ]
    found = exact_p1(Sequence().sweep(k=range(9)).choose("$k", cases).measure(), sim_ideal)
    assert found == pytest.approx(expected, abs=2e-3)


def test_fits_allow_for_them(sim_ideal):
    sim_ideal.q0.gates({"X90": QUARTER.to_data()})
    sim_ideal.sim.q0.rabi_per_volt(1.01 * sim_ideal.q0.rabi_per_volt())
    (fit,) = qeed_lab.calibrate(sim_ideal, "fine_amplitude", gate="X90").fits
    assert fit.values["gain"].value == pytest.approx(1.01, abs=1e-3)
    offsets = np.linspace(-8e6, 8e6, 41)
    fidelity = 1 - TwoLevel(detuning=5e5 - offsets).infidelity(HADAMARD)
    table = {"drive_offset (Hz)": offsets, "fidelity": fidelity, "fidelity_err": 1e-4 + 0 * offsets}
    found = qeed_lab.fit("plateau", table, pulse=HADAMARD)
    assert found.values["frequency_offset"].value == pytest.approx(5e5, abs=2e4)


def test_files_keep_them_and_older_releases_are_kept_from_misreading_those(qeed):
    assert load_pulse(HADAMARD.save("h.yaml")) == HADAMARD
    assert HADAMARD.to_data()["format_version"] == 3
    assert load_pulse("R1_pi").to_data().keys().isdisjoint({"z_before", "z_after"})
    status, out, _ = qeed("sample h.yaml --rate 5GS/s -o h.csv")
    assert (status, "virtual Z" in out) == (0, True)
    assert load_pulse("h.csv").gate == HADAMARD.gate
    assert json.loads(qeed("sample h.yaml --rate 5GS/s -o h.csv --json")[1])["z_after_rad"]


def test_a_coupling_takes_none(sim_transmon_pair):
    with pytest.raises(InputError, match="virtual Z"):
        qeed_lab.compile_sequence(Sequence().play(HADAMARD, qubits=["q0", "q1"]), sim_transmon_pair)


def test_the_designer_uses_them_when_allowed_to_or_when_nothing_else_meets_the_target():
    roomy = {"duration": 50e-9, "max_rabi": 42e6, "detuning": 2e6, "harmonics": 4}
    assert design_pulse("H", **roomy).pulse.virtual_z == (0, 0)
    tight = roomy | {"duration": 12e-9, "detuning": 1e5}
    assert not design_pulse("H", **tight, virtual_z=False).ok
    design = design_pulse("H", **tight)
    before, after = (np.diag([1, np.exp(1j * z)]) for z in design.pulse.virtual_z)
    made = after @ replayed(design.pulse.sample(1e10), 1e-10) @ before
    assert (design.ok, infidelity(made, Gate.parse("H").unitary) < 1e-4) == (True, True)
