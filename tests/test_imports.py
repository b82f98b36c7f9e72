"""No file imports itself by way of others, and no package needs an extra to be imported."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import qeed_lab

PACKAGE = Path(qeed_lab.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(path):
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            home = ".".join(filter(None, [*above, node.module]))
            for alias in node.names:
                yield f"{home}.{alias.name}" if f"{home}.{alias.name}" in MODULES else home


def test_no_import_cycle():
    imports = {name: set(imported_by(path)) & MODULES.keys() for name, path in MODULES.items()}
    TopologicalSorter(imports).prepare()  # raises CycleError, which names the files


@pytest.mark.slow
def test_every_package_gives_all_its_names_without_the_extras():
    extras = ["qblox_instruments", "q1simulator", "zhinst", "quam", "qibolab", "qick", "qm"]
    packages = ["qeed_lab", *(f"qeed_lab.{p.parent.name}" for p in PACKAGE.glob("*/__init__.py"))]
    lines = [f"import sys; sys.modules.update(dict.fromkeys({extras}))"]
    lines += [f"from {package} import *" for package in packages]
    lines += ["print(SimulatedBench.__name__)"]
    done = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True)
    assert done.stdout.strip() == "SimulatedBench", done.stderr
