"""The whole time of a call, beside the time for which its shots play."""

import json
import re
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import qeed_lab
from qeed_lab.instruments.outputs import Outputs

UPLOAD_SECONDS = 700.0


@pytest.fixture
def uploads(monkeypatch):
    """Stops the clock, which then moves only with each upload."""
    taken, upload = [], Outputs.upload

    def slow_upload(outputs, programs):
        taken.append(UPLOAD_SECONDS)
        upload(outputs, programs)

    clock = SimpleNamespace(**vars(time) | {"monotonic": lambda: 12345 + sum(taken)})
    monkeypatch.setattr(Outputs, "upload", slow_upload)
    for module in ("runs.run_file", "workflows.tracking"):
        monkeypatch.setattr(f"qeed_lab.{module}.time", clock, raising=False)
    return taken


@pytest.mark.parametrize("command", ["run rabi", "calibrate rabi", "track"])
def test_the_whole_time_includes_the_uploads(qeed, uploads, command):
    result = json.loads(qeed(f"{command} --station sim_transmon --json")[1])
    assert result["elapsed_time_s"] == sum(uploads) > result["instrument_time_s"] > 0
    page = Path(result["report"]).read_text("utf-8")
    played, whole = re.search(r"play for (\S+) s.*? took (\S+) s", page).groups()
    assert (played, whole) == (f"{result['instrument_time_s']:,.1f}", f"{sum(uploads):,.1f}")


def test_a_resumed_run_counts_only_this_call_and_a_loaded_one_has_no_whole_time(uploads):
    first = qeed_lab.calibrate("sim_transmon", "rabi")
    again = qeed_lab.calibrate("sim_transmon", "rabi", resume=True)
    assert (first.elapsed_time, again.elapsed_time) == (sum(uploads), 0)
    assert qeed_lab.load_run(first.run.path).elapsed_time is None
