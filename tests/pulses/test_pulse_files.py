"""Other designers' pulses: Open Controls, GRAPE's slots, Bruker shapes and polar tables."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from support import infidelity, write

from qeed_lab import InputError, load_pulse, load_sequence
from qeed_lab.pulses.gates import PAULI

FILES = Path(__file__).with_name("files")
BRUKER = FILES / "shape_amplitude_phase.pk"
LENGTHS = np.array([17.3, 41.9, 6.1]) * 1e-9
RABI, PHASES = np.array([22e6, 9e6, 15e6]), np.array([0.0, 1.9, -0.7])
DRIVE, ALONG_Z = RABI * np.exp(1j * PHASES), np.array([4e6, -11e6, 0])


def table(header, *columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    return write("pulse.csv", "\n".join([header, *rows]))


def rotation(lengths, drive, along_z=0.0):
    unitary = np.eye(2)
    for length, xi, z in np.broadcast(lengths, drive, along_z):
        field = np.tensordot([xi.real, xi.imag, z], PAULI, 1)
        unitary = expm(-1j * np.pi * length * field) @ unitary
    return unitary


@pytest.mark.parametrize(
    ("name", "options", "summary"),
    [
        ("corpse_13_steps.csv", {}, "X180 in 108.3 ns, peak 20 MHz"),
        ("grape_left_edges.csv", {}, "X180 in 80 ns, peak 6.25 MHz"),
        ("corpse_open_controls.csv", {}, "X180 in 108.3 ns, peak 20 MHz"),
        (BRUKER.name, {"duration": "23.489 ns", "unit": "MHz"}, "X180 in 23.49 ns, peak 100 MHz"),
        (BRUKER.name, {"duration": 23.489e-9, "max_rabi": 1e8}, "X180 in 23.49 ns, peak 100 MHz"),
        (BRUKER.name, {"gate": "X180", "max_rabi": 1e8}, "X180 in 23.49 ns, peak 100 MHz"),
        (BRUKER.name, {"gate": "Y180", "duration": 23.489e-9}, "Y180 in 23.49 ns, peak 100 MHz"),
    ],
)
def test_labs_files_give_their_gate_as_steps(name, options, summary):
    pulse = load_pulse(FILES / name, **options)
    assert (pulse.summary.split(": ")[1], pulse.shape.kind) == (summary, "steps")


@pytest.mark.parametrize("options", [{}, {"duration": 2e-8}, {"max_rabi": 1e8}, {"gate": "X180"}])
def test_a_shape_without_a_scale_asks_for_one(options):
    with pytest.raises(InputError, match="`duration` and `max_rabi`"):
        load_pulse(BRUKER, **options)


def test_a_bruker_shape_that_was_cut_short_is_refused():
    cut = write("cut", "\n".join(BRUKER.read_text().splitlines()[:30]))
    with pytest.raises(InputError, match="NPOINTS"):
        load_pulse(cut, duration=2e-8, max_rabi=1e8)


def test_a_bruker_shape_is_played_from_a_sequence_file():
    write("shape.pk", BRUKER.read_text())
    steps = "steps:\n- {play: shape.pk, duration: 23.489 ns, max_rabi: 100 MHz}\n- measure"
    saved = load_sequence(write("s.yaml", steps)).save("again.yaml")
    assert "X180" in Path(saved).read_text()


def test_bare_amplitudes_and_phases_are_asked_about():
    bare = write("bare.txt", "\n".join(BRUKER.read_text().splitlines()[4:-1]))
    with pytest.raises(InputError, match="MHz,deg"):
        load_pulse(bare, duration="23.489 ns", unit="MHz")
    with pytest.raises(InputError, match="--rows starts.*X180"):
        load_pulse(bare, duration="23.489 ns", unit="MHz,deg")
    assert load_pulse(bare, duration="23.489 ns", unit="MHz,deg", rows="starts").gate.name == "X180"


@pytest.mark.parametrize("form", ["cylindrical", "cartesian"])
@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_open_controls_in_each_form(form, suffix):
    """Its Hamiltonian has + detuning sigma_z / 2, and its rates are in rad/s."""
    data = {"duration": LENGTHS, "detuning": 2 * np.pi * ALONG_Z}
    if form == "cylindrical":
        data |= {"rabi_rates": RABI / 22e6, "azimuthal_angles": PHASES}
    else:
        data |= {"amplitude_x": DRIVE.real / 22e6, "amplitude_y": DRIVE.imag / 22e6}
    peak = 2 * np.pi * 22e6
    path = table(",".join([*data, "maximum_rabi_rate"]), *data.values(), [peak] * 3)
    if suffix == "json":
        lists = {key: list(values) for key, values in data.items()}
        path = write("pulse.json", json.dumps(lists | {"maximum_rabi_rate": peak, "name": "a"}))
    pulse = load_pulse(path)
    assert (pulse.duration, pulse.max_rabi) == pytest.approx((65.3e-9, 22e6), rel=1e-9)
    assert infidelity(pulse.gate.unitary, rotation(LENGTHS, DRIVE, ALONG_Z)) < 1e-12


def test_broken_json_is_refused_at_its_line():
    with pytest.raises(InputError, match="line 2: this is not valid JSON"):
        load_pulse(write("pulse.json", '{"duration": [2e-8],\n"rabi_rates": [1,]}'))


def test_a_table_of_amplitude_phase_and_detuning():
    columns = LENGTHS * 1e9, RABI / 1e6, np.degrees(PHASES), -ALONG_Z / 1e6
    pulse = load_pulse(table("duration_ns,amplitude_MHz,phase_deg,detuning_MHz", *columns))
    assert infidelity(pulse.gate.unitary, rotation(LENGTHS, DRIVE, ALONG_Z)) < 1e-12
    with pytest.raises(InputError, match="phase_deg"):
        load_pulse(table("duration_ns,amplitude_MHz,phase,detuning_MHz", *columns))
    with pytest.raises(InputError, match="detuning"):
        load_pulse(table("duration_ns,omega_x_MHz,omega_y_MHz,omega_z_MHz", *columns))


@pytest.mark.parametrize(("rows", "first"), [("starts", 0), ("middles", 0.5), ("ends", 1)])
@pytest.mark.parametrize("seed", range(6))
def test_slots_are_read_rightly_or_asked_about(rows, first, seed):
    rng = np.random.default_rng(seed)
    count = (8, 12, 16, 20, 32, 40)[seed]
    drive = 8e6 + 3e6 * np.cumsum(rng.normal(size=(count, 2)) @ [1, 1j])
    times = 5 * (first + np.arange(count))
    path = table("time_ns,omega_x_Hz,omega_y_Hz", times, drive.real, drive.imag)
    stated = load_pulse(path, rows=rows)
    np.testing.assert_allclose(stated.sample(2e8), drive, rtol=1e-9)
    try:
        assert load_pulse(path).gate.distance(stated.gate) < 2e-4
    except InputError as question:
        assert f"--rows {rows}" in str(question)


def test_a_round_last_time_does_not_cost_a_slot_in_silence(qeed):
    table("time_ns,omega_x_MHz", 5 * np.arange(21), [500 / 105] * 21)
    status, _, error = qeed("sample pulse.csv --rate 1GS/s -o out.csv")
    assert status
    assert "--rows starts" in error
    assert "X180 in 105 samples" in qeed("sample pulse.csv --rate 1GS/s -o o.csv --rows starts")[1]


def test_uneven_middles_give_their_slots():
    middles = np.cumsum(LENGTHS) - LENGTHS / 2
    path = table("time_s,omega_x_Hz,omega_y_Hz", middles, DRIVE.real, DRIVE.imag)
    pulse = load_pulse(path, rows="middles")
    assert infidelity(pulse.gate.unitary, rotation(LENGTHS, DRIVE)) < 1e-12


@pytest.mark.parametrize("rows", [11, 26, 101])
@pytest.mark.parametrize("degrees", [37, 90, 180])
def test_points_of_a_curve_need_no_question(rows, degrees):
    u = np.linspace(0, 1, rows)
    bell = np.exp(-8 * (u - 0.5) ** 2) / 0.598144
    pulse = load_pulse(table("time_ns,omega_x_MHz", 50 * u, bell * degrees / 18))
    assert (pulse.shape.kind, pulse.duration) == ("spline", 50e-9)
    assert np.degrees(pulse.area.real) == pytest.approx(degrees, rel=1e-3)


def test_a_column_that_is_left_out_is_named():
    with pytest.warns(UserWarning, match="index"):
        load_pulse(table("index,duration_ns,omega_x_MHz,omega_y_MHz", [0], [20], [25], [0]))
