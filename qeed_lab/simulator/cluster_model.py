"""The Hamiltonian of some of the bench's qubits, and the controls that reach them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.dynamics.coupled import Coupled, Member
from qeed_lab.dynamics.lindblad import Decay
from qeed_lab.dynamics.tuned import Tuned
from qeed_lab.errors import InputError
from qeed_lab.simulator.arcs import Tuning
from qeed_lab.simulator.clusters import Graph, Job, Rest
from qeed_lab.simulator.feed import Feed
from qeed_lab.simulator.lab_time import Truths
from qeed_lab.simulator.scene import Scene

_MOST_TUNED_LEVELS = 3**5


def model_of(
    scene: Scene,
    job: Job,
    truths: Truths,
    couplers: Sequence[CouplerLines],
    levels: Mapping[str, int],
    windows: np.ndarray,
) -> tuple[Coupled, Feed]:
    """Each member is followed in the frame of its block's first LO."""
    place = {name: k for k, name in enumerate(job.members)}
    own = [(couplers[number], rest) for number, rest in job.couplings]
    hops = [coupler for coupler, rest in own if rest is None]
    is_tuned = scene.tuning.moves(job.members)
    fixed = [coupler for coupler, _ in own if is_tuned and coupler.coupling]
    blocks = Graph([*hops, *fixed], (), [None] * (len(hops) + len(fixed)))
    frames = {name: truths[blocks.block(name)[0]].lo_frequency for name in job.members}
    feed = Feed(scene, truths, frames, job.driven, hops, windows, is_tuned=is_tuned)
    shifts, zz = defaultdict[str, float](float), []
    for coupler, rest in own:
        for name, shift in _shifts_at_rest(coupler, rest):
            shifts[name] += shift
        size = coupler.zz + (rest[0] if rest else 0)
        if size and place.keys() >= set(coupler.qubits):
            zz.append((place[coupler.qubits[0]], place[coupler.qubits[1]], size))
    model = Coupled(
        tuple(
            member_of(truths, n, frames[n] - shifts[n], n in job.driven)._replace(levels=levels[n])
            for n in place
        ),
        tuple(zz),
        tuple((place[c.qubits[0]], place[c.qubits[1]], c.kind == "exchange") for c in hops),
        1 / feed.rate,
    )
    if is_tuned:
        model = _tuned(model, scene.tuning, {name: truths[name] for name in place}, fixed)
    return model, feed


def _tuned(model: Coupled, tuning: Tuning, truths: Truths, fixed: Sequence[CouplerLines]) -> Tuned:
    names = list(truths)
    if model.ladders.size > _MOST_TUNED_LEVELS:
        raise InputError(
            f"the bench follows at most five coupled transmons through a flux pulse, and "
            f"{', '.join(names)} are coupled. Simulate fewer of them."
        )
    members = tuple(
        own._replace(
            detuning=own.detuning - tuning.pushes[name][0],
            anharmonicity=own.anharmonicity - tuning.pushes[name][1],
            bending=tuning.arcs[name].bending if name in tuning.arcs else 0.0,
        )
        for name, own in zip(names, model.members, strict=True)
    )
    pairs = [(names.index(each.qubits[0]), names.index(each.qubits[1])) for each in fixed]
    couplings, zz = [tuning.couplings[each.qubits] for each in fixed], list(model.zz)
    zz += [(*pair, -tuning.zz[each.qubits]) for pair, each in zip(pairs, fixed, strict=True)]
    bare = Coupled(members, tuple(zz), model.hops + tuple((*p, False) for p in pairs), model.step)
    frequencies = tuple(each.frequency for each in truths.values())
    return Tuned(
        model.members, model.zz, model.hops, model.step, bare, tuple(couplings), frequencies
    )


def whole_job(couplers: Sequence[CouplerLines], truths: Truths, qubits: Iterable[str]) -> Job:
    """For these qubits and all that can affect them, with no short cut."""
    graph = Graph(couplers, truths, [(0, 0) if c.kind == "fixed" else None for c in couplers])
    return graph.job(graph.causes(qubits))


def member_of(truths: Truths, name: str, frame: float, is_driven: bool) -> Member:
    truth = truths[name]
    mates = [truths[k] for k in truths if k != name and truths[k].lines == truth.lines]
    decay = Decay.of(truth.t1, truth.t2, truth.thermal_population)
    apart = tuple(each.frequency - truth.frequency for each in mates)
    bend = truth.anharmonicity or 0.0
    return Member(truth.levels, truth.frequency - frame, bend, decay, not is_driven, apart)


def _shifts_at_rest(coupler: CouplerLines, rest: Rest) -> Iterator[tuple[str, float]]:
    """An exchange J lowers both spins by J / 2, which `frequency` includes if J has no line."""
    size, shift = rest or (0, 0)
    included = 0 if coupler.channel else coupler.residual
    yield coupler.qubits[0], (included - size) / 2
    yield coupler.qubits[1], (included - size) / 2 + shift
