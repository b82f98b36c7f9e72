import json
from contextlib import closing

import error_bars
import matplotlib
import numpy as np
import pytest
from qcodes import dataset
from support import edited_station, exact_populations, infidelity

import qeed_lab
from qeed_lab import Gate, Sequence, load_pulse
from qeed_lab.calibration import CalibrationStore
from qeed_lab.compiler.scheduler import Scheduler


def fitted(station, routine, **options):
    result = qeed_lab.calibrate(station, routine, **options)
    assert result.ok, result.reason
    return result.fits[0].values


def near(estimate, truth, within):
    assert estimate.error < within
    assert estimate.value == pytest.approx(truth, abs=3.5 * estimate.error)


@pytest.fixture
def tuned(sim_transmon):
    sim_transmon.q0.configure(
        frequency=5.1012e9, rabi_per_volt=364e6, drag=0.53, t1=80e-6, t2=90e-6
    )
    return sim_transmon


@pytest.mark.parametrize(
    ("offset", "inverted"), [(0.3e6, 0), (-0.3e6, 1), (1.5e6, 1), (-1.5e6, 0), (-1e6, 0)]
)
def test_ramsey_resolves_the_sign(sim_ideal, offset, inverted):
    truth = sim_ideal.sim.q0
    truth.frequency(5.1e9 + offset)
    truth.readout_error_0(inverted * 0.97)
    truth.readout_error_1(inverted * 0.97)
    near(fitted(sim_ideal, "ramsey", artificial_detuning=1e6)["frequency_offset"], offset, 1e4)
    assert sim_ideal.q0.frequency() == pytest.approx(5.1e9 + offset, abs=5e3)


def test_rabi_finds_compression(sim_ideal):
    sim_ideal.sim.q0.compression(8)
    values = fitted(sim_ideal, "rabi")
    near(values["compression"], 8, 0.5)
    near(values["rabi_per_volt"], 400e6, 1e6)
    assert qeed_lab.run("robust_x180", sim_ideal).p1["q0"][0] > 0.997


@pytest.mark.parametrize(("true", "reason"), [(1e3, "no signal"), (35e6, "beyond")])
def test_a_dead_or_weak_line_is_rejected_and_changes_nothing(sim_ideal, true, reason):
    sim_ideal.sim.q0.rabi_per_volt(true)
    assert reason in qeed_lab.calibrate(sim_ideal, "rabi").reason
    assert (sim_ideal.q0.rabi_per_volt(), CalibrationStore("sim_ideal").history()) == (400e6, [])


def test_an_unknown_anharmonicity_is_found(tuned):
    tuned.q0.configure(anharmonicity=None, drag=0)
    tuned.sim.q0.anharmonicity(-205e6)
    assert fitted(tuned, "anharmonicity")["anharmonicity"].value == pytest.approx(-205e6, abs=1e6)


@pytest.mark.parametrize(("name", "turn"), [("R1_7pi_4", 1.75), ("R1_5pi_2", 2.5)])
def test_fine_amplitude_knows_how_far_a_robust_pulse_turns(sim_ideal, name, turn):
    gate = load_pulse(name).gate.name
    sim_ideal.q0.gates({gate: name})
    sim_ideal.sim.q0.rabi_per_volt(1.02 * 400e6)
    values = fitted(sim_ideal, "fine_amplitude", gate=gate)
    near(values["gain"], 1.02, 2e-4)
    near(values["angle_error"], 0.02 * turn * np.pi, 1e-3)
    assert sim_ideal.q0.settings.gates[gate].amplitude == pytest.approx(1 / 1.02, abs=5e-4)


@pytest.mark.parametrize("gate", ["X180", "X90", "X45"])
def test_fine_phase_finds_the_drag(tuned, gate):
    tuned.q0.configure(drag=0.35, gate_duration=20e-9)
    assert fitted(tuned, "fine_phase", gate=gate)["drag"].value == pytest.approx(0.53, abs=0.06)


def test_fine_phase_on_two_levels_only_reports(sim_ideal):
    sim_ideal.sim.q0.frequency(5.1e9 - 2e5)
    found = fitted(sim_ideal, "fine_phase")["equivalent_detuning"]
    assert (found.value, sim_ideal.q0.frequency()) == (pytest.approx(-2e5, abs=4e4), 5.1e9)


