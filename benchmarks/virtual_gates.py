"""Random maps and sequences on two AWGs: the volts at the sample against a calculation made here.

python benchmarks/virtual_gates.py [TRIALS]
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import scratch_folder
from scipy.signal import lfilter

import qeed_lab
from qeed_lab import InputError, Sequence

# Every time is a multiple of this, which is whole samples at each rate.
STEP = 20e-9
# Those of the leader and of the follower. Either is at least twice the other, or they are equal.
RATES = (1e9, 2.5e8), (1e9, 1e9), (1e8, 3.5e8), (1.2e9, 5e8), (2.5e8, 1e9)
CONNECTORS = ("awg", 3), ("awg", 4), ("gates", 1), ("gates", 2), ("gates", 3), ("gates", 4)
LEVEL, BUMP, FULL_SCALE = 0.025, 0.01, 2.0


class Lab:
    """A random station. Port k is `Pk`, and row k of the matrix is `vPk`."""

    def __init__(self, random: np.random.Generator) -> None:
        self.rates = dict(zip(("awg", "gates"), RATES[random.integers(len(RATES))], strict=True))
        self.clock = min(self.rates, key=self.rates.__getitem__)
        is_aligned = len(set(self.rates.values())) == 1
        self.latency = 1e-9 * (
            300 + (random.integers(300) if is_aligned else 300 * random.random())
        )
        size = int(random.integers(3, 7))
        self.connectors = CONNECTORS[:size]
        apart = np.abs(np.subtract.outer(range(size), range(size)))
        self.matrix = np.where(apart, random.uniform(-0.1, 0.4, apart.shape) * 0.5**apart * 2, 1)
        self.matrix *= (random.random(apart.shape) < 0.8) | (apart == 0)
        self.decibels = random.uniform(26, 30, size)
        self.tees = 10 ** random.uniform(-4, -1.5, size) * (random.random(size) < 0.7)
        self.idle = random.uniform(-0.005, 0.005, size) * (self.tees == 0)

    def file(self) -> Path:
        def part(kind: str, **init: Any) -> dict[str, Any]:
            return {"type": f"qeed_lab.{kind}", "init": init}

        line = {"frequency": "5.01 GHz", "lo_frequency": "5 GHz", "rabi_per_volt": "100 MHz/V"}
        wide = {n: {"amplitude": 2 * FULL_SCALE} for n in range(1, 5)}
        follows = {"trigger": "go", "trigger_latency": self.latency, "reference_clock": "external"}
        truth = {"model": "AWG5014C", "trigger_channel": 2, "trigger_latency": self.latency}
        parts = {
            name: part("instruments.TektronixAWG5014C", sample_rate=rate, channels=wide, **more)
            | {"address": f"served-by:{where}"}
            for (name, rate), more, where in zip(
                self.rates.items(), ({}, follows), ("sim", "sim.gates"), strict=True
            )
        }
        for k, (awg, channel) in enumerate(self.connectors):
            parts[f"P{k}"] = part(
                "instruments.BasebandPort",
                awg=awg,
                channel=channel,
                max_voltage=FULL_SCALE,
                attenuation=f"{self.decibels[k]} dB",
                bias_tee=self.tees[k] or None,
                idle_voltage=self.idle[k],
            )
        rows = {
            f"vP{i}": {f"P{k}": share for k, share in enumerate(row) if share}
            for i, row in enumerate(self.matrix.tolist())
        }
        parts |= {
            "virtual": part("instruments.VirtualGates", matrix=rows),
            "go": part("instruments.MarkerPort", awg="awg", channel=2),
            "q0": part("instruments.Qubit", awg="awg", max_voltage=1, reset_time="2 us", **line),
            "readout": part("simulator.SimulatedReadout", bench="sim", awg="awg"),
            "sim": part(
                "simulator.SimulatedBench",
                awg="AWG5014C",
                followers={"gates": truth},
                qubits={"q0": line},
            ),
        }
        path = Path("virtual_gates.yaml")
        path.write_text(json.dumps({"instruments": parts}))
        return path


def _ramp(rise: float, start: float, length: float, times: np.ndarray) -> np.ndarray:
    return rise * np.clip((times - start) / (length or 1e-18), 0, 1)


def _bump(volts: float, start: float, length: float, rate: float, times: np.ndarray) -> np.ndarray:
    """The mean of a raised cosine over the sample around each time."""
    shares = (times - start) / length
    mean = (1 - np.cos(2 * np.pi * shares) * np.sinc(1 / (length * rate))) / 2
    return np.where((shares > 0) & (shares < 1), volts * mean, 0)


class Shot:
    """Builds a shot, and beside it what each virtual gate should feel as a function of time."""

    def __init__(self, lab: Lab, random: np.random.Generator) -> None:
        self._lab, self._random, self.now = lab, random, 0.0
        self._parts: list[tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]] = []
        # By source: what each virtual gate feels of it, and its level.
        self._felt = {f"vP{k}": row for k, row in enumerate(np.eye(len(lab.idle)))}
        self._levels = dict(zip(self._felt, lab.matrix @ lab.idle, strict=True))
        direct = next(k for k, (awg, _) in enumerate(lab.connectors) if awg == lab.clock)
        self._felt[f"P{direct}"] = lab.matrix[:, direct]
        self._levels[f"P{direct}"] = lab.idle[direct]
        self.steps = Sequence()
        for _ in range(5):
            sources = random.permutation(list(self._felt))[: random.integers(1, 4)].tolist()
            branches, ends = zip(*map(self._branch, sources), strict=True)
            wait = STEP * int(random.integers(random.choice([1, 10, 300])))
            self.steps, self.now = self.steps.parallel(*branches).delay(wait), max(ends) + wait
        self.steps = self.steps.measure()

    def _branch(self, source: str) -> tuple[Sequence, float]:
        random, felt = self._random, self._felt[source]
        late, time = STEP * int(random.integers(4)), STEP * int(random.integers(5, 20))
        steps, start = Sequence().delay(late), self.now + late
        if random.random() < 0.3:
            volts = random.uniform(-BUMP, BUMP)
            shape = partial(_bump, volts, start, time, self._lab.rates[self._lab.clock])
            steps = steps.play("cosine", port=source, amplitude=volts, duration=time)
        else:
            volts, time = random.uniform(-LEVEL, LEVEL), time * int(random.integers(2))
            shape = partial(_ramp, volts - self._levels[source], start, time)
            steps, self._levels[source] = steps.level(volts, port=source, ramp=time), volts
        self._parts.append((felt, shape))
        return steps, start + time

    def ideal(self, times: np.ndarray) -> np.ndarray:
        idle = (self._lab.matrix @ self._lab.idle)[:, None]
        return idle + sum(np.outer(felt, shape(times)) for felt, shape in self._parts)


def at_sample(volts: np.ndarray, decibels: float, tee: float, rate: float) -> np.ndarray:
    """In the middle of each sample, behind a capacitor that begins empty and an attenuator."""
    if tee:
        left = np.exp(-1 / (tee * rate))
        volts = (volts - lfilter([0, 1 - left], [1, -left], volts)) * np.sqrt(left)
    return volts * 10 ** (-decibels / 20)


def _decoded(segments: Any, channel: int, part: str = "volts") -> np.ndarray:
    return np.concatenate([np.tile(getattr(s.traces[channel], part), s.repeats) for s in segments])


def _rises(segments: Any, channel: int) -> np.ndarray:
    high = _decoded(segments, channel, "markers") & 1
    return np.flatnonzero(np.diff(np.r_[0, high].astype(int)) > 0)


class Trial(NamedTuple):
    miss: float
    """The worst of any virtual gate, as a share of the largest voltage that any was to feel."""
    keeps_limit: bool
    """Whether a limit just under a port's highest output was refused, and one just over taken."""


