"""From every reading of every shot to a measurement's result: states, decoding, post-selection."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.schedule import Decoding, Reading, result_name
from qeed_lab.device.readout_tone import Discriminator
from qeed_lab.instruments.outcomes import tallied
from qeed_lab.instruments.readings import Checked, counted

UNTOLD = -1
"""The state of a signal for which there is no discriminator."""
Key = tuple[str, str]


def needs_every_shot(readings: Sequence[Reading], decodings: Iterable[Sequence[Decoding]]) -> bool:
    is_one = len({(each.name, each.trigger) for each in readings}) <= 1
    return not is_one or any(each.keep is not None for each in readings) or any(decodings)


def sorted_out(
    raw: NDArray[Any],
    readings: Sequence[Reading],
    qubits: Sequence[str],
    discriminators: Mapping[Key, Discriminator],
    decodings: Sequence[Sequence[Decoding]],
    *,
    as_read: bool,
) -> Checked:
    """`raw` holds signals or states, shaped (points, shots, readings). Nothing here refuses data.

    With `as_read`, the result is neither discriminated, decoded nor selected.
    """
    keys, states, by_shot = [each.key for each in readings], raw, {}
    if raw.dtype.kind == "c":
        by_shot["all_signals"] = (
            raw.astype(np.complex64) if raw.imag.any() else raw.real.astype("f4")
        )
        states = np.full(raw.shape, UNTOLD, np.int8)
        for k, key in enumerate(keys):
            if key in discriminators:
                states[..., k] = discriminators[key].states(raw[..., k])
    by_shot["all_states"] = states
    result = [keys.index((result_name(readings), qubit)) for qubit in qubits]
    if as_read:
        return summed(raw[..., result], None)._replace(by_shot=by_shot)
    keep = {
        k: each.keep
        for k, each in enumerate(readings)
        if each.keep is not None and states[0, 0, k] != UNTOLD
    }
    if keep:
        by_shot["kept"] = kept_by(states, keep)
    shots = states[..., result]
    for point, entries in enumerate(decodings):
        for qubit, own, flipped in entries:
            if qubit in qubits:
                parts = states[point][:, [keys.index(key) for key in own]]
                odd = ((parts > 0).sum(axis=1) + flipped) % 2
                shots[point, :, qubits.index(qubit)] = UNTOLD if parts.min() < 0 else odd
    told = (discriminators.get(keys[k]) for k in result)
    levels = [len(each.centres) if each else 2 for each in told]
    if shots.min() < 0:
        # Without states there is nothing to decode, and the last signal is another qubit's.
        decoded = {each.qubit for entries in decodings for each in entries}
        shots = np.where([qubit in decoded for qubit in qubits], np.nan, raw[..., result])
    return summed(shots, by_shot.get("kept"), levels)._replace(by_shot=by_shot)


def kept_by(states: NDArray[Any], keep: Mapping[int, int]) -> NDArray[np.bool_]:
    """Whether in each shot the readings at these places gave these states."""
    return np.asarray((states[..., list(keep)] == list(keep.values())).all(axis=-1))


def summed(shots: NDArray[Any], kept: NDArray[Any] | None, levels: Sequence[int] = ()) -> Checked:
    """The counts or mean signals of the kept shots. A point with none has 0 counts, or NaN."""
    kept = np.ones(shots.shape[:2], bool) if kept is None else kept
    if shots.dtype.kind in "fc":
        with np.errstate(invalid="ignore"):
            total = shots.sum(axis=1, where=kept[..., None], dtype=complex)
            return Checked(total / kept.sum(axis=1)[:, None], shots.astype(complex))
    most = np.maximum(shots.max(axis=(0, 1), initial=0) + 1, levels or 2).tolist()
    outcomes = tallied(np.nonzero(kept)[0], shots[kept], len(shots), most)
    return counted(outcomes)._replace(single_shots=shots)
