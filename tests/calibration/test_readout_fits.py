"""The fits behind the readout routines, on measured data and on planted truth."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr
from support import write

import qeed_lab
from qeed_lab import InputError
from qeed_lab.files.tables import write_table
from qeed_lab.fitting.resonators.arrival import fit_arrival
from qeed_lab.fitting.resonators.assignment import expected_errors
from qeed_lab.fitting.resonators.clouds import Split, fit_clouds
from qeed_lab.fitting.resonators.line_pairs import fit_pair
from qeed_lab.fitting.resonators.lines import Spectrum, fit_spectrum
from qeed_lab.fitting.resonators.onset import fit_onset
from qeed_lab.fitting.resonators.weights import smoothed

CENTRE, WIDTH = 7.0031e9, 2e6
SWEEP = 7e9 + np.linspace(-20e6, 20e6, 101)
LINE = 1 / (1 + 2j * (SWEEP - CENTRE) / WIDTH)
CABLE = (1 + (SWEEP - 7e9) / 200e6) * np.exp(-2j * np.pi * SWEEP * 83e-9)


def noise(shape, size=1.0, seed=0):
    random = np.random.default_rng(seed)
    return size * (random.normal(size=shape) + 1j * random.normal(size=shape))


def fit_table(routine, **columns):
    return qeed_lab.fit(routine, write_table("data.csv", columns))


def assert_finds(fit, **truths):
    assert fit.ok, fit.reason
    for name, truth in truths.items():
        assert fit.values[name].value == pytest.approx(truth, abs=3.5 * fit.values[name].error)


def stepped(detunings, window, jump=np.inf, shift=0.0):
    """The mean field by small steps in time. The line lies `shift` away until `jump`."""
    field, total, step = 0j, 0j, window / 400
    for time in (np.arange(400) + 0.5) * step:
        rate = np.pi * (WIDTH + 2j * (detunings - shift * (time < jump)))
        after = (field - np.pi * WIDTH / rate) * np.exp(-rate * step) + np.pi * WIDTH / rate
        field, total = after, total + (field + after) / 2
    return total / 400


@pytest.mark.parametrize(
    ("name", "frequency", "quality"), [("peak", 8.11084e9, 2506), ("dip", 7.1875e9, 1523)]
)
def test_measured_resonators_fit_to_their_owners_values(measured, name, frequency, quality):
    fit = qeed_lab.fit("resonator", measured / "harder" / f"pycqed_resonator_{name}.csv")
    assert fit.ok
    assert fit.values["frequency"].value == pytest.approx(frequency, abs=1e5)
    assert frequency / fit.values["linewidth"].value == pytest.approx(quality, rel=0.03)
    assert ("magnitude alone" in " ".join(fit.warnings)) == (name == "dip")


@pytest.mark.parametrize(("name", "fidelity", "error"), [("1ch", 0.771, 3e-3), ("iq", 0.635, 8e-3)])
def test_measured_shots_fit_to_their_reference(measured, name, fidelity, error):
    fit = qeed_lab.fit("readout", measured / "harder" / f"pycqed_shots_{name}.csv")
    found = fit.values["assignment_fidelity"]
    assert fit.ok and "thermal_population" not in fit.values
    assert found.value == pytest.approx(fidelity, abs=error)
    assert found.error == pytest.approx(error, abs=6e-4)


@pytest.mark.parametrize(
    "shape",
    [LINE, 1 - 0.7 * np.exp(0.6j) * LINE, 1 - 2 * LINE, (1 - 0.5 * LINE).conj()],
    ids=["peak", "asymmetric", "phase only", "other sign of Q"],
)
def test_a_line_is_found_on_a_slope_behind_a_cable(shape):
    signals = shape * CABLE + noise(101, 0.01)
    fit = fit_table("resonator", f_GHz=SWEEP / 1e9, q=signals.imag, i=signals.real, t=SWEEP)
    assert_finds(fit, frequency=CENTRE, linewidth=WIDTH)
    assert fit.values["linewidth"].error < WIDTH / 20 and not fit.warnings


def test_a_magnitude_in_decibels_is_enough_and_must_say_so():
    decibels = 20 * np.log10(abs((1 - 0.7 * np.exp(0.6j) * LINE) * CABLE + noise(101, 0.01)))
    fit = fit_table("resonator", frequency=SWEEP, **{"S21 (dB)": decibels})
    assert_finds(fit, frequency=CENTRE, linewidth=WIDTH)
    with pytest.raises(InputError, match="'s21': ':dB'"):
        fit_table("resonator", frequency=SWEEP, s21=decibels)
    with pytest.raises(InputError, match="'frequency': ':MHz'"):
        fit_table("resonator", frequency=SWEEP / 1e6, s21=abs(LINE))


def test_neither_the_ring_up_nor_a_warm_qubit_widens_the_line():
    field = 0.92 * stepped(SWEEP - CENTRE, 400e-9) + 0.08 * stepped(SWEEP - CENTRE + 3e6, 400e-9)
    fit = fit_spectrum(Spectrum(SWEEP, (1 - 0.8 * field) * CABLE + noise(101, 1e-3), 400e-9))
    assert_finds(fit, frequency=CENTRE, linewidth=WIDTH)
    assert fit.values["linewidth"].error < WIDTH / 30


@pytest.mark.parametrize(
    ("signals", "reason"),
    [
        (noise(101), "no signal"),
        (CABLE + noise(101, 0.002), "no signal"),
        (abs(CABLE + noise(101, 0.002)), "no signal"),
        (abs(1 / (1 + 2j * (SWEEP - 7.0205e9) / WIDTH) + noise(101, 0.002)), "at its edge"),
        ((1 - 0.8 * LINE) * (1 - 0.7 * np.roll(LINE, -45)) + noise(101, 0.01), "two lines"),
    ],
    ids=["noise", "cable", "slope", "flank", "two"],
)
def test_what_is_no_whole_line_is_rejected(signals, reason):
    assert reason in fit_spectrum(Spectrum(SWEEP, signals)).reason


def test_the_dispersive_shift_allows_for_decay_and_a_warm_qubit():
    x, window, t1, shift = SWEEP[40:75], 1e-6, 4e-6, 0.9e6
    edges = np.linspace(0, window, 21)
    jumps = np.append(edges[1:] - window / 40, np.inf)[:, None]
    chances = -np.diff(np.exp(-edges / t1), append=0)
    zero, one = stepped(x - CENTRE, window), chances @ stepped(x - CENTRE, window, jumps, 2 * shift)
    spectra = [
        Spectrum(x, 1 - 0.8 * (zero + excited * (one - zero)) + noise(35, 2e-3, seed), window)
        for seed, excited in enumerate((0.06, 0.94))
    ]
    for known in (t1, None):
        fit = fit_pair(*spectra, known).fit
        assert_finds(fit, dispersive_shift=shift, frequency=CENTRE, linewidth=WIDTH)
        assert fit.values["dispersive_shift"].error < shift / 50
    again = Spectrum(x, spectra[0].signals - noise(35, 2e-3) + noise(35, 2e-3, 5), window)
    assert "looks the same in both states" in fit_pair(spectra[0], again, t1).fit.reason


def echo(passing, taken, detuning, seed=0):
    """Times and volts of a tone that arrives after 333 ns, with an image and an offset."""
    times = np.arange(900) * 2e-9
    gate = 1.0 * ((times > 333e-9) & (times < 1133e-9))
    kept = np.exp(-np.pi * (WIDTH + 2j * detuning) * 2e-9)
    field = lfilter([np.pi * WIDTH * 1e-9] * 2, [1, -kept], gate)
    tone = (passing * gate + taken * field) * np.exp(2j * np.pi * 60e6 * times)
    return times, tone + 0.1 * tone.conj() + 0.3 + noise(900, 0.05, seed)


@pytest.mark.parametrize(
    ("passing", "taken", "detuning"),
    [(1, -0.95, 0), (0, 1, 0), (0, 5, 12e6)],
    ids=["dip", "peak", "beside a peak"],
)
def test_the_time_of_flight_is_found_on_and_off_resonance(passing, taken, detuning):
    fit = fit_arrival(*echo(passing, taken, detuning), 60e6, 800e-9)
    assert_finds(fit, time_of_flight=333e-9)
    assert fit.values["time_of_flight"].error < 5e-9


def test_the_time_of_flight_does_not_depend_on_rounding():
    times, volts = echo(0, 5, 12e6)
    fits = [
        fit_arrival(times, volts * (1 + noise(900, 1e-15, k) * k), 60e6, 8e-7) for k in range(4)
    ]
    found = [fit.values["time_of_flight"] for fit in fits]
    assert np.ptp([each.value for each in found]) < 0.05e-9
    assert np.ptp([each.error for each in found]) < 0.05e-9


def test_a_trace_without_a_tone_is_rejected():
    fit = fit_arrival(np.arange(400) * 4e-9, 0.3 + noise(400), 60e6, 800e-9)
    assert "no tone arrives" in fit.reason


def test_a_bend_is_found_and_a_straight_response_is_a_result():
    volts = np.geomspace(0.01, 0.2, 24)

    def onset(signals, size=1e-4):
        return fit_onset(volts, signals + noise(24, size / 2**0.5), size, 1.0)

    kerr = onset(volts * np.exp(0.05j * (volts / 0.08) ** 2))
    assert kerr.values["critical_amplitude"].value == pytest.approx(0.08, rel=0.15)
    assert_finds(onset(volts * np.where(volts < 0.05, 0.1, 0.9)), critical_amplitude=0.05)
    straight = onset(0.1 * volts)
    assert straight.ok and list(straight.values) == ["linear_up_to"]
    assert "too noisy" in onset(volts, 0.05).reason


def clouds(centres, shots, thermal=0.0, decayed=0.0):
    random = np.random.default_rng(1)
    made = []
    for state, centre in enumerate(centres):
        other = centres[state != 1]
        places = np.where(random.random(shots) < thermal, other, centre)
        falls = (places == centres[1]) & (random.random(shots) < decayed)
        places = np.where(falls, centres[0] + (places - centres[0]) * random.random(shots), places)
        made.append(places + noise(shots, seed=state + 2))
    return made


def test_the_thermal_population_is_told_from_overlap_and_decay():
    fit, _ = fit_clouds(clouds([1j, 4 + 1j], 8000, thermal=0.03, decayed=0.1))
    assert_finds(fit, thermal_population=0.03, separation=4)
    assert fit.values["thermal_population"].error < 0.004


@pytest.mark.parametrize(("third", "states"), [(5 + 5j, 3), (1 + 4j, 3), (0.5j, 2), (6, 2)])
def test_a_third_state_costs_the_first_two_nothing(third, states):
    made = clouds([0j, 6, third], 3000, decayed=0.03)
    (two, _), (three, discriminator) = fit_clouds(made[:2]), fit_clouds(made)
    assert len(discriminator.centres) == states
    assert ("state 2 is not told" in " ".join(three.warnings)) == (states == 2)
    least = two.values["assignment_fidelity"].value - 1.1e-4
    assert three.values["assignment_fidelity"].value >= least


def tilted(shots, seed):
    """Noise that is three times as wide along the diagonal as across it."""
    round_ = noise(shots, seed=seed)
    return (3 * round_.real + 1j * round_.imag) * np.exp(0.25j * np.pi)


def test_tilted_ellipses_are_parted_as_well_as_they_can_be():
    fit = fit_table(
        "readout",
        prepared=np.repeat([0, 1], 500),
        i=(shots := tilted(1000, 1) + np.repeat([0, 5], 500)).real,
        q=shots.imag,
    )
    apart = 5 * np.hypot(1 / 3, 1) / 2**0.5
    assert_finds(fit, assignment_fidelity=ndtr(apart / 2), separation=apart)
    assert "leakage_1" not in fit.values


def test_a_discriminator_for_tilted_ellipses_is_right_on_new_shots():
    centres = 1e-3 * (np.array([0, 7, -4 + 5j]) + 20 - 9j)
    found = fit_clouds([c + 1e-3 * tilted(3000, k) for k, c in enumerate(centres)])[1]
    for state, centre in enumerate(centres):
        assert np.mean(found.states(centre + 1e-3 * tilted(3000, 9)) == state) > 0.985


@pytest.mark.parametrize(
    ("third", "shares", "scatter"),
    [
        (5 + 6j, (0, 0.4), noise),
        (5j, (0.05, 0.02), noise),
        (12, (0, 0.1), lambda shots, seed: noise(shots, seed=seed).real),
        (-6 + 4j, (0, 0.2), tilted),
    ],
)
def test_a_third_cloud_is_found_and_counted(third, shares, scatter):
    order, apart = np.arange(1000) / 1000, 10 if scatter is tilted else 6
    made = [
        np.where(order < share, third, apart * state) + scatter(1000, seed=state)
        for state, share in enumerate(shares)
    ]
    fit, _ = fit_clouds(made)
    assert_finds(fit, leakage_0=shares[0], leakage_1=shares[1], error_1=shares[1])
    assert_finds(fit, assignment_fidelity=1 - sum(shares) / 2 - ndtr(-apart / 2))
    assert Split.of(*made).fidelity.value == fit.values["assignment_fidelity"].value


@pytest.mark.parametrize("bow", [0, 6j])
@pytest.mark.parametrize("flipped", [1, 0.3])
def test_neither_decay_nor_a_weak_gate_is_a_third_cloud(bow, flipped):
    random = np.random.default_rng(0)
    part = np.minimum(random.random(4000) * 5, 1) * (random.random(4000) < flipped)
    one = 14 * part + bow * np.sin(np.pi * part) + noise(4000, seed=1)
    fit, _ = fit_clouds([noise(4000), one])
    assert fit.ok and "leakage_1" not in fit.values


def test_equal_rows_are_shots_and_equal_clouds_are_rejected():
    prepared = np.arange(4000) % 2
    codes = np.rint(noise(4000).real + 3 * prepared)
    fit = fit_table("readout", prepared=prepared, signal=codes, channel=prepared * 0)
    assert_finds(fit, assignment_fidelity=ndtr(1.5))
    assert fit.values["assignment_fidelity"].error < 0.005
    alike = fit_table("readout", prepared=prepared, i=noise(4000).real, q=noise(4000).imag)
    assert "both states read alike" in alike.reason
    assert len(alike.figure().axes) == 2


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("shot,signal\n0,1\n1,2\n", "prepared"),
        ("prepared,signal\n0,1\n0,2\n", "no shots of state 1"),
        ("prepared,signal\n0,1\n1,2\n7,2\n", "line 4.*0, 1 or 2"),
    ],
)
def test_a_table_of_shots_must_say_what_was_prepared(text, error):
    with pytest.raises(InputError, match=error):
        qeed_lab.fit("readout", write("shots.csv", text))


def test_expected_errors_beat_the_counts_but_keep_a_real_outlier():
    apart, random = np.linspace(3, 9, 10), np.random.default_rng(4)
    flips = np.where(np.arange(10) == 8, 0.08, 0.02)
    splits = [
        Split.of(
            *(
                a * (state ^ (random.random(2000) < p)) + random.normal(size=2000)
                for state in (0, 1)
            )
        )
        for a, p in zip(apart, flips, strict=True)
    ]
    expected, covariance = expected_errors(splits, np.ones(10))
    truth = flips + (1 - 2 * flips) * ndtr(-apart / 2)
    assert np.all(abs(expected - truth) < 3 * np.sqrt(np.diag(covariance)))
    assert covariance[-1, -1] ** 0.5 < splits[-1].fidelity.error / 2


def test_noisy_weights_are_smoothed_to_nearly_the_matched_filter():
    truth = 1 - np.exp(-(2 + 3j) * np.linspace(0, 1, 32))
    seen = truth + noise(32, 0.3)
    weights, gain = smoothed(seen, 0.18)

    def ratio(w):
        return abs(np.vdot(w, truth)) / np.linalg.norm(w)

    assert ratio(seen) < 0.95 * ratio(truth) < 0.98 * ratio(truth) < ratio(weights)
    assert gain.value == pytest.approx(ratio(weights) / ratio(np.ones(32)), abs=3 * gain.error)