def trial(seed: int) -> Trial | None:
    """None if the sequence was refused as too high for the AWGs."""
    random = np.random.default_rng(seed)
    lab = Lab(random)
    shots = [Shot(lab, random) for _ in range(3)]
    sequence = Sequence().sweep(k=range(3)).choose("$k", [shot.steps for shot in shots])
    with qeed_lab.open_station(lab.file()) as station:
        try:
            qeed_lab.upload(sequence, station, start=True)
        except InputError as error:
            if "max_voltage" in str(error) or "full scale" in str(error):
                return None
            raise
        leader = station.sim.emulator.playback().loop
        follower = station.sim.gates.emulator.playback(assume_triggers=True).loop
        miss, peaks = _compared(lab, shots, leader, follower)
        tried = int(np.argmax(peaks))
        refusals = [_refusal(sequence, station, tried, peaks[tried] * k) for k in (0.998, 1.002)]
    return Trial(miss, f"would take P{tried} to" in refusals[0] and not refusals[1])


def _refusal(sequence: Sequence, station: Any, port: int, limit: float) -> str:
    station.components[f"P{port}"].max_voltage(limit)
    try:
        qeed_lab.compile_sequence(sequence, station)
    except InputError as error:
        return str(error)
    return ""


def _compared(lab: Lab, shots: list[Shot], leader: Any, follower: Any) -> tuple[float, list[float]]:
    """The follower's shots are joined with their waits, so that any charge is carried over."""
    rates = lab.rates
    triggers, readings = (_rises(leader, channel) / rates["awg"] for channel in (2, 1))
    firsts = [k for k, segment in enumerate(follower) if segment.waiting is not None]
    assert len(triggers) == len(readings) == len(firsts) == len(shots)
    gaps = np.diff(triggers, append=len(_decoded(leader, 1)) / rates["awg"] + triggers[0])
    lengths = np.rint(gaps * rates["gates"]).astype(int)
    outputs = []
    for awg, channel in lab.connectors:
        if awg == "awg":
            outputs.append(_decoded(leader, channel))
            continue
        rest = follower[0].waiting[channel]
        own = (follower[a:b] for a, b in zip(firsts, [*firsts[1:], None], strict=True))
        parts = zip((_decoded(each, channel) for each in own), lengths, strict=True)
        outputs.append(np.concatenate([np.r_[v, np.full(n - len(v), rest)] for v, n in parts]))
    lines = zip(outputs, lab.decibels, lab.tees, lab.connectors, strict=True)
    arrived = [at_sample(volts, loss, tee, rates[awg]) for volts, loss, tee, (awg, _) in lines]
    worst = largest = 0.0
    for k, shot in enumerate(shots):
        # When sample 0 of each AWG's joined output would have begun.
        zero = {"awg": 0, "gates": triggers[k] + lab.latency - lengths[:k].sum() / rates["gates"]}
        rate, begins = rates[lab.clock], readings[k] - shot.now
        begins = zero[lab.clock] + np.floor((begins - zero[lab.clock]) * rate + 0.5 + 1e-6) / rate
        times = (np.arange(round(shot.now * rate)) + 0.5) / rate
        ports = [
            volts[((begins + times - zero[awg]) * rates[awg]).astype(int)]
            for volts, (awg, _) in zip(arrived, lab.connectors, strict=True)
        ]
        ideal = shot.ideal(times)
        worst = max(worst, np.abs(lab.matrix @ ports - ideal).max())
        largest = max(largest, np.abs(ideal).max())
    return float(worst / largest), [float(np.abs(volts).max()) for volts in outputs]


if __name__ == "__main__":
    with scratch_folder():
        found = [trial(seed) for seed in range(int((sys.argv[1:] or [200])[0]))]
    played = [each for each in found if each]
    misses = [each.miss for each in played]
    print(
        f"{len(played)} of {len(found)} trials were within the AWGs' range. The worst sample "
        f"misses by {max(misses):.3%}, and the median trial's worst by {np.median(misses):.3%}. "
        f"{sum(each.keeps_limit for each in played)} kept to a limit within 0.2% of their peak."
    )
