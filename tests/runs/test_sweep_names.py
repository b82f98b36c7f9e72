"""A sweep may have any name, also one that the run's file uses for something else."""

from contextlib import closing

import numpy as np
import pytest
import xarray
from qcodes import dataset

import qeed_lab
from qeed_lab import Sequence

NAMES = "measurement_2 p1 P1 point qubit counts state_q0 leakage sweep_p1 kind id"


@pytest.mark.parametrize("names", [*([name] for name in NAMES.split()), ["p1", "sweep_p1"]])
def test_its_run_opens(sim_ideal, names):
    axes = dict(zip(names, ([0.0, 0.9], ["10 ns"]), strict=False))
    sequence = Sequence(shots=50).sweep(**axes).gate("X180", amplitude=f"${names[0]}")
    for name in names[1:]:
        sequence = sequence.delay(f"${name}")
    path = qeed_lab.run(sequence.measure(), sim_ideal, db="runs.db").path
    (measurement,) = qeed_lab.load_run(path).measurements
    assert measurement.columns[names[0]].tolist() == [0, 0.9]
    np.testing.assert_allclose(measurement.to_xarray().p1.values.ravel(), [0, 1], atol=0.1)
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        np.testing.assert_allclose(data.p1.values.ravel(), [0, 1], atol=0.1)
    with closing(dataset.connect("runs.db")) as connection:
        saved = dataset.load_by_id(1, conn=connection).get_parameter_data()["p1"]
    p1, swept, *_ = saved.values()
    assert (p1.tolist(), swept.tolist()) == (measurement.p1["q0"].tolist(), [0, 0.9])
