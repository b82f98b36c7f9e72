"""How long calls say how far they are."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how many parts are finished, and how many there are."""


def silent(doing: str, done: int, total: int) -> None:
    """The Progress of a caller that gave none."""
