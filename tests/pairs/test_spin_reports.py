"""What a report shows of a CZ between spins."""

import pytest

from qeed_lab.fitting.results import Estimate
from qeed_lab.reports.changes import change_rows
from qeed_lab.reports.chip_report import error_or_bound


def test_an_error_that_is_not_told_from_zero_is_mapped_by_its_bound():
    assert error_or_bound(Estimate(0, 0.065)) == (pytest.approx(0.13), "<1.3e-1")
    assert error_or_bound(Estimate(4.4e-4, 3e-5)) == (4.4e-4, "4.4e-4")


def test_a_barriers_shift_has_its_unit():
    rows = change_rows({"c01.shift_per_volt": ({}, {"q2": 2.7e6})})
    assert rows[1] == ["c01.shift_per_volt.q2", "not set", "2.7 MHz/V"]
