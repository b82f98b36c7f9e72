"""Double precision and the CPU for our own JAX calls, leaving the user's process as it was."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

import jax
import numpy as np

P = ParamSpec("P")


@contextmanager
def kernel_settings() -> Iterator[None]:
    """The kernels work on small tiles, which a GPU is slower at. A user's own choice stands."""
    has_cpu = "cpu" in (jax.config.values["jax_platforms"] or "cpu")
    device = jax.config.values["jax_default_device"] or ("cpu" if has_cpu else None)
    with jax.enable_x64(True), jax.default_device(device):
        yield


def in_double_precision(function: Callable[P, Any]) -> Callable[P, Any]:
    """Run `function` with 64-bit JAX, and hand its results back as NumPy arrays."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> Any:
        with kernel_settings():
            return jax.tree.map(np.asarray, function(*args, **kwargs))

    return wrapped
