"""State 2 counts as 1 in `p1` and in the outcomes alike, and is reported apart as leakage."""

from dataclasses import replace

import numpy as np
import pytest

import qeed_lab


def test_outcomes_and_p1_agree_on_state_2(sim_ideal):
    played = qeed_lab.run("robust_x180", sim_ideal).measurements[0]
    counts = np.array([[[1, 2, 3], [4, 60, 10], [5, 13, 2]]])
    measurement = replace(played, qubits=("a", "b"), readings=counts)
    found = {outcome: share[0] for outcome, share in measurement.probabilities.items()}
    assert found == pytest.approx({"00": 0.01, "01": 0.05, "10": 0.09, "11": 0.85})
    assert measurement.p1["a"][0] == pytest.approx(found["10"] + found["11"])
    assert {k: v[0] for k, v in measurement.leakage.items()} == {"a": 0.2, "b": 0.15}
    assert measurement.to_xarray().leakage.values.ravel().tolist() == [0.2, 0.15]
    assert list(replace(measurement, readings=counts[:, :2]).leakage) == ["b"]
    assert not played.leakage
