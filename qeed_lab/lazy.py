"""Names that are imported at first use, because QCoDeS and JAX take seconds to load."""

import ast
import sys
from collections.abc import Callable, Collection
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from qeed_lab.interrupts import interruptible


def exports(
    package: str, file: str, needing_extras: Collection[str] = ()
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, from its `import name as name` lines.

    Those stand under `if TYPE_CHECKING`, so type checkers read the same list.
    """
    homes = {
        each.name: node.module
        for node in ast.walk(ast.parse(Path(file).read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module
        for each in node.names
        if each.asname and not each.name.startswith("_")
    }

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        # An import runs callbacks that swallow a Ctrl-C, and the script would then go on to play.
        with nullcontext() if homes[name] in sys.modules else interruptible():
            return getattr(import_module(homes[name]), name)

    return get, lambda: sorted(homes), sorted(homes.keys() - needing_extras)
