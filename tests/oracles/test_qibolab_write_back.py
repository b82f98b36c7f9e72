"""What a platform shows after a calibration has been written back."""

import pytest
import qcodes

import qeed_lab
from qeed_lab.instruments import QibolabPlatform, QibolabQubit

pytest.importorskip("qibolab")


def test_a_later_reading_has_the_scale_that_was_written_back():
    from oracles.emulated_platform import platform

    theirs = platform()
    for scale in 104e6, 93e6:
        stack = QibolabPlatform("stack", theirs)
        station = qcodes.Station(stack, QibolabQubit("q0", 0), default=False)
        station.q0.rabi_per_volt(scale)
        stack.write_back()
        station.q0.close()
        stack.close()
        assert qeed_lab.read_qibolab(theirs, 0).rabi_per_unit == pytest.approx(scale, rel=1e-5)
