"""pytest fixtures for testing a lab's own scripts. pytest finds them once we are installed."""

from collections.abc import Iterator
from typing import Any

import pytest


def _opened(name: str) -> Iterator[Any]:
    from qeed_lab.instruments.station_file import station_from_file

    with station_from_file(name) as station:
        yield station


@pytest.fixture
def sim_ideal() -> Iterator[Any]:
    """The station `sim_ideal`, open: `.awg`, `.q0`, `.readout`, and the truth in `.sim`."""
    yield from _opened("sim_ideal")


@pytest.fixture
def sim_transmon() -> Iterator[Any]:
    """The station `sim_transmon`, open and with no calibration applied."""
    yield from _opened("sim_transmon")


@pytest.fixture
def sim_spin() -> Iterator[Any]:
    """The station `sim_spin`, open: also the AWG `.gates`, and ports such as `.plunger`."""
    yield from _opened("sim_spin")


@pytest.fixture
def sim_lab() -> Iterator[Any]:
    """The station `sim_lab`, open and uncalibrated: also ports, and sources as `.drive_lo`."""
    yield from _opened("sim_lab")


@pytest.fixture
def sim_transmon_pair() -> Iterator[Any]:
    """The station `sim_transmon_pair`, open: also `.q1` and `.coupler`."""
    yield from _opened("sim_transmon_pair")


@pytest.fixture
def sim_spin_pair() -> Iterator[Any]:
    """The station `sim_spin_pair`, open: also `.q1` and `.coupler`."""
    yield from _opened("sim_spin_pair")


@pytest.fixture
def sim_flux_pair() -> Iterator[Any]:
    """The station `sim_flux_pair`, open: two transmons behind imperfect flux lines."""
    yield from _opened("sim_flux_pair")


@pytest.fixture
def sim_chip() -> Iterator[Any]:
    """The station `sim_chip`, open and uncalibrated: `.q0` to `.q4`, and `.c01` to `.c34`."""
    yield from _opened("sim_chip")


@pytest.fixture
def sim_spin_chain() -> Iterator[Any]:
    """The station `sim_spin_chain`, open and uncalibrated: `.q0` to `.q3`, and `.c01` to `.c23`."""
    yield from _opened("sim_spin_chain")


@pytest.fixture
def sim_dot_array() -> Iterator[Any]:
    """The station `sim_dot_array`, open and uncalibrated: also its gates, such as `.B01`."""
    yield from _opened("sim_dot_array")


@pytest.fixture
def sim_flux_chip() -> Iterator[Any]:
    """The station `sim_flux_chip`, open and uncalibrated: `.q0` to `.q2`, `.c01` and `.c12`."""
    yield from _opened("sim_flux_chip")
