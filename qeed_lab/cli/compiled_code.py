"""JAX's compiled code, kept from one command to the next."""

import os
import platform
import re
import stat
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def keep_compiled_code() -> None:
    """It must come before JAX loads. A folder that others can write to is not used."""
    chosen = os.environ.get("QEED_CACHE")
    if chosen == "off" or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    # A home folder may be shared by computers whose processors cannot run each other's code.
    host = re.sub(r"\W", "_", platform.node())
    folder = Path(chosen or user_cache_path("qeed-lab", appauthor=False)) / f"compiled-{host}"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            return
    except OSError:
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    warnings.showwarning = partial(_drop_damaged, folder, warnings.showwarning)


def _drop_damaged(folder: Path, show: Any, message: Any, *rest: Any, **named: Any) -> None:
    """JAX warns of an entry that it cannot read and compiles again, but writes over no file."""
    if not (damaged := _DAMAGED.match(str(message))):
        show(message, *rest, **named)
        return
    with suppress(OSError):
        for entry in folder.iterdir():
            if entry.name.startswith(f"{damaged[1]}-"):
                entry.unlink()


def _is_private(folder: Path) -> bool:
    """On Windows, the user's own cache folder is private already."""
    if not hasattr(os, "getuid"):
        return True
    found = folder.stat()
    is_open = found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return found.st_uid == os.getuid() and not is_open and os.access(folder, os.W_OK)
