"""How long calls say how far they are."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from qeed_lab.errors import InputError, quoted

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how many parts are finished, and how many there are."""


def silent(doing: str, done: int, total: int) -> None:
    """The Progress of a caller that gave none."""


def doing(routine: str, qubits: Sequence[str], chip: Collection[str]) -> str:
    """On a chip, with the qubits that it is done to."""
    named = f"{len(qubits)} qubits" if qubits[5:] else ", ".join(qubits)
    return f"{routine} of {named}" if len(chip) > 1 else routine


def as_progress(progress: Progress | bool | None) -> Progress:
    """What a caller's `progress` argument stands for. True is a bar for each stage."""
    if callable(progress):
        return progress
    if progress not in (True, False, None):
        raise InputError(
            f"progress: received {quoted(progress)}, but needs True, or a function of "
            "(doing, done, total)."
        )
    return _Bars() if progress else silent


class _Bars:
    def __init__(self) -> None:
        self._bar: Any = None
        self._last = ("", 0, 0)

    def __call__(self, doing: str, done: int, total: int) -> None:
        # The text bar also works in a notebook, where `tqdm.auto` warns without ipywidgets.
        from tqdm import tqdm

        if (doing, done, total) == self._last:
            return
        if doing != self._last[0] or done < self._last[1]:
            self._close()
        if self._bar is None:
            self._bar = tqdm(desc=doing, total=total, initial=done, miniters=1)
        self._bar.total, self._last = total, (doing, done, total)
        self._bar.update(done - self._bar.n)
        if done >= total:
            self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
