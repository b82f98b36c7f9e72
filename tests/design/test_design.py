import json
from pathlib import Path

import numpy as np
import pytest
from support import infidelity, qutip_sampled, replayed, write

from qeed_lab import InputError, Sequence, compile_sequence, design_pulse, load_pulse
from qeed_lab.dynamics import TwoLevel, sensitivity
from qeed_lab.geometry import error_curve

X180 = {"gate": "X180", "duration": 50e-9, "max_rabi": 37.6e6}


@pytest.mark.parametrize(
    ("gate", "ns", "peak", "reach", "spread", "anharmonicity"),
    [
        ("X180", 50, 37.6, 6.3, 0, None),
        ("X90", 50, 41.6, 10.0, 0, None),
        ("X45", 50, 26.1, 2.4, 0, None),
        ("X360", 50, 29.7, 2.4, 0, None),
        ("X180", 50, 101, 88, 0, None),
        ("X180", 50, 45.5, 3.1, 0.05, None),
        ("X180", 70, 27, 4.0, 0, -260e6),
        ("X90", 80, 27, 4.5, 0, -260e6),
        ("H", 50, 41.6, 4, 0, None),
    ],
)
def test_qutip_confirms_each_target_on_the_exported_samples(
    qeed, gate, ns, peak, reach, spread, anharmonicity
):
    line = f"design {gate} --duration {ns}ns --max-rabi {peak}MHz --detuning {reach}MHz"
    line += " -o p.yaml --json"
    line += f" --amplitude-error {spread}" * bool(spread) + " --anharmonicity -260MHz" * bool(
        anharmonicity
    )
    (status, out, _), rate = qeed(line), 1e10 if peak > 100 else 5e9
    assert (status, qeed(f"sample p.yaml --rate {rate} -o p.csv")[0]) == (0, 0)
    table = np.genfromtxt("p.csv", delimiter=",", names=True)
    samples, target = (
        table["omega_x_Hz"] + 1j * table["omega_y_Hz"],
        load_pulse("p.yaml").gate.unitary,
    )
    worst = max(
        infidelity(qutip_sampled(gain * samples, 1 / rate, detuning, anharmonicity), target)
        for detuning in reach * 1e6 * np.linspace(-1, 1, 5)
        for gain in {1 - spread, 1 + spread}
    )
    assert np.abs(samples).max() <= peak * 1e6
    assert worst < 1e-4
    assert worst == pytest.approx(json.loads(out)["worst_infidelity"], rel=0.3, abs=5e-6)


@pytest.mark.parametrize("gate", ["X180", "X-45", "X90", "X360", "Y90", "H", "Z90"])
def test_the_papers_first_order_protocol(gate):
    design = design_pulse(gate, duration=50e-9)
    assert (design.ok, design.cost < 1e-8) == (True, True)
    unitary = replayed(design.pulse.sample(2e10), 5e-11, 20e3)
    assert infidelity(unitary, design.pulse.gate.unitary) < 1e-9


@pytest.mark.parametrize(("gate", "form"), [("X180", "x-y"), ("X270", "amplitude-phase")])
def test_robust_on_all_axes(gate, form):
    design = design_pulse(gate, duration=50e-9, protocol="all-axes", form=form)
    assert design.cost < 1e-8
    assert TwoLevel(detuning=2e4, noise_x=2e4, noise_y=-2e4).infidelity(design.pulse) < 1e-10


def test_second_order_and_extended():
    second, wide = (
        design_pulse("X90", duration=50e-9, protocol=p) for p in ("second-order", "extended")
    )
    low, high = TwoLevel(detuning=[3e5, 6e5]).infidelity(second.pulse)
    assert high / low == pytest.approx(64, rel=0.05)
    assert (
        wide.ok,
        TwoLevel(detuning=np.linspace(-1e7, 1e7, 21)).infidelity(wide.pulse).max() < 1e-5,
    ) == (True, True)


