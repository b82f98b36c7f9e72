"""The warning on rows that were left out counts them."""

import numpy as np
import pytest

import qeed_lab


@pytest.mark.parametrize(("gaps", "rows", "verb"), [(1, "row", "was"), (2, "rows", "were")])
def test_one_row_is_not_called_rows(tmp_path, gaps, rows, verb):
    time = np.linspace(0, 100e-6, 41)
    signal = np.exp(-time / 20e-6) + np.random.default_rng(0).normal(0, 0.01, 41)
    signal[5 : 5 + gaps] = np.nan
    path = tmp_path / "t1.csv"
    np.savetxt(path, np.c_[time, signal], delimiter=",", header="time_s,signal", comments="")
    fit = qeed_lab.fit("t1", path)
    assert f"{gaps} {rows} with NaN or an empty cell {verb} left out" in fit.warnings
