"""What programs written against a release rely on. The samples were made by that release."""

import importlib.util
import inspect
import json
from functools import reduce

import pytest
from fingerprints import STATIONS, fingerprints
from support import ROOT, SAMPLES


def stored(name):
    return json.loads((SAMPLES / "v1" / name).read_text())


def test_every_public_name_keeps_its_import_path_and_its_arguments_or_is_in_the_changelog():
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    for path, arguments in stored("names.json").items():
        module, name = path.split(":")
        if not importlib.util.find_spec(module):
            assert f"`{module}`" in changelog
            continue
        found = reduce(getattr, name.split("."), importlib.import_module(module))
        if arguments:
            now = [
                each for each in inspect.signature(found).parameters if each in arguments.split()
            ]
            assert now == arguments.split(), path


@pytest.mark.parametrize("station", STATIONS)
def test_bundled_files_compile_to_the_same_bytes(station):
    found = fingerprints(station)
    if station == "keysight_33600a":
        # The release gave a single point no lead-in, so its two channels started out of step.
        found["robust_x180"] = fingerprints(station, lead_in=0)["robust_x180"]
    assert found == stored("compiled.json")[station]