def test_the_protocol_keeps_a_peak_or_is_stretched_to_it():
    assert design_pulse("X180", duration=50e-9, max_rabi=33e6).pulse.max_rabi <= 33e6
    assert "higher max_rabi" in design_pulse("X180", duration=50e-9, max_rabi=12e6).reason
    assert design_pulse("X180", max_rabi=10e6).pulse.max_rabi == pytest.approx(10e6)


def test_a_missed_target_exits_with_1_says_what_to_relax_and_writes_nothing(qeed):
    status, out, _ = qeed(
        "design X180 --duration 20ns --max-rabi 30MHz --detuning 9MHz -o p.yaml --json"
    )
    result = json.loads(out)
    assert (status, result["ok"], Path("p.yaml").exists()) == (1, False, False)
    assert f"{result['worst_infidelity']:.3g}" in result["reason"]
    assert "a longer duration" in result["reason"]
    assert result["max_rabi_Hz"] <= 30e6


def test_the_same_request_gives_the_same_pulse_and_a_changed_one_compiles_nothing():
    first = design_pulse(**X180, detuning=3e6)
    compiled = sensitivity._chunk._cache_size()
    assert design_pulse(**X180, detuning=3e6) == first
    again = design_pulse("Y180", duration=110e-9, max_rabi=50e6, detuning=4e6, start=first.pulse)
    assert (again.ok, sensitivity._chunk._cache_size()) == (True, compiled)


def test_amplitude_error_alone():
    design = design_pulse("X180", duration=80e-9, max_rabi=40e6, amplitude_error="10%")
    assert TwoLevel(gain=np.linspace(0.9, 1.1, 11)).infidelity(design.pulse).max() < 1e-4


def test_a_non_negative_pulse_within_a_bandwidth():
    design = design_pulse(
        "X90", duration=50e-9, max_rabi=42e6, detuning=2e6, non_negative=True, bandwidth=55e6
    )
    samples = design.pulse.sample(1e11)
    assert (design.ok, design.pulse.shape.x.harmonics) == (True, 2)
    assert (samples.real.min() >= 0, np.abs(samples.imag).max()) == (True, 0)


def test_what_is_reported_at_a_coarse_rate_is_delivered():
    design = design_pulse(**X180, detuning=3e6, rate=240e6)
    table = np.genfromtxt(design.pulse.save("p.csv", rate=240e6), delimiter=",", names=True)
    samples = table["omega_x_Hz"] + 1j * table["omega_y_Hz"]
    unitaries = [replayed(samples, 1 / 240e6, f) for f in np.linspace(-3e6, 3e6, 61)]
    worst = max(infidelity(each, design.pulse.gate.unitary) for each in unitaries)
    assert (len(samples), design.ok) == (12, True)
    assert worst == pytest.approx(design.worst_infidelity, rel=0.01)


def test_a_measured_line_is_inside_the_optimisation():
    times, tau = np.arange(-5, 60, 0.05) * 1e-9, 1 / (2 * np.pi * 70e6)
    step = np.where(times > 0, 1 - np.exp(-times / tau), 0)
    write(
        "step.csv",
        "time_s,step\n" + "".join(f"{t},{v}\n" for t, v in zip(times, step, strict=True)),
    )

    def delivered(pulse):
        kernel = np.exp(-(np.arange(250) + 0.5) * 1e-10 / tau)
        drive = np.convolve(np.repeat(pulse.sample(1e9), 10), kernel / kernel.sum())
        losses = []
        for detuning in -3e6, 0, 3e6:
            early = tau - 0.5e-10
            before, after = (
                np.diag([1, np.exp(2j * np.pi * detuning * t)]) for t in (early, 24.9e-9 - early)
            )
            losses.append(
                infidelity(after @ replayed(drive, 1e-10, detuning) @ before, pulse.gate.unitary)
            )
        return max(losses)

    aware = design_pulse(**X180, detuning=3e6, rate=1e9, line_response="step.csv")
    assert delivered(aware.pulse) < 1e-4 < delivered(design_pulse(**X180, detuning=3e6).pulse)


