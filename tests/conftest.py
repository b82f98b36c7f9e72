import gc
import os
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from qeed_lab.cli import main
from qeed_lab.cli.compiled_code import keep_compiled_code

# Before NumPy loads: its threads would only spin against those of the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A job that a shell started in the background ignores Ctrl-C, which some tests press.
with suppress(ValueError):
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Something of every layer, in under a minute.
QUICK = (
    "files/",
    "fitting/",
    "pulses/test_library",
    "pulses/test_pulse",
    "sequences/",
    "dynamics/test_devices",
    "geometry/test_error_curves",
    "design/test_options",
    "instruments/test_awg5200",
    "instruments/test_station",
    "simulator/test_bench",
    "runs/test_runs",
    "calibration/test_own_routine",
    "test_released",
    "test_stored_files",
    "test_units",
)


def pytest_configure(config):
    """The workers, and the commands that they start, share one cache of compiled code.

    Each has holds of its own, since their fake instruments have the same serial numbers.
    """
    holds = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    config.add_cleanup(holds.cleanup)
    os.environ["QEED_HOLDS"] = holds.name
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["QEED_CACHE"] = folder.name
        keep_compiled_code()


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(QUICK):
            item.add_marker("quick")


@pytest.fixture(autouse=True, scope="module")
def short_pauses():
    """A collection over all that JAX and QCoDeS have loaded outlasts a short time-out."""
    gc.collect()
    gc.freeze()


_DRAWN = {}


@pytest.fixture(autouse=True)
def each_kind_of_picture_drawn_once(monkeypatch):
    """Reports build every figure, but rendering each would take a fifth of the tests' time."""
    from qeed_lab.plots.drawing import png_bytes

    def once(figure):
        kind = tuple((a.get_xlabel(), a.get_ylabel(), len(a.lines)) for a in figure.axes)
        return _DRAWN.get(kind) or _DRAWN.setdefault(kind, png_bytes(figure))

    monkeypatch.setattr("qeed_lab.reports.page.png_bytes", once)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def qeed(capsys):
    """Runs a command line in this process, and returns its status, output and error output."""

    def run(line, *more):
        capsys.readouterr()
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def measured():
    if not os.environ.get("QEED_MEASURED_DATA"):
        pytest.skip("QEED_MEASURED_DATA does not name the folder of measured data")
    return Path(os.environ["QEED_MEASURED_DATA"])
