import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st
from support import ROOT

from qeed_lab import inspect_pulse, load_pulse
from qeed_lab.dynamics import TwoLevel
from qeed_lab.geometry import error_curve
from qeed_lab.geometry.inspection import plateau_of
from qeed_lab.pulses.published import PRINTED_NAMES
from qeed_lab.reports.paper.cases import relative_loss

PLATEAUS = dict(zip(PRINTED_NAMES, [6.8, 6.8, 5.0, 6.1, 17.2, 19.0, 20.1, 17.9], strict=False))
TURNING = {
    "R1c_pi": 13.13, "R1c_3pi_2": 7.87, "R1c_7pi_4": 7.89, "R1c_2pi": 9.92,
    "R2_pi": 32.21, "R2_pi_2": 15.97, "R2_2pi": 15.73,
}  # fmt: skip


@pytest.mark.parametrize("name", PRINTED_NAMES)
def test_refined_pulses_are_exact_and_near_the_printed_ones(name):
    pulse, printed = load_pulse(name), load_pulse(name, printed=True)
    assert np.abs(pulse.sample(1e10) - printed.sample(1e10)).max() < 0.03 * printed.max_rabi
    assert pulse.max_rabi == pytest.approx(printed.max_rabi, rel=0.01)
    if name.startswith("Rex"):
        assert relative_loss(pulse, np.linspace(-0.15, 0.15, 201)).max() < 1e-5
    else:
        assert TwoLevel().infidelity(pulse) < 1e-12
        assert (
            max(error_curve(pulse, axis).distance for axis in ("xyz" if "all" in name else "yz"))
            < 1e-7
        )
    if name in PLATEAUS:
        assert 100 * plateau_of(pulse)[1] / pulse.max_rabi == pytest.approx(
            PLATEAUS[name], rel=0.04
        )


def test_other_reference_figures():
    losses = [relative_loss(load_pulse(name), 0.01) for name in PRINTED_NAMES[:4]]
    assert losses == pytest.approx([4.8e-8, 4.6e-8, 1.6e-7, 7.3e-8], rel=0.03)
    too_strong = [TwoLevel(gain=1.01).infidelity(name) for name in ("R1_all_3pi_2", "R1_5pi_2")]
    assert too_strong == pytest.approx([8e-4, 1e-3], rel=0.05)
    assert {
        name: round(2 * np.pi * 50e-9 * load_pulse(name).max_rabi, 2) for name in TURNING
    } == TURNING
    assert np.linalg.norm(error_curve(load_pulse("R2_pi_4", printed=True)).area) == pytest.approx(
        5.5e-4, rel=0.05
    )


@pytest.mark.parametrize("name", ["R1_pi", "Rex_9pi_4", "R1_all_3pi_2"])
def test_the_script_gives_the_stored_pulses(name):
    again = runpy.run_path(str(ROOT / "scripts" / "regenerate_library.py"))["refined"](name)
    np.testing.assert_allclose(again.sample(1e9), load_pulse(name).sample(1e9), atol=2e4)


@pytest.mark.parametrize(
    ("name", "slope"),
    [
        ("cosine", 2),
        ("R1_pi", 4),
        ("R1c_2pi", 4),
        ("space_curve_pi", 4),
        ("R2_pi", 6),
        ("R2_pi_4", 6),
    ],
)
def test_slopes_on_log_axes(name, slope):
    low, high = relative_loss(load_pulse(name), [0.003, 0.006])
    assert np.log2(high / low) == pytest.approx(slope, abs=0.03)


@settings(max_examples=6)
@given(st.sampled_from("XY"), st.integers(-170, 170).filter(lambda degrees: abs(degrees) >= 25))
@example("X", 104)
def test_the_families_make_any_angle(axis, degrees):
    first, second = (
        error_curve(load_pulse(name, gate=f"{axis}{degrees}"))
        for name in ("lemniscate", "composite")
    )
    assert max(first.infidelity, second.infidelity) < 1e-11
    assert max(first.distance, second.distance, np.linalg.norm(second.area)) < 1e-6


@settings(max_examples=10)
@given(st.sampled_from(PRINTED_NAMES), st.floats(10e-9, 1e-6), st.floats(-3, 3))
def test_rescaling_and_phase_keep_the_fidelity_against_relative_noise(name, duration, phase):
    noise, moved = np.linspace(-0.2, 0.2, 9), load_pulse(name, duration=duration, phase=phase)
    np.testing.assert_allclose(
        relative_loss(moved, noise), relative_loss(load_pulse(name), noise), atol=1e-9
    )


def test_inspect_reports_and_draws(qeed):
    status, out, _ = qeed("inspect R1_pi --json --plot p.png --t1 50us --t2 50us --t2-exponent 1")
    found = json.loads(out)
    assert (status, found["not_correctable"], found["duration_s"]) == (0, ["x"], 50e-9)
    assert found["plateau_Hz"] == pytest.approx([-2.55e6, 2.55e6], rel=0.01)
    assert found["error_distance"] == pytest.approx(
        {"x": 1, "y": 0, "z": 0, "amplitude": np.pi}, abs=1e-7
    )
    assert found["decoherence_error"] == pytest.approx(5e-4)
    cosine, qubit = (
        load_pulse("cosine", max_rabi=found["max_rabi_Hz"]),
        TwoLevel(detuning=found["wins_from_Hz"][1]),
    )
    assert qubit.infidelity("R1_pi") + 5e-4 == pytest.approx(
        qubit.infidelity(cosine) + cosine.duration * 1e4, rel=2e-3
    )
    assert Path("p.png").stat().st_size > 50_000
    assert "not correctable" in qeed("inspect cosine")[1]


def test_a_pulse_that_misses_its_gate_has_no_plateau():
    assert inspect_pulse(load_pulse("R1_pi").changed(amplitude=0.9)).plateau == (0, 0)


def test_pulses_draw_themselves_in_jupyter():
    assert load_pulse("R1_pi")._repr_png_().startswith(b"\x89PNG")


def test_the_docs_page_of_the_paper_is_what_the_command_writes(qeed):
    def verdicts(page):
        rows = [line.split("|") for line in page.read_text().splitlines() if line.startswith("| ")]
        # Figures at the level of rounding errors differ between computers.
        return {c[1]: (c[4], not re.search(r"e(-0[7-9]|-1|\+00)", c[3]) and c[3]) for c in rows}

    assert qeed("paper -o out")[0] == 0
    docs = ROOT / "docs" / "paper"
    assert verdicts(Path("out/paper.md")) == verdicts(docs / "paper.md")
    assert sorted(p.name for p in Path("out").iterdir()) == sorted(p.name for p in docs.iterdir())
