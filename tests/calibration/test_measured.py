"""Real data, measured by the groups that the data folder's README names."""

import shutil

import pytest
from support import write

import qeed_lab

# The reference values and their errors, as that README gives them.
REFERENCES = {
    "pycqed_rabi_iq": {"pi_amplitude": (0.1919, 5e-4)},
    "pycqed_rabi_1ch": {"pi_amplitude": (0.1930, 4e-4)},
    "pycqed_rabi_one_period": {"pi_amplitude": (0.707, 4e-3)},
    "qibocal_rabi_nonlinear": {"pi_amplitude": (0.0999, 2e-4), "compression": (0.093, 4e-3)},
    "pycqed_ramsey_iq": {"frequency": (250.3e3, 500), "t2_star": (19.6e-6, 1e-6)},
    "pycqed_ramsey_low_detuning": {"frequency": (61.1e3, 1.8e3), "t2_star": (8.98e-6, 0.68e-6)},
    "pycqed_ramsey_beating": {"frequency": (285.8e3, 1.8e3), "frequency_2": (235.4e3, 2.2e3)},
    "qibocal_ramsey_short": {"frequency": (1258.6e3, 4.8e3), "t2_star": (2.63e-6, 0.22e-6)},
    "qibocal_ramsey_fast": {"frequency": (5058.7e3, 5.1e3)},
    "qibocal_ramsey_half_period": {"frequency": (295e3, 24e3)},
    "pycqed_t1_iq": {"t1": (36.2e-6, 1.3e-6)},
    "pycqed_t1_1ch": {"t1": (19.1e-6, 0.7e-6)},
    "pycqed_echo": {"t2": (12.2e-6, 0.8e-6)},
    "pycqed_drag_xy_1ch": {"drag": (-0.2856, 0.005)},
    "pycqed_drag_xy_iq": {"drag": (-0.3186, 0.011)},
    "qibocal_drag_xy": {"drag": (-1.034, 0.01)},
    "qibocal_drag_repeated": {"drag": (-0.410, 0.006)},
    "pycqed_rb": {"error_per_clifford": (3.55e-3, 2e-4)},
    "quantinuum_rb_h2_2": {
        "error_per_clifford": (7.267e-5, 2.2e-5),
        "leakage_per_clifford": (1.159e-5, 2e-6),
    },
    "quantinuum_rb_h2_1": {
        "error_per_clifford": (2.9e-5, 4e-6),
        "leakage_per_clifford": (1.0e-5, 2e-6),
    },
}
FLAGS = {
    "pycqed_ramsey_beating": "beating",
    "qibocal_ramsey_fast": "aliasing",
    "qibocal_ramsey_half_period": "t2_star is not reliable",
}


def test_every_file_has_a_reference(measured):
    assert {path.stem for path in measured.glob("*.csv")} == set(REFERENCES)


@pytest.mark.parametrize("name", REFERENCES)
def test_measured_data_fit_to_their_reference(measured, name):
    table, pool = shutil.copy(measured / f"{name}.csv", "data.csv"), "quantinuum" in name
    fit = qeed_lab.fit(name.split("_")[1], table, pool="qubit" if pool else None)
    assert fit.ok
    for key, (value, error) in REFERENCES[name].items():
        assert fit.values[key].value == pytest.approx(value, abs=3 * error)
    if name in FLAGS:
        assert FLAGS[name] in " ".join(fit.warnings)
    elif "ramsey" in name:
        assert not fit.warnings


HARDER = {
    "labber_time_rabi.hdf5": (
        "rabi",
        "only MQ PulseGen - Voltage, QB1",
        {"rabi_frequency": (12.616e6, 5e3)},
    ),
    "labber_ramsey_gaussian.csv": (
        "ramsey",
        "",
        {"frequency": (293e3, 1.8e3), "t2_star": (6.65e-6, 0.21e-6)},
    ),
    "labber_spec_aborted_nan.csv": ("spectroscopy", "404 rows with NaN", {}),
    "spin_echo_gaussian_b.csv": ("echo", "", {"t2": (7.43e-6, 0.1e-6), "exponent": (2.63, 0.05)}),
    "spin_cpmg_stretched.csv": ("echo", "", {"t2": (21.2e-6, 0.5e-6), "exponent": (1.58, 0.05)}),
    "qudi_nv_time_rabi.dat": ("rabi", "", {"rabi_frequency": (1.369e6, 3e3)}),
    "qibocal_ramsey_bad_first_point.csv": (
        "ramsey",
        "0 s is an outlier",
        {"frequency": (325.2e3, 1e3)},
    ),
    "quantify_spectroscopy.hdf5": ("spectroscopy", "", {"frequency": (6.23058e9, 1e4)}),
    "pycqed_t1.hdf5": ("t1", "reference points", {"t1": (19.1e-6, 0.1e-6)}),
    "pycqed_t1_unlabelled_cal.csv": (
        "t1",
        "153.7 us, 157.5 us, 161.2 us, 165 us",
        {"t1": (33.85e-6, 0.66e-6)},
    ),
    "pycqed_rabi_two_periods.csv": ("rabi", "hint at compression", {"pi_amplitude": (0.641, 4e-3)}),
    "pycqed_spec_two_lines.csv": (
        "spectroscopy",
        "also a line",
        {"frequency": (6.1109e9, 0.5e6), "frequency_2": (5.998e9, 0.5e6)},
    ),
    "pycqed_resonator_peak.csv": ("resonator", "", {"frequency": (8.11084e9, 1e5)}),
    "pycqed_resonator_dip.csv": ("resonator", "", {"frequency": (7.1875e9, 1e5)}),
    "pycqed_shots_1ch.csv": ("readout", "", {"assignment_fidelity": (0.771, 0.003)}),
    "pycqed_shots_iq.csv": ("readout", "", {"assignment_fidelity": (0.635, 0.008)}),
}
REJECTED = {
    "labber_t1_jump.csv": ("t1", "jump"),
    "labber_idle_noise.csv": ("t1", "no signal"),
    "qibocal_ramsey_on_resonance.csv": ("ramsey", "under a third of a fringe"),
}


def test_every_harder_file_has_a_verdict(measured):
    assert {path.name for path in (measured / "harder").iterdir()} == {
        *HARDER,
        *REJECTED,
        "README.md",
    }


@pytest.mark.parametrize("name", HARDER)
def test_harder_data_fit_to_their_reference_as_they_are(measured, name):
    routine, warning, references = HARDER[name]
    fit = qeed_lab.fit(routine, measured / "harder" / name)
    assert (fit.reason, warning in " ".join(fit.warnings)) == ("", True)
    assert "beating" not in " ".join(fit.warnings)
    for key, (value, error) in references.items():
        assert fit.values[key].value == pytest.approx(value, abs=3 * error)


@pytest.mark.parametrize("name", REJECTED)
def test_harder_data_without_a_result_are_rejected(measured, name):
    routine, reason = REJECTED[name]
    assert reason in qeed_lab.fit(routine, measured / "harder" / name).reason


def test_equal_counts_are_data(measured):
    rows = (line.split(",") for line in (measured / "quantinuum_rb_h2_2.csv").read_text().split())
    fit = qeed_lab.fit("rb", write("rb.csv", "\n".join(",".join(r[1:2] + r[3:5]) for r in rows)))
    assert fit.values["error_per_clifford"].value == pytest.approx(8e-5, rel=0.1)
