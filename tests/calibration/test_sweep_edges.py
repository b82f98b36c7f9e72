"""A best point at the edge of a sweep is not accepted, since a better one may lie beyond it."""

import numpy as np
import pytest
from support import write

import qeed_lab


@pytest.mark.parametrize(
    ("routine", "truth", "options"),
    [
        ("spectroscopy", {"frequency": 5.1e9 + 41e6}, {}),
        ("qubit_search", {"frequency": 5.404e9}, {}),
        ("anharmonicity", {"anharmonicity": -327e6}, {}),
        ("rabi", {}, {"span": "20 mV"}),
        ("drag", {"line_bandwidth": 150e6}, {"span": 0.3}),
    ],
)
def test_a_best_point_beyond_the_sweep_is_rejected(sim_transmon, routine, truth, options):
    sim_transmon.q0.configure(frequency=5.1012e9, rabi_per_volt=364e6, anharmonicity=-260e6)
    for key, value in truth.items():
        sim_transmon.sim.q0.parameters[key](value)
    result = qeed_lab.calibrate(sim_transmon, routine, **options)
    assert ("too short a sweep" in result.reason, result.changes) == (True, {})


@pytest.mark.slow
def test_a_tail_that_outlasts_the_flux_lines_sweep_is_rejected(sim_transmon_pair):
    sim_transmon_pair.sim.coupler.settling([[0.02, 600e-9]])
    result = qeed_lab.calibrate(sim_transmon_pair, "flux_line", span="100 ns")
    assert ("too short a sweep" in result.reason, result.changes) == (True, {})


def test_drag_curves_that_cross_beyond_a_table_are_rejected():
    random, rows = np.random.default_rng(1), ["drag,sequence,p1"]
    for name, slope in ("xy", 0.3), ("yx", -0.3):
        for drag in np.linspace(0, 1, 21):
            rows.append(f"{drag},{name},{0.5 + slope * (drag - 1.06) + random.normal(0, 0.004)}")
    assert "too short a sweep" in qeed_lab.fit("drag", write("drag.csv", "\n".join(rows))).reason
