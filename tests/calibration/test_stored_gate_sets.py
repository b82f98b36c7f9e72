"""Gate sets in calibrations and runs, and the routines that must not play through them."""

from pathlib import Path

import pytest
from layered_chips import chain, library_set, on

import qeed_lab
from qeed_lab.calibration.footprints import footprint_of
from qeed_lab.calibration.store.applying import apply_changes, store_of
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import Plan

ZZ = 400e3
SETS = [library_set(k, centre=ZZ / 2, design="a") for k in range(3)]


@pytest.mark.slow
def test_a_qubit_s_own_parameters_are_measured_as_without_sets():
    def measured(sets):
        with chain(sets, ZZ, t2_star=5e-6) as station:
            result = qeed_lab.calibrate(
                station, ["rabi", "ramsey", "zz"], progress=False, data_dir=f"{bool(sets[0])}"
            )
        assert result.ok
        return [{key: each.value for key, each in fit.values.items()} for fit in result.fits]

    assert measured(SETS[:2]) == measured([None, None])


@pytest.mark.parametrize(
    ("plan", "driven"),
    [
        ({"routine": "sequence"}, 3),
        ({"routine": "rb", "in_layers": True}, 3),
        ({"routine": "sequence", "settings": {"q0": {"gates": {}}}}, 1),
        ({"routine": "t1"}, 1),
        ({"routine": "mine", "settings": {"q0": {"gate_set": SETS[0]}}}, 3),
        ({"routine": "mine", "in_layers": True}, 3),
    ],
)
def test_a_plan_in_layers_has_its_idle_neighbours_in_its_footprint(plan, driven):
    with chain(SETS, ZZ) as station:
        steps = on("q0", "X90").measure("q0")
        footprint = footprint_of(Plan(steps, **plan), Bench.of(station), ignores_zz=False)
    assert len(footprint.drives) == len(footprint.qubits) == driven


@pytest.fixture
def stored():
    """The sets are stored one by one, and then taken up by a station that is opened anew."""
    with chain([None] * 3, ZZ, anharmonicity=-250e6) as station:
        bench = Bench.of(station)
        for k, each in enumerate(SETS):
            apply_changes(bench, f"q{k}", {"gate_set": each}, store_of(bench), "test", "run", {})
        assert not doubted(station)
    with qeed_lab.open_station("chip.yaml") as station:
        yield station


def doubted(station):
    return {each.place.instrument: each.cause for each in dependents_of(Bench.of(station)).doubted}


def test_sets_come_back_from_the_store_and_from_a_run(stored):
    assert not doubted(stored)
    qeed_lab.run(on("q0", "X180").measure("q0"), stored, data_dir="runs")
    (file,) = Path("runs").glob("*/run.h5")
    (measurement,) = qeed_lab.load_run(file).measurements
    assert measurement.setup.qubits["q1"].gate_set == stored.q1.settings.gate_set
    assert stored.q1.settings.gate_set.centre == ZZ / 2


def test_a_set_is_doubted_when_its_zz_or_its_neighbour_s_set_changes(stored):
    stored.c0.zz(ZZ + 50e3)
    assert doubted(stored) == {"q0": "zz", "q1": "zz"}
    stored.c0.zz(ZZ)
    stored.q2.gate_set(library_set(design="b"))
    assert doubted(stored) == {"q1": "gate_set_next_to_it"}


def test_a_set_goes_with_its_anharmonicity_and_its_neighbours_say_so(stored):
    stored.q0.anharmonicity(-230e6)
    assert (stored.q0.gate_set(), doubted(stored)) == (None, {"q1": "gate_set_next_to_it"})
    (measurement,) = qeed_lab.run(on("q1", "X90").measure("q1"), stored).measurements
    assert any("its neighbour q0 has none" in note for note in measurement.notes)
    stored.q0.anharmonicity(-250e6)
    assert stored.q0.gate_set()
    assert not doubted(stored)