@pytest.mark.slow
def test_the_shortest_pulse_beats_short_corpse():
    request = {"max_rabi": 27e6, "detuning": 2.33e6}
    pulse = design_pulse("X180", **request).pulse
    samples, step = pulse.sample(400 / pulse.duration), pulse.duration / 400
    assert (pulse.duration < 43.2e-9, np.abs(samples).max() <= 27e6) == (True, True)
    for detuning in 2.33e6 * np.linspace(-1, 1, 5):
        assert infidelity(qutip_sampled(samples, step, detuning), pulse.gate.unitary) < 1e-4
    assert not design_pulse("X180", duration=0.95 * pulse.duration, **request).ok


def test_a_short_transmon_gate_holds_on_five_levels_under_any_peak_that_allows_it():
    request, last = {"duration": 6.25e-9, "anharmonicity": -212e6, "detuning": 0}, 1.0
    for peak in 120e6, 200e6:
        design = design_pulse("X90", max_rabi=peak, **request)
        assert design.worst_infidelity < max(last, 1e-6)
        last, pulse = design.worst_infidelity, design.pulse
    made = qutip_sampled(pulse.sample(8e10), 1.25e-11, 0, -212e6, levels=5)
    before, after = (
        np.diag(np.exp(1j * z * np.arange(5))) for z in (pulse.z_before, pulse.z_after)
    )
    assert (np.abs(made[2:, :2]) ** 2).sum() / 2 < 3e-5
    assert infidelity(after @ made @ before, pulse.gate.unitary) < 1e-4


def test_harmonics_stop_at_the_bandwidth_or_where_more_would_not_pay():
    def harmonics(**options):
        return design_pulse(**X180, **options).pulse.shape.x.harmonics

    assert harmonics(detuning=3e5) == 4 < harmonics(detuning=6e6) <= 14
    assert harmonics(detuning=6e6, bandwidth=130e6) == 6


def test_a_pulse_says_which_sample_rate_its_harmonics_need(sim_ideal):
    pulse, detunings = design_pulse(**X180, detuning=6.3e6).pulse, np.linspace(-6.3e6, 6.3e6, 9)
    least = pulse.designed_for["least_rate_Hz"]
    losses = [TwoLevel(detuning=detunings).infidelity(pulse, rate=r).max() for r in (least, 1e9)]
    assert losses[0] < 1e-4 < losses[1]
    sim_ideal.awg.sample_rate(1e9)
    assert "Design it for that rate" in compile_sequence(Sequence().play(pulse), sim_ideal).notes[0]


def test_the_lowest_expected_error_is_robust_under_noise_and_else_plain():
    lab = {"max_rabi": 37.6e6, "t1": 50e-6, "t2": 50e-6, "t2_exponent": 1}
    noisy = design_pulse("X180", frequency_noise=2e6, **lab)
    draws = TwoLevel(detuning=np.random.default_rng(0).normal(0, 2e6, 4000)).infidelity(noisy.pulse)
    assert noisy.expected_error == pytest.approx(
        draws.mean() + 1e4 * noisy.pulse.duration, rel=0.05
    )
    assert noisy.expected_error < noisy.plain_expected_error / 3
    assert error_curve(noisy.pulse).distance < 0.1
    quiet = design_pulse("X180", duration=50e-9, frequency_noise=1e4, anharmonicity=-260e6, **lab)
    assert (quiet.pulse.name, quiet.pulse.drag) == ("cosine", 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 50e-9, "detuning": 1e6}, "give max_rabi"),
        ({"duration": 50, "max_rabi": 3e7}, "Did you mean '50 ns'"),
        ({"max_rabi": 3e7, "detuning": 1e6, "t1": 1e-5}, "one question"),
        ({"duration": 50e-6, "max_rabi": 3e7, "detuning": 1e6}, "Check the units"),
        ({"duration": 50e-9, "harmonix": 3}, "Did you mean 'harmonics'"),
        ({"duration": 50e-9, "protocol": "third-order"}, "second-order"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        design_pulse("X180", **options)
