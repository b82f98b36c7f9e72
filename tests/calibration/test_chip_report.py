"""A chip's report opens with a map that leads to each qubit's and each coupling's steps."""

import itertools
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import qeed_lab
from qeed_lab.calibration.session import StepResult
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.reports.chip_map import layout
from qeed_lab.reports.chip_report import zz_error
from qeed_lab.reports.run_report import write_calibration_report

ODD = '<b>"&'


def rb(name, error):
    return StepResult(name, Fit(routine="rb", values={"error_per_gate": Estimate(error, 1e-5)}))


def test_the_map_colours_each_part_by_its_error_and_links_to_its_steps(sim_ideal):
    run = qeed_lab.run("robust_x180", sim_ideal)
    (played,) = run.measurements
    names = ["q0", "q1", ODD, "q3"]
    couplers = {
        f"c{k}": CouplerSettings(qubits=(names[k], names[k + 1]), kind="fixed") for k in range(2)
    }
    qubits = dict.fromkeys(names, played.setup.qubits["q0"])
    setup = replace(played.setup, qubits=qubits, couplers=couplers)
    run = replace(run, measurements=(replace(played, setup=setup, fit={}),))
    dead = StepResult(ODD, Fit(routine="rabi", reason="no <i>signal"))
    robust = Fit(routine="robust X180", values={"robust_error": Estimate(1e-4, 1e-5)})
    kept = StepResult("q0", robust, {"gates": ({}, {"X180": "robust"})})
    steps = [rb("q0", 1e-2), rb("q1", 1e-2), dead, kept, StepResult("c0", Fit(routine="zz"))]
    steps.append(StepResult("q1", robust))
    page = write_calibration_report(run, steps, {"c0.zz": (0.0, -8e5)}).read_text("utf-8")
    assert page.index("<svg") < page.index("<table")
    assert "<b>" not in page and "<i>" not in page
    chip = ElementTree.fromstring(re.search(r"(?s)<svg.*?</svg>", page)[0])
    parts = {each.findtext("title").partition(": ")[0]: each for each in chip}
    assert set(parts) == {*names, *couplers}
    for name in "q0", "q1", "c0":
        assert f'id="{parts[name].get("href")[1:]}">\n<h2>{name}</h2>' in page
    assert parts["q3"].get("href") is None
    assert [name for name, each in parts.items() if each.get("class") == "stopped"] == [ODD]
    fills = [parts[name].find("circle").get("fill") for name in ("q0", "q1", "q3")]
    swatches = dict(re.findall(r'background: (#\w+)"></span>(.*)', page))
    assert [swatches[fill] for fill in fills] == ["1e-4", "1e-2", "not measured"]
    assert "(-800 kHz)" in "".join(parts["c0"].itertext())
    assert re.findall(r"<h2>(\d)\. ", page) == ["1", "4", "2", "6", "3", "5"]


def test_the_error_of_a_zz_is_that_of_its_unitary():
    unitary = np.diag(np.exp(-2j * np.pi * 8e5 * 40e-9 * np.array([0, 0, 0, 1])))
    assert zz_error(-8e5, 40e-9) == pytest.approx(1 - (abs(unitary.trace()) ** 2 + 4) / 20)


def lattice(rows, columns):
    cells = np.arange(rows * columns).reshape(rows, columns)
    return [pair for line in (*cells, *cells.T) for pair in itertools.pairwise(line)]


@pytest.mark.parametrize(
    ("count", "couplings"),
    [
        (20, []),
        (20, lattice(1, 20)),
        (20, lattice(4, 5)),
        (100, lattice(10, 10)),
        (8, [*lattice(1, 8), (7, 0)]),
        (5, [(2, k) for k in (0, 1, 3, 4)]),
        (7, [(0, 1), (1, 2), (2, 0), (5, 3)]),
    ],
)
def test_qubits_lie_apart_and_beside_their_neighbours(count, couplings):
    at = layout(range(count), couplings)
    apart = {pair: np.hypot(*at[pair[0]] - at[pair[1]]) for pair in itertools.permutations(at, 2)}
    assert min(apart.values()) > 0.99
    assert all(apart[pair] < 1.25 for pair in couplings)
    assert np.max([*at.values()]) < 11