def test_tomography_sees_a_planted_over_rotation(sim_ideal):
    values = fitted(
        sim_ideal, "tomography", pulse=load_pulse("cosine", gate="Y90").changed(amplitude=1.1)
    )
    for axis, truth in zip("xyz", [0, np.sin(np.pi / 20), 0], strict=True):
        near(values[f"error_{axis}"], truth, 0.01)
    near(values["fidelity"], 1 - 2 / 3 * np.sin(np.pi / 40) ** 2, 2e-3)


def test_length_m_plays_m_plus_one_cliffords_and_errors_are_labelled(tuned):
    result = qeed_lab.calibrate(tuned, "rb", span=300)
    measurement, values = result.run.measurements[0], result.fits[0].values
    cases = json.loads(measurement.sequence_json)["steps"][0]["cases"]
    assert [len(case[0]["cliffords"]) - 1 for case in cases] == measurement.columns[
        "n_cliffords"
    ].tolist()
    limit = 40e-9 * (1 / 80e-6 + 2 / 90e-6) / 6
    near(values["error_per_gate"], limit, 3e-5)
    near(values["error_per_clifford"], limit * 20 / 24, 3e-5)


def test_cliffords_and_any_gate_come_out_of_virtual_z_and_x(sim_ideal):
    from qeed_lab.instruments.station import Bench

    def played(sequence):
        # A last pulse shows the frame that the virtual Z rotations have left.
        *pulses, last = (
            Scheduler(sequence.gate("X90"), Bench.of(sim_ideal).setup).schedule(0).pulses
        )
        total = np.eye(2)
        for timed in pulses:
            total = timed.pulse.gate.with_phase(timed.phase).unitary @ total
        return Gate((0, 0, 1), -last.phase).unitary @ total

    for name in "H", "Z-30", "(1,2,-3)77", "(0,1,1)180":
        assert infidelity(played(Sequence().gate(name)), Gate.parse(name).unitary) < 1e-12
    group = [played(Sequence().cliffords([k])) for k in range(24)]
    matches = [sum(infidelity(a @ b, c) < 1e-9 for c in group) for a in group for b in group]
    assert set(matches) == {1}


def test_leakage_rb_measures_the_population_of_the_third_level(tuned):
    tuned.q0.configure(gate_duration=8e-9, rabi_per_volt=500e6)
    tuned.sim.q0.rabi_per_volt(500e6)
    result = qeed_lab.calibrate(tuned, "leakage_rb", span=40, sequences=30)
    measurement = result.run.measurements[0]
    leaked = exact_populations(measurement.sequence, tuned)[:, 2]
    slope = np.polyfit(measurement.columns["n_cliffords"], leaked, 1)[0]
    assert slope > 2e-4
    near(result.fits[0].values["leakage_per_clifford"], slope, slope / 2)


@pytest.mark.slow
def test_the_plateau_by_rb_resolves_its_floor_and_joins_other_plateaus(sim_transmon):
    sim_transmon.q0.configure(frequency=5.101e9, rabi_per_volt=362e6, t1=80e-6, t2=90e-6)
    by_rb = qeed_lab.calibrate(sim_transmon, "plateau_rb", sequences=8, shots=1000)
    direct = qeed_lab.calibrate(sim_transmon, "plateau", points=15)
    floor = 75e-9 * (1 / 80e-6 + 2 / 90e-6) / 6
    near(by_rb.fits[0].values["floor"], floor, 2e-4)
    without_slope = qeed_lab.fit("plateau_rb", by_rb.run.path, free="frequency_offset,gain,floor")
    near(without_slope.values["floor"], floor, 1e-4)
    free = "frequency_offset,gain,floor,anharmonicity"
    joint = qeed_lab.fit("plateau", by_rb.run.path, direct.run.path, free=free)
    near(joint.values["frequency_offset"], 0.2e6, 40e3)
    near(joint.values["gain"], 364 / 362, 1e-3)
    near(joint.values["anharmonicity"], -260e6, 40e6)
    assert joint.covariance["gain"]["gain"] == pytest.approx(joint.values["gain"].error ** 2)


