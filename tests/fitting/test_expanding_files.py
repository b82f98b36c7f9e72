"""Small files that would fill the memory."""

import tracemalloc

import h5py
import numpy as np
import pytest
from support import write

from qeed_lab import InputError
from qeed_lab.tables.sources.formats import read_data


def test_touchstone_with_more_ports_than_numbers_is_refused():
    text = "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 40\n[Network Data]\n1 0 0\n[End]\n"
    with pytest.raises(InputError, match="too short for 40 ports"):
        read_data(write("short.ts", text))


def test_matlab_cells_count_each_time_that_they_point_to_an_array():
    with h5py.File("cells.mat", "w") as file:
        shared = file.create_dataset("#refs#/a", (1_000_000,), np.float64)
        file["cells"] = np.array([shared.ref] * 13, dtype=h5py.ref_dtype)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="expands to more than 100 MB"):
            read_data("cells.mat")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
