"""Names that are imported at first use, because QCoDeS and JAX take seconds to load."""

import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from importlib import import_module
from importlib.util import resolve_name
from typing import Any

from qeed_lab.interrupts import interruptible


def exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the module in it that holds each name.

    A leading dot goes up to the package above.
    """

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = resolve_name(f".{homes[name]}", package)
        # An import runs callbacks that swallow a Ctrl-C, and the script would then go on to play.
        with nullcontext() if home in sys.modules else interruptible():
            return getattr(import_module(home), name)

    return get, lambda: sorted(homes)
