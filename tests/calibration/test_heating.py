"""`heating` finds the heat shift that is planted in the bench."""

import pytest
from layered_chips import on, plain_set
from small_chips import chip

import qeed_lab
from qeed_lab import InputError
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench


@pytest.mark.parametrize(
    ("shift", "lag", "rest"),
    [
        (50e6, 150e-9, {"frequency_noise": 30e3}),
        (-90e6, 1e-6, {"frequency": 5.05002e9, "rabi_per_volt": 101e6}),
        (50e6, 150e-9, {"gain_slope": "0.5 %/MHz"}),
    ],
)
def test_the_shift_and_its_lag_are_found(shift, lag, rest):
    with chip([50e6], [0], true={"q0": {"heat_shift": shift, "heat_time": lag, **rest}}) as station:
        (fit,) = qeed_lab.calibrate(station, "heating", progress=False).fits
        for key, true in ("heat_shift", shift), ("heat_time", lag):
            found = fit.values[key]
            assert abs(found.value - true) < 3.5 * found.error < 0.4 * abs(true)
            assert station.q0.parameters[key]() == found.value


def test_a_shift_that_is_gone_is_removed():
    with chip([50e6], [0], {"q0": {"heat_shift": 50e6, "heat_time": 2e-7}}) as station:
        assert qeed_lab.calibrate(station, "heating", progress=False).ok
        assert station.q0.heat_shift() == 0


def test_a_transmon_is_refused():
    with (
        chip([50e6], [0], anharmonicity=-250e6) as station,
        pytest.raises(InputError, match="third level"),
    ):
        qeed_lab.calibrate(station, "heating", progress=False)


def test_a_stated_set_has_a_note_until_its_shifts_are_measured():
    def notes():
        return " ".join(Scheduler(on("q0", "X90"), Bench.of(station).setup).notes)

    with chip([50e6, 110e6], [0, 0], {"q0": {"gate_set": plain_set(200e-9)}}) as station:
        assert "heat shift of q0 is not known" in notes()
        assert "Stark shifts of q0 on a shared line are not known" in notes()
        qeed_lab.calibrate(station, ["heating", "stark_phases"], qubit="q0", progress=False)
        assert station.q0.heat_shift() == 0
        assert "not known" not in notes()
