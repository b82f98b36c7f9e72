"""Plateau scans as labs take them. The truth is SciPy's expm, in benchmarks/plateau_scans.py."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from plateau_scans import excited, pulse_file, readings, segments

import qeed_lab
from qeed_lab import InputError, load_pulse
from qeed_lab.plots.drawing import figure_of

HERE = Path(__file__).parent
OFFSETS = np.linspace(-30e6, 30e6, 41)
WIDE = 1.5 * OFFSETS  # to the first zeros of a square pulse
DRIVE = {"frequency_offset": 0.9e6, "gain": 1.04, "gain_slope": 0.8e-8}
READOUT = {"readout_error_0": 0.02, "readout_error_1": 0.07}


def measured(name, kind="counts", offsets=OFFSETS, scales=1.0, **truth):
    chances = excited(name, offsets, scales, **(DRIVE | READOUT | truth))
    return readings(kind, chances, 4000, np.random.default_rng(1))


def fitted(name, table, **options):
    return qeed_lab.fit("plateau", table, pulse=pulse_file(name), **options)


def assert_finds(fit, **truth):
    assert fit.ok, fit.reason
    for name, true in truth.items():
        assert fit.values[name].value == pytest.approx(true, abs=3.5 * fit.values[name].error), name


def test_a_composite_pulses_scan_needs_no_option_and_no_qcodes():
    scan, pulse = (str(HERE / f"composite_{name}.csv") for name in ("scan", "pulse"))
    command = ["-X", "importtime", "-m", "qeed_lab", "fit", "plateau", scan, "--pulse", pulse]
    done = subprocess.run([sys.executable, *command, "--json"], capture_output=True, check=True)
    result = json.loads(done.stdout)
    for name, true, within in (
        ("frequency_offset", 0.7e6, 60e3),
        ("gain", 1.03, 2e-3),
        ("gain_slope", 0.3e-8, 0.01e-8),
        ("readout_error_0", 0.03, 3e-3),
        ("readout_error_1", 0.04, 2e-3),
    ):
        assert result["values"][name]["value"] == pytest.approx(true, abs=within)
    assert any("positive when the drive is above the qubit" in line for line in result["reading"])
    assert b"qcodes" not in done.stderr


@pytest.mark.parametrize(
    ("name", "kind"), [("knill", "counts"), ("levitt", "p1"), ("bb1", "iq"), ("R1_5pi_2", "p1")]
)
def test_any_reading_after_any_pulse_gives_the_drive(name, kind):
    fit = fitted(name, {"drive_offset (Hz)": OFFSETS} | measured(name, kind))
    assert_finds(fit, **DRIVE, **({} if kind == "iq" else READOUT))
    assert fit.values["gain_slope"].error < 0.1e-8


@pytest.mark.parametrize("header", ["Pe", "P_excited"])
def test_other_names_of_p1_give_readout_errors(header):
    table = {"drive_offset (Hz)": OFFSETS, header: measured("levitt", "p1")["p1"]}
    assert_finds(fitted("levitt", table), **READOUT)


def test_a_signal_has_a_scale_and_an_offset():
    fit = fitted("knill", {"drive_offset (Hz)": OFFSETS} | measured("knill", "signal"))
    assert_finds(fit, **DRIVE, signal_offset=0.012 - 0.004 * 0.02, signal_scale=-0.004 * 0.91)


@pytest.mark.slow
def test_single_shots_are_counted():
    chances = np.repeat(excited("knill", OFFSETS, **DRIVE, **READOUT), 300)
    states = (np.random.default_rng(2).random(len(chances)) < chances).astype(int)
    fit = fitted("knill", {"drive_offset (Hz)": np.repeat(OFFSETS, 300), "state": states})
    assert_finds(fit, **DRIVE, **READOUT)


def test_a_slope_too_small_to_see_is_not_reported_and_biases_nothing():
    table = {"drive_offset (Hz)": OFFSETS} | measured("corpse", gain_slope=0.02e-8)
    fit = fitted("corpse", table)
    assert "gain_slope" not in fit.values
    assert any("no gain_slope is seen" in line for line in fit.reading)
    assert_finds(fit, frequency_offset=0.9e6, gain=1.04)
    without = fitted("corpse", table, free="frequency_offset,gain")
    assert without.values["frequency_offset"].error < fit.values["frequency_offset"].error / 1.5


@pytest.mark.slow
def test_a_slope_that_bends_the_pulse_is_told_from_one_that_scales_it():
    table = {"drive_offset (Hz)": OFFSETS} | measured("R1_pi", is_a_filter=True)
    assert_finds(fitted("R1_pi", table), **DRIVE, **READOUT)


@pytest.mark.parametrize("slope", [0.3e-8, 0.8e-8])
def test_a_lines_slope_is_not_taken_for_a_square_pulses_offset(slope):
    offsets, truth = np.linspace(-45e6, 45e6, 61), {"frequency_offset": 0.7e6, "gain": 1.03}
    truth |= {"readout_error_0": 0.03, "readout_error_1": 0.04}
    chances = excited("square", offsets, **truth, gain_slope=slope, is_a_filter=True)
    table = {"drive_offset (Hz)": offsets} | readings(
        "counts", chances, 4000, np.random.default_rng(0)
    )
    fit = fitted("square", table)
    assert_finds(fit, **truth)
    assert fit.values["frequency_offset"].error > 4e6  # a slope of either sign fits
    assert any("frequency_offset from gain_slope" in each for each in fit.warnings)
    assert "frequency_offset from gain_slope" in fitted("square", table, slope="line").reason


@pytest.mark.parametrize(("kind", "slope"), [("none", 0.0), ("source", 0.3e-8)])
def test_stating_the_slopes_kind_narrows_the_offset(kind, slope):
    table = {"drive_offset (Hz)": WIDE} | measured("square", "counts", WIDE, gain_slope=slope)
    fit = fitted("square", table, slope=kind)
    assert_finds(fit, frequency_offset=0.9e6, gain=1.04)
    assert fit.values["frequency_offset"].error < 0.2e6


@pytest.mark.parametrize("stretch", [1.05, pytest.param(1.1, marks=pytest.mark.slow)])
def test_a_pulse_longer_than_stated_is_not_taken_for_a_slope(stretch):
    truth = {"frequency_offset": -1.3e6, "gain": 0.96}
    table = {"drive_offset (Hz)": OFFSETS}
    fit = fitted("bb1", table | measured("bb1", "p1", **truth, gain_slope=0, stretch=stretch))
    assert_finds(fit, **truth, duration=stretch * segments("bb1")[0].sum())
    assert "gain_slope" not in fit.values


def test_an_ordinary_scan_of_a_plain_pulse_gives_wide_errors():
    chances = excited("square", WIDE, frequency_offset=-1.3e6, gain=0.98, **READOUT)
    table = readings("p1", chances, 1000, np.random.default_rng(3))
    fit = fitted("square", {"drive_offset (Hz)": WIDE} | table)
    assert_finds(fit, frequency_offset=-1.3e6, gain=0.98)
    assert fit.values["gain"].error > 0.02


def test_a_replacing_list_frees_nothing_else():
    table = {"drive_offset (Hz)": OFFSETS} | measured("knill")
    fit = fitted("knill", table, free="frequency_offset,gain")
    assert set(fit.values) == {"frequency_offset", "gain", *READOUT}


@pytest.mark.parametrize(
    ("header", "unit", "options"),
    [
        ("amplitude", 1, {}),
        ("rabi (MHz)", 25, {}),
        ("amp (mV)", 80, {"nominal_amplitude": "0.08 V"}),
    ],
)
def test_a_scan_of_the_amplitude_alone_gives_the_gain(header, unit, options):
    scales = np.linspace(0, 2, 41)
    table = {header: unit * scales} | measured("x120", "counts", 0.0, scales)
    fit = fitted("x120", table, **options)
    assert_finds(fit, gain=1.04, **READOUT)
    assert "frequency_offset" not in fit.values


def test_a_map_frees_the_duration_and_is_drawn_as_a_map():
    offsets, scales = (each.ravel() for each in np.meshgrid(OFFSETS[::2], np.linspace(0.5, 1.5, 6)))
    table = {"drive_offset (Hz)": offsets, "amplitude (%)": 100 * scales}
    table |= measured("levitt", "p1", offsets, scales, stretch=0.96)
    fit = fitted("levitt", table, free="duration")
    assert_finds(fit, **DRIVE, **READOUT, duration=0.96 * segments("levitt")[0].sum())
    assert fit.values["duration"].error < 0.2e-9
    readings, residuals, cut, _ = fit.panels
    assert readings.series[0].z.shape == (6, 21)
    assert (readings.x_label, readings.y_label) == ("drive_offset (Hz)", "amplitude (%)")
    assert readings.series[0].y == pytest.approx(np.linspace(50, 150, 6))
    assert cut.title in ("At amplitude (%) = 90", "At amplitude (%) = 110")
    low, high = figure_of([residuals]).axes[0].collections[0].get_clim()
    assert low == -high


def test_gain_and_duration_cannot_be_told_apart_on_resonance():
    scales = np.linspace(0, 2, 41)
    table = {"amplitude": scales} | measured("square", "counts", 0.0, scales)
    fit = fitted("square", table, free="duration")
    assert "cannot tell gain from duration" in fit.reason


def test_pulses_in_one_table_share_their_parameters_and_their_readout(qeed):
    names = ["quarter", "corpse"]
    rows = [
        f"{name},{offset},{ones},4000"
        for name in names
        for offset, ones in zip(OFFSETS, measured(name)["ones"], strict=True)
    ]
    Path("both.csv").write_text("\n".join(["pulse,drive_offset_Hz,ones,shots", *rows]))
    first, second = map(pulse_file, names)
    assert_finds(qeed_lab.fit("plateau", "both.csv", pulse=[second, first]), **DRIVE, **READOUT)
    status, _, error = qeed(f"fit plateau both.csv --pulse {first} --pulse cosine")
    assert status == 2
    assert "holds 'corpse'" in error


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_the_data_choose_the_sign_of_a_detuning_if_they_can(sign):
    fit = fitted("bb1", {"detuning (Hz)": sign * OFFSETS} | measured("bb1"))
    assert_finds(fit, **DRIVE)
    side = "above" if sign > 0 else "below"
    assert any(f"drive is {side} the" in line and "the data show" in line for line in fit.reading)


@pytest.mark.slow
def test_a_sign_that_the_data_leave_open_is_named_and_can_be_stated():
    table = {"detuning (Hz)": -OFFSETS} | measured("knill")
    fit = fitted("knill", table)
    assert_finds(fit, **DRIVE)
    assert any(
        "cannot confirm. If that is wrong, give `detuning_sign` drive-qubit" in line
        for line in fit.reading
    )
    other = fitted("knill", table, detuning_sign="drive-qubit")
    assert_finds(other, frequency_offset=-0.9e6, gain_slope=-0.8e-8)


@pytest.mark.slow
def test_a_drive_offset_of_the_wrong_sign_is_rejected():
    fit = fitted("bb1", {"drive_offset (Hz)": -OFFSETS} | measured("bb1"))
    assert "`detuning_sign` qubit-drive" in fit.reason


def test_absolute_frequencies_give_the_qubits_own():
    fit = fitted("knill", {"frequency (GHz)": 5.2 + OFFSETS / 1e9} | measured("knill"))
    assert_finds(fit, frequency=5.2009e9)
    assert fit.panels[0].x_label == "frequency (GHz)"
    assert fit.panels[0].marks == pytest.approx([5.2009], abs=2e-4)


@pytest.mark.slow
def test_a_transmons_stark_shift_is_not_taken_for_an_offset():
    table = {"drive_offset (Hz)": OFFSETS} | measured("knill", anharmonicity=-260e6)
    pulse = load_pulse(pulse_file("knill"), anharmonicity=-260e6)
    assert_finds(qeed_lab.fit("plateau", table, pulse=pulse), **DRIVE, **READOUT)


@pytest.mark.parametrize("kind", ["counts", "iq"])
@pytest.mark.slow
def test_a_scan_that_stays_on_the_plateau_is_rejected(kind):
    table = {"drive_offset (Hz)": OFFSETS / 10} | measured("knill", kind, OFFSETS / 10)
    assert "Scan further" in fitted("knill", table).advice


@pytest.mark.slow
def test_another_pulse_does_not_describe_a_scan():
    fit = fitted("bb1", {"drive_offset (Hz)": OFFSETS} | measured("knill", "p1"))
    assert "Check that the pulse" in fit.advice
    for panel in fit.panels:
        assert all(abs(mark) <= 30e6 for mark in panel.marks)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"amplitude (V)": np.linspace(0, 0.2, 41)}, "nominal_amplitude"),
        ({"time (ns)": np.arange(41)}, "Name the swept one"),
        ({"drive_offset": OFFSETS / 1e6}, "has no unit"),
        ({"drive_offset (GHz)": OFFSETS / 1e6}, "check its unit"),
    ],
)
def test_an_axis_that_cannot_be_read_is_refused(columns, words):
    with pytest.raises(InputError, match=words):
        fitted("square", columns | {"p1": np.linspace(0, 1, 41)})
