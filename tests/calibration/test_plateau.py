import json
from pathlib import Path

import numpy as np
import pytest
from support import edited_station, infidelity, replayed, write

import qeed_lab
from qeed_lab import InputError, load_pulse, open_station
from qeed_lab.calibration import CalibrationStore

PULSE = load_pulse("R1_pi", duration=70e-9, drag=0.5, anharmonicity=-260e6)
FIT = "fit plateau table.csv --pulse R1_pi --duration 70ns --drag 0.5 --anharmonicity -260MHz"


def pulls(fit, **truth):
    return [
        (fit.values[name].value - true) / fit.values[name].error for name, true in truth.items()
    ]


def write_table(span, points, offset=0.7e6, gain=1.01, floor=8e-4, errors=True):
    offsets, samples = np.linspace(-span, span, points), gain * PULSE.sample(5e9)
    unitaries = [replayed(samples, 0.2e-9, offset - each, -260e6) for each in offsets]
    coherent = np.array([1 - infidelity(unitary, PULSE.gate.unitary) for unitary in unitaries])
    noisy = coherent - floor * (2 * coherent - 1) + np.random.default_rng(3).normal(0, 2e-4, points)
    rows = [f"{x},{y}" + ",2e-4" * errors for x, y in zip(offsets, noisy, strict=True)]
    return write(
        "table.csv", "\n".join(["drive_offset_Hz,fidelity" + ",fidelity_err" * errors, *rows])
    )


@pytest.mark.parametrize(("offset", "gain"), [(-3e6, 1.08), (3e6, 0.92)])
def test_planted_errors_are_found_stored_and_used(offset, gain):
    path = edited_station(
        "sim_transmon", ("5.1012 GHz", str(5.1e9 + offset)), ("364 MHz", str(350e6 * gain))
    )
    result = qeed_lab.calibrate(path, "plateau")
    (fit,) = result.fits
    assert result.ok
    assert np.abs(pulls(fit, frequency_offset=offset, gain=gain)).max() < 3
    assert fit.values["frequency_offset"].error < 50e3
    assert fit.values["gain"].error < 3e-3
    assert fit.reduced_chi2 == pytest.approx(1, abs=0.2)
    assert qeed_lab.fit("plateau", result.run.path).values == fit.values
    with open_station(path) as station:
        assert station.q0.frequency() == pytest.approx(5.1e9 + offset, abs=60e3)
        assert qeed_lab.run("robust_x180", station).measurements[0].calibration_version == 1


def test_averaged_signals_need_no_reference_points():
    path = edited_station("sim_transmon", ("bench: sim", "bench: sim\n      averaged: true"))
    (fit,) = qeed_lab.calibrate(path, "plateau", points=15).fits
    assert fit.ok
    assert np.abs(pulls(fit, frequency_offset=1.2e6, gain=1.04)).max() < 3


def test_perfect_readout_with_counts_of_zero_is_fitted(sim_ideal):
    sim_ideal.sim.q0.frequency(5.1e9 - 0.5e6)
    result = qeed_lab.calibrate(sim_ideal, "plateau", points=15)
    assert (result.run.measurements[0].readings == 0).sum() > 5
    assert np.abs(pulls(result.fits[0], frequency_offset=-0.5e6, gain=1)).max() < 3


def test_a_scan_inside_the_plateau_is_rejected_and_changes_nothing(qeed):
    status, out, _ = qeed("calibrate plateau --station sim_transmon --span 1MHz --points 11 --json")
    result = json.loads(out)
    assert (status, result["ok"], result["changes"]) == (1, False, {})
    assert "not informative" in result["reason"]
    assert "Rejected" in Path(result["report"]).read_text()
    assert CalibrationStore("sim_transmon").history() == []


def test_a_qubit_far_outside_the_scan_is_rejected(sim_transmon):
    sim_transmon.sim.q0.frequency(5.16e9)
    assert not qeed_lab.calibrate(sim_transmon, "plateau", points=11).ok
    assert sim_transmon.q0.frequency() == 5.1e9


@pytest.mark.parametrize("errors", [True, False])
def test_a_labs_table_gives_the_qubit_and_not_the_plateaus_centre(qeed, errors):
    write_table(10e6, 41, errors=errors)
    status, out, _ = qeed(FIT + " --free frequency_offset,gain,floor --json --plot fit.png")
    values = json.loads(out)["values"]
    assert status == 0
    for name, true, error in (
        ("frequency_offset", 0.7e6, 3e3),
        ("gain", 1.01, 2e-4),
        ("floor", 8e-4, 6e-5),
    ):
        assert values[name]["value"] == pytest.approx(true, abs=3 * values[name]["error"])
        assert error / 2 < values[name]["error"] < error * 2
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_that_misses_the_edges_is_not_informative():
    assert "not informative" in qeed_lab.fit("plateau", write_table(1e6, 21), pulse=PULSE).reason


@pytest.mark.slow
def test_the_wrong_pulse_does_not_describe_a_table():
    fit = qeed_lab.fit("plateau", write_table(10e6, 41), pulse=load_pulse("cosine"))
    assert "does not describe the data" in fit.reason


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.slow
def test_a_flat_table_is_rejected(noise):
    values = 0.5 + np.random.default_rng(0).normal(0, noise, 21)
    rows = "".join(f"{k - 10},{value}\n" for k, value in enumerate(values))
    assert not qeed_lab.fit(
        "plateau", write("t.csv", "drive_offset_MHz,fidelity\n" + rows), pulse=PULSE
    ).ok


def test_a_table_needs_its_pulse():
    with pytest.raises(InputError, match="which pulse"):
        qeed_lab.fit("plateau", write_table(1e6, 3))


def test_a_fidelitys_errors_allow_for_a_slope_that_cannot_be_seen():
    fit = qeed_lab.fit("plateau", write_table(10e6, 41), pulse=PULSE)
    assert "gain_slope" not in fit.values
    assert np.abs(pulls(fit, frequency_offset=0.7e6, gain=1.01)).max() < 3
    assert 30e3 < fit.values["frequency_offset"].error < 150e3
