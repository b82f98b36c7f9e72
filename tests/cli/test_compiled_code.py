import os
import subprocess
import sys
from pathlib import Path

import pytest

from qeed_lab.cli.compiled_code import keep_compiled_code


def inspected():
    own = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    command = [sys.executable, "-m", "qeed_lab", "inspect", "R1_pi", "--json"]
    return subprocess.run(command, env=own | {"QEED_CACHE": "c"}, capture_output=True, check=True)


def test_a_command_keeps_its_compiled_code_and_makes_damaged_code_again():
    first = inspected().stdout
    kept = list(Path("c").glob("*/*"))
    assert kept
    for file in kept:
        file.write_bytes(file.read_bytes()[:100])
    again = inspected()
    assert (again.stdout, b"cache" in again.stderr) == (first, False)
    assert all(file.stat().st_size > 100 for file in kept)


@pytest.mark.skipif(os.name != "posix", reason="it is about POSIX permissions")
def test_the_folder_is_private_or_is_not_used(monkeypatch):
    monkeypatch.setattr(os, "environ", {"QEED_CACHE": "c"})
    keep_compiled_code()
    folder = Path(os.environ.pop("JAX_COMPILATION_CACHE_DIR"))
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    Path("file").touch()
    for chosen in "c", "off", "file":
        os.environ["QEED_CACHE"] = chosen
        keep_compiled_code()
        assert "JAX_COMPILATION_CACHE_DIR" not in os.environ