@pytest.mark.slow
def test_a_joint_fit_finds_line_bandwidth_and_slow_noise(sim_ideal):
    sim_ideal.sim.q0.line_bandwidth(150e6)
    sim_ideal.sim.q0.frequency_noise(8e5)
    run = qeed_lab.calibrate(sim_ideal, "plateau", points=11, shots=10_000).run
    values = qeed_lab.fit(
        "plateau", run.path, free="frequency_offset,gain,line_bandwidth,frequency_noise"
    ).values
    near(values["line_bandwidth"], 150e6, 20e6)
    near(values["frequency_noise"], 8e5, 3e4)


def test_parameters_that_cannot_be_told_apart_are_named():
    from qeed_lab.dynamics import Transmon

    pulse = load_pulse("cosine", duration=100e-9, anharmonicity=-260e6)
    offsets = np.linspace(-8e6, 8e6, 21)
    fidelity = 1 - Transmon(anharmonicity=-260e6, detuning=-offsets).infidelity(pulse)
    np.savetxt(
        "t.csv",
        np.c_[offsets, fidelity, 0 * offsets + 1e-3],
        header="drive_offset_Hz fidelity fidelity_err",
    )
    fit = qeed_lab.fit("plateau", "t.csv", pulse=pulse, free=["frequency_offset", "anharmonicity"])
    assert "the data cannot tell frequency_offset from anharmonicity" in fit.warnings


def test_averaged_readout_gets_reference_points_and_then_gives_p1():
    path = edited_station("sim_ideal", ("bench: sim", "bench: sim\n      averaged: true"))
    assert np.isnan(qeed_lab.run("rabi", path).p1["q0"]).all()
    assert qeed_lab.calibrate(path, ["rabi", "ramsey", "fine_amplitude", "readout"]).ok
    np.testing.assert_allclose(
        qeed_lab.run("rabi", path).p1["q0"][::10], [0, 0.5, 1, 0.5, 0], atol=0.06
    )


def test_a_plain_run_can_be_fitted(tuned):
    near(qeed_lab.fit("t1", qeed_lab.run("t1", tuned).path).values["t1"], 80e-6, 3e-6)


@pytest.mark.parametrize("command", ["calibrate t1", "run rabi"])
def test_data_reach_a_qcodes_database(qeed, command):
    matplotlib.use("agg")
    status, out, _ = qeed(f"{command} --station sim_transmon --db lab.db --json")
    p1 = qeed_lab.load_run(json.loads(out)["run"]).p1["q0"]
    with closing(dataset.connect("lab.db")) as connection:
        data = dataset.load_by_id(1, conn=connection)
        assert (status, data.get_parameter_data()["p1"]["p1"].tolist()) == (0, p1.tolist())
        assert len(dataset.plot_dataset(data)[0][0].lines[0].get_xdata()) == len(p1)
    assert qeed(f"fit {command.split()[1]} lab.db")[0] == 0


@pytest.mark.parametrize(
    "case", ["rabi", "drift", "t1", "fine_amplitude", "interleaved_rb", "iq_echo", "swap_phases"]
)
def test_error_bars_are_right_and_40_percent_either_way_would_show(case):
    distances, errors = error_bars.misses(case, 100 if case == "swap_phases" else 80)
    accepted = [0.8 < error_bars.spread(distances, errors * k) < 1.22 for k in (1 / 1.4, 1, 1.4)]
    assert accepted == [False, True, False]


def test_rb_errors_shrink_with_the_root_of_the_sequences():
    (_, few), (distances, many) = (
        error_bars.misses("rb", 25, sequences=n, span=100) for n in (10, 160)
    )
    assert few.mean() / many.mean() == pytest.approx(4, rel=0.25)
    assert error_bars.spread(distances, many) < 1.4


@pytest.mark.parametrize(("compression", "volts"), [(0, 62.5e-3), (8, 64.66e-3)])
def test_the_pi_amplitude_is_that_of_the_qubits_x180(sim_ideal, compression, volts):
    """A cosine of 40 ns peaks at 25 MHz, which is 400 MHz/V times V (1 - compression V^2)."""
    sim_ideal.sim.q0.compression(compression)
    near(fitted(sim_ideal, "rabi")["pi_amplitude"], volts, 2e-4)
