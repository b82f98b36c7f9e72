"""What a person needs to find in a report."""

import re

import numpy as np
import pytest
from support import ROOT

import qeed_lab
from qeed_lab.fitting.causes import Cause
from qeed_lab.plots.drawing import figure_of
from qeed_lab.plots.panels import Curve, Panel


def test_the_summary_leads_with_the_gate_error_and_links_to_steps_that_name_their_gate(
    sim_transmon,
):
    options = {"gate": "X90", "shots": 200, "points": 8}
    result = qeed_lab.calibrate(sim_transmon, ["fine_amplitude", "rb"], sequences=4, **options)
    page = result.report.read_text("utf-8")
    assert (
        str(result.fits[1].values["error_per_gate"])
        in re.search(r"(?s)<table>.*?</table>", page)[0]
    )
    targets = set(re.findall(r'href="#([\w-]+)"', page))
    assert len(targets) == 2
    assert targets <= set(re.findall(r' id="([\w-]+)"', page))
    assert "fine_amplitude of q0: X90</h2>" in page


def test_a_rejection_comes_with_a_next_step_in_the_terminal_and_the_report(qeed, sim_ideal):
    sim_ideal.sim.q0.rabi_per_volt(1e5)
    result = qeed_lab.calibrate(sim_ideal, "t1", shots=100)
    assert result.fits[0].cause is Cause.NO_SIGNAL
    assert f"Next:</strong> {result.fits[0].advice[:20]}" in result.report.read_text("utf-8")
    assert f"next: {result.fits[0].advice}" in qeed("fit t1", result.run.path)[1]


def test_the_manual_has_a_section_for_every_cause():
    page = (ROOT / "docs" / "rejections.md").read_text("utf-8").lower()
    assert [cause for cause in Cause if cause.heading not in page] == []


@pytest.mark.parametrize("count", [1, 4, 9])
def test_no_legend_lies_over_the_data_or_the_title(count):
    curves = tuple(
        Curve(f"a long label {k}", np.arange(9.0), np.arange(9.0) * k) for k in range(count)
    )
    figure = figure_of([Panel("Title", "x", "", "y", curves)])
    figure.draw_without_rendering()
    (axes,) = figure.axes
    legend = axes.get_legend().get_window_extent()
    assert not legend.overlaps(axes.bbox.padded(-1))
    assert not legend.overlaps(axes.title.get_window_extent())
    assert figure.bbox.contains(*legend.min) and figure.bbox.contains(*legend.max)
