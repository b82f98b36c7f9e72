"""Input past each limit is refused by name. benchmarks/limits.py times the same cases."""

import pytest
from limits import BLOCKS, CASES, LARGE_FILES

from qeed_lab.cli.app import main


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k in LARGE_FILES)) for k in CASES]
)
def test_a_file_past_a_limit_is_bad_input(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CASES[name].write()
    assert main(CASES[name].command.split()) == 2
    assert CASES[name].error in capsys.readouterr().err


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_of_a_gigabyte_is_refused_at_its_header(name):
    attempt, error = BLOCKS[name]
    assert error in attempt()
