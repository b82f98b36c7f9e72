"""Which qubits have to be simulated together, window by window."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qeed_lab.device.couplers import CouplerLines

Rest = tuple[float, float] | None
"""A coupling's steady g or J and its second qubit's shift, or None if it has to move quanta."""


class Job(NamedTuple):
    """Members with those of a block side by side. Of `kept`, the result is right."""

    members: tuple[str, ...]
    driven: tuple[str, ...]
    kept: tuple[str, ...]
    couplings: tuple[tuple[int, Rest], ...]
    """Those that touch a driven member, each by its number."""
    vectors: int = 0
    """The most state vectors that stand in for the density matrix, if any do."""

    def size(self, levels: Mapping[str, int]) -> int:
        """The entries of its density matrix, or of one state vector."""
        squared = () if self.vectors else self.driven
        return math.prod(levels[name] ** (1 + (name in squared)) for name in self.members)


class Graph:
    """The chip in one kind of window: who is `driven`, and what each coupling `rests` at."""

    def __init__(
        self, couplers: Sequence[CouplerLines], driven: Collection[str], rests: Sequence[Rest]
    ) -> None:
        self._couplers, self._rests = couplers, rests
        self._touching: dict[str, list[int]] = defaultdict(list)
        for number, coupler in enumerate(couplers):
            for name in coupler.qubits:
                self._touching[name].append(number)
        hopping = [c.qubits for c, rest in zip(couplers, rests, strict=True) if rest is None]
        self.driven = {*driven, *(name for pair in hopping for name in pair)}

    def block(self, qubit: str) -> list[str]:
        """Those that it can pass quanta to."""
        return self._reach([qubit], lambda number, _: self._rests[number] is None)

    def component(self, qubit: str) -> list[str]:
        """All driven qubits that couplings between driven qubits lead to."""
        return self._reach([qubit], lambda n, _: self.driven >= set(self._couplers[n].qubits))

    def causes(self, qubits: Iterable[str]) -> list[str]:
        """These, and all that can affect them: nothing affects a qubit that is not driven."""
        return self._reach(qubits, lambda _, name: name in self.driven)

    def linked(self, qubit: str, among: Collection[str]) -> list[str]:
        """Those `among` some qubits whose outcomes can be correlated with this one's."""

        def links(number: int, _: str) -> bool:
            pair = set(self._couplers[number].qubits)
            return pair <= set(among) and bool(pair & self.driven)

        return self._reach([qubit], links)

    def job(self, kept: Iterable[str]) -> Job:
        """For these qubits, with their neighbours' blocks and nothing further."""
        kept = sorted(kept)
        near = [n for k in kept if k in self.driven for n in self._touching[k]]
        names = sorted({*kept, *(name for n in near for name in self._couplers[n].qubits)})
        members = tuple(dict.fromkeys(each for name in names for each in self.block(name)))
        driven = tuple(name for name in members if name in self.driven)
        numbers = sorted({number for name in driven for number in self._touching[name]})
        return Job(members, driven, tuple(kept), tuple((n, self._rests[n]) for n in numbers))

    def around(self, qubits: Sequence[str]) -> list[str]:
        """These, and the blocks of their driven neighbours."""
        return list(self.job(qubits).driven)

    def _reach(self, starts: Iterable[str], leads_on: Callable[[int, str], bool]) -> list[str]:
        found = list(starts)
        for name in found:
            for number in self._touching[name]:
                if leads_on(number, name):
                    found += [each for each in self._couplers[number].qubits if each not in found]
        return sorted(found)


def alike(keys: Iterable[tuple]) -> dict[tuple, np.ndarray]:
    """The places of each distinct key."""
    places = defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return {key: np.array(own) for key, own in places.items()}
