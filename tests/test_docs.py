"""Runs the manual, and checks that what is made from the code is up to date."""

import inspect
import json
import re

import make_reference
import numpy as np
import pytest
from run_examples import NOTEBOOK, notebook_cells
from support import ROOT, assert_runs

import qeed_lab

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if re.search(r"```(python|sh)\n", page.read_text("utf-8"))]
# The test of the cold start runs this one.
WITH_EXAMPLES.remove(ROOT / "docs" / "tutorials" / "transmon.md")
LONG = {"design", "noise", "calibration", "spin", "parity", "flux-calibration", "plateaus", "chip"}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(k, id=k.stem, marks=[pytest.mark.slow] * (k.stem in LONG))
        for k in WITH_EXAMPLES
    ],
)
def test_the_examples_run_and_draw_the_pictures_that_are_shown(page):
    assert_runs(page, {})


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)[^)]*\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_and_the_notebook_are_those_of_todays_code():
    for path, text in make_reference.pages().items():
        assert path.read_text("utf-8") == text, "run scripts/make_reference.py"
    cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    assert [(cell["cell_type"], "".join(cell["source"])) for cell in cells] == notebook_cells()


def test_every_public_function_explains_its_arguments_and_has_an_example_that_runs():
    for _, name, thing in make_reference.public():
        parts = make_reference.sections(thing)
        assert parts[""], name
        if inspect.isfunction(thing):
            explained = re.findall(
                r"\w+", " ".join(re.findall(r"(?m)^\S[^:]*", parts.get("Args", "")))
            )
            assert set(explained) == set(inspect.signature(thing).parameters), name
            assert parts.keys() & {"Example", "For instance"}, name
        members = make_reference.members(thing) if inspect.isclass(thing) else ()
        for each in parts, *(make_reference.sections(member) for _, member in members):
            exec(each.get("Example", ""), {"qeed_lab": qeed_lab, "np": np})
            compile(each.get("For instance", ""), name, "exec")
