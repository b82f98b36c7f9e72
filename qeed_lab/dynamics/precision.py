"""Double precision around our own JAX calls, leaving the user's process as it was."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import jax
import numpy as np

P = ParamSpec("P")


def in_double_precision(function: Callable[P, Any]) -> Callable[P, Any]:
    """Run `function` with 64-bit JAX, and hand its results back as NumPy arrays."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, function(*args, **kwargs))

    return wrapped
