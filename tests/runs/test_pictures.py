"""Each kind of data gets the picture that suits it, and a report's SVG shows what it is given."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from small_chips import chip
from support import SAMPLES

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.calibration.store.check_log import read_checks
from qeed_lab.instruments import Outcomes
from qeed_lab.plots.drawing import figure_of
from qeed_lab.plots.histograms import outcome_panel
from qeed_lab.plots.panels import Cloud, Curve, Map, Panel, Points
from qeed_lab.plots.svg import svg_of
from qeed_lab.plots.sweeps import sweep_panel
from qeed_lab.reports.track_report import history_panels

SVG = "{http://www.w3.org/2000/svg}"


def test_a_circuit_of_four_qubits_is_a_histogram():
    states = np.repeat([[0, 0, 0, 0], [1, 1, 0, 1]], [300, 700], axis=0)[None]
    with chip([50e6, 80e6, 110e6, 140e6], [0] * 4) as station:
        station.readout.fetch = lambda: Outcomes.of_shots(states)
        run = qeed_lab.run(Sequence(shots=1000).measure(), station)
    joint, each = run.figure().axes
    shown = zip(joint.get_xticklabels(), joint.patches, strict=True)
    shares = {label.get_text(): bar.get_height() for label, bar in shown}
    assert shares == {f"{k:04b}": {0: 0.3, 13: 0.7}.get(k, 0) for k in range(16)}
    assert [bar.get_height() for bar in each.patches] == [0.7, 0.7, 0, 0.7]
    assert 'alt="Outcomes; Each qubit"' in run.report.read_text("utf-8")


def test_one_point_of_signals_is_drawn_by_qubit():
    with chip([50e6, 80e6], [0, 0]) as station:
        station.readout.fetch = lambda: np.array([[1 + 2j, 3 - 4j]])
        run = qeed_lab.run(Sequence().measure(), station)
    assert [[bar.get_height() for bar in axes.patches] for axes in run.figure().axes] == [
        [1, 3],
        [2, -4],
    ]


def test_a_circle_in_the_plane_stays_round():
    z = 5 + 1e-3 * np.exp(0.5j * np.pi * np.arange(4))
    text = svg_of([Panel("", "I", "V", "Q", (Cloud("", z.real, z.imag),), "V", is_plane=True)])
    width, height = np.ptp(np.array(re.findall(r"M(\S+) (\S+?)h0", text), float), axis=0)
    assert width == pytest.approx(height, abs=0.3) and height > 200


def test_a_histogram_of_many_qubits_says_what_it_leaves_out():
    panel = outcome_panel({f"{k:020b}": k for k in range(1, 101)}, tuple("abcdefghijklmnopqrst"))
    assert panel.series[0].names == tuple(f"{k:020b}" for k in range(69, 101))
    assert "32 of 100 outcomes: 54%" in panel.title


@pytest.mark.parametrize("times", [np.arange(9.0), np.array([0.0, 1, 1, 2, 3, 4, 5])])
def test_a_chevron_is_a_map(times):
    offset, time = (each.ravel() for each in np.meshgrid(np.arange(7.0), times, indexing="ij"))
    (drawn,) = sweep_panel("", {"offset": offset, "time": time}, {}, offset * time, "P1").series
    assert isinstance(drawn, Map)
    assert np.array_equal(drawn.z, np.outer(drawn.y, drawn.x))


def test_tracking_names_the_qubit():
    checks = read_checks(next((SAMPLES / "v2" / "calibration").glob("*/checks.jsonl")))
    assert [panel.title[:3] for panel in history_panels(checks)] == ["q0,"] * 2


def test_many_curves_have_a_legend_that_tells_them_apart():
    series = tuple(Points(f"gate {k}", np.arange(3.0), np.arange(3.0) * k) for k in range(15))
    panel = Panel("", "x", "", "y", series)
    (axes,) = figure_of([panel]).axes
    assert len(axes.get_legend().get_texts()) == 15
    assert len({(line.get_color(), line.get_marker()) for line in axes.lines}) == 15
    picture = ElementTree.fromstring(svg_of([panel]))
    assert {each.label for each in series} <= set(picture.itertext())
    dots = [each for each in picture.iter(f"{SVG}path") if each.get("d").endswith("h0")]
    assert len({(each.get("stroke"), each.get("stroke-linecap")) for each in dots}) == 15


@pytest.mark.parametrize("is_log", [False, True])
def test_points_are_read_back_from_an_svg_by_its_ticks(is_log):
    x, y = 5.1e9 + 1e5 * np.arange(6), np.array([2e-4, 3e-3, np.nan, 0.02, 0.5, 0.07])
    panel = Panel("<a> & \x07", "f", "Hz", "error", (Points("", x, y),), log_y=is_log)
    (cell,) = ElementTree.fromstring(svg_of([panel])).findall(f"{SVG}svg")
    assert {"<a> &  ", "f (GHz)", "error"} <= set(cell.itertext())
    box, texts = cell.find(f"{SVG}svg"), cell.findall(f"{SVG}text")
    (dots,) = (each.get("d") for each in box if each.get("d").endswith("h0"))
    pixels = np.array(re.findall(r"M(\S+) ([\d.]+)", dots), float)
    stretch = np.log10 if is_log else np.asarray
    for key, kind, wanted, scale in ("x", "", x / 1e9, np.asarray), ("y", "end", y, stretch):
        ticks = [(float(t.get(key)), float(t.text)) for t in texts if t.get("class") == kind]
        places, values = np.array(ticks).T
        line = np.polyfit(scale(values), places, 1)
        found = pixels[:, "xy".index(key)] + float(box.get(key))
        np.testing.assert_allclose(found, np.polyval(line, scale(wanted[np.isfinite(y)])), atol=0.3)


@pytest.mark.parametrize("y", [[], [0.0], [1.0, 1.0], [np.nan, np.inf], [-1.0, 0.0, 2.0]])
@pytest.mark.parametrize("is_log", [False, True])
def test_data_with_no_range_still_give_a_picture(y, is_log):
    x, y = np.arange(len(y)), np.array(y)
    series = Points("a", x, y, np.full(len(y), np.inf), np.zeros(len(y))), Curve("b", x, y)
    text = svg_of([Panel("", "x", "s", "y", series, log_x=is_log, log_y=is_log, marks=(np.nan,))])
    assert not re.search(r"(?<![a-z])(nan|inf)", text)
    assert ElementTree.fromstring(text).get("width")
