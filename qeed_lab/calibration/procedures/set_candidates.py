"""The best plain and the best robust gate sets that the ports allow, by the model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qeed_lab.calibration.limits import bandwidth_of, peak_of, peak_rabis
from qeed_lab.calibration.procedures.noise_survey import Noise
from qeed_lab.calibration.routine import Target
from qeed_lab.design import LayerErrors, design_gate_sets, layer_errors
from qeed_lab.errors import InputError
from qeed_lab.fitting.rotations import line_drag
from qeed_lab.progress import Progress
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.pulses.library import plain_pulse
from qeed_lab.pulses.noise import decay_error

# The share of a port's range that new gates take. The rest is for tuning, and a gain that drifts.
_USED = 0.96
# In units of the shortest plain X180. A longer one leaks less, and spares the others on its line.
_PLAIN_DURATIONS = (1.0, 1.1, 1.25, 1.4, 1.6, 2.0, 2.5, 3.2)
# In the same units: those of the robust sets that are tried among gates that stay.
_AMONG_OTHERS = (1.3, 2.0, 2.9)
# Robustness has little to gain where decay is this share of the error. Else it must promise this.
_MOSTLY_DECAY, _WORTH_TRYING = 0.6, 0.9
# Gaussian noise of this share of a range costs about as much as that range's edges do.
_SIGMAS_IN_A_RANGE = 0.75
_USUAL_DRAG = 0.5
# A qubit whose gates stay gains nothing that could pay for its flips. So the designer takes it to
# feel its line this many times as strongly as it does.
_SPARED = 5


@dataclass(frozen=True)
class Candidate:
    """New `sets` by qubit. `errors` are the model's for the whole group, with these in place."""

    sets: Mapping[str, GateSet]
    errors: LayerErrors

    @property
    def duration(self) -> float:
        return next(iter(self.sets.values())).duration


def chip_problem(
    group: Sequence[Target],
) -> tuple[dict[str, dict[str, Any]], dict[tuple[str, str], dict[str, Any]], float]:
    """For `design_gate_sets`: each qubit's options, the couplings among them, and the grid."""
    setup, peaks = group[0].setup, peak_rabis(group)
    options = {
        target.name: {
            "frequency": target.qubit.frequency,
            "anharmonicity": target.qubit.anharmonicity,
            "max_rabi": _USED * peaks[target.name],
            "port": setup.carriers[target.name].port,
            "crosstalk": {
                source: each.share
                for source, each in target.qubit.crosstalk.items()
                if source in peaks and source not in target.qubit.to_cancel
            },
            "rate": target.sample_rate,
            "bandwidth": bandwidth_of(target),
            "t1": target.qubit.t1,
            "noise_spectrum": target.qubit.noise,
        }
        for target in group
    }
    inside = (each for each in setup.couplers.values() if set(each.qubits) <= peaks.keys())
    awgs = {setup.awg_of(name) for name in peaks}
    ticks = math.lcm(*(setup.timings[awg].grid * setup.timebase.per_sample[awg] for awg in awgs))
    couplings: dict[tuple[str, str], dict[str, Any]] = {}
    for each in inside:
        couplings[each.qubits] = {"zz": each.expected_zz}
        if all(
            options[name]["anharmonicity"] and options[name]["frequency"] for name in each.qubits
        ):
            at_rest = each.idle_rabi / 2 if each.kind == "coupler" else 0.0
            stated = (each.coupling or None) if each.kind == "fixed" else at_rest
            couplings[each.qubits]["coupling"] = stated
    return options, couplings, ticks / setup.timebase.rate


class Candidates:
    """`group` act on each other. Only the qubits that have an entry in `noise` get new sets."""

    def __init__(self, group: Sequence[Target], noise: Mapping[str, Noise]) -> None:
        self._setup = setup = group[0].setup
        self._options, self._couplings, self._grid = chip_problem(group)
        # A measurement judges these sets, so they pay for no exchange that is not stated.
        self._options = {name: own | {"pure_zz": True} for name, own in self._options.items()}
        self.limits = peak_rabis([each for each in group if each.name in noise])
        for name in (name for name, limit in self.limits.items() if limit <= 0):
            raise InputError(
                f"the other qubits on {name}'s line leave it no voltage when all are driven. "
                "Leave out `qubit`, so that all of them get new gates."
            )
        # The comparison plays the gates stronger by sqrt(3) sigma of the gain.
        share = _USED / (1 + math.sqrt(3) * max(each.gain for each in noise.values()))
        self._peaks = {name: share * limit for name, limit in self.limits.items()}
        for name, each in noise.items():
            sigma = each.frequency * (_SIGMAS_IN_A_RANGE if each.is_range else 1)
            self._options[name] |= {
                "max_rabi": self._peaks[name],
                "frequency_noise": math.hypot(each.present, sigma) or None,
                "amplitude_noise": each.gain or None,
            }
        # Coupled sets share one clock, so a set that is not to change fixes the duration.
        staying = (k for name in noise for k in setup.neighbours(name) if k not in noise)
        self._fixed = next((s.duration for k in staying if (s := setup.qubits[k].gate_set)), None)

    def plain(self) -> Candidate | None:
        """Cosines of one duration, centred on each qubit's range of ZZ."""
        shortest = 1 / min(
            min(peak, self._options[k]["bandwidth"]) for k, peak in self._peaks.items()
        )
        durations = [self._fixed] if self._fixed else [shortest * k for k in _PLAIN_DURATIONS]
        found = []
        for duration in durations:
            sets = self._cosines(duration)
            while not (self._fixed or self._fit(sets)):  # DRAG may raise the peak
                sets = self._cosines(duration := duration + self._grid)
            found += [self._candidate(sets)] if self._fit(sets) else []
        return min(found, key=lambda each: each.errors.layer, default=None)

    def robust(self, plain: Candidate, progress: Progress) -> Candidate | None:
        """None unless the model promises a layer clearly less error than `plain` has."""
        if self._decay(plain.duration) > _MOSTLY_DECAY * plain.errors.layer:
            return None
        if self._peaks.keys() == self._options.keys():
            sets = design_gate_sets(
                self._options, self._couplings, progress=progress, grid=self._grid
            ).sets
        else:
            shortest = 1 / min(self._peaks.values())
            durations = [self._fixed] if self._fixed else [k * shortest for k in _AMONG_OTHERS]
            sets = self._among_others(durations, progress)
        found = self._candidate(sets)
        return found if found.errors.layer < _WORTH_TRYING * plain.errors.layer else None

    def _among_others(self, durations: list[float], progress: Progress) -> dict[str, GateSet]:
        """For some of the group. A neighbour whose gates stay counts as noise of half its ZZ."""
        new, options = self._peaks.keys(), {}
        inside = {pair: each for pair, each in self._couplings.items() if set(pair) <= new}
        for name, own in self._options.items():
            outside = (
                each["zz"] / 2
                for k, each in self._couplings.items()
                if name in k and k not in inside
            )
            options[name] = own | {
                "rabi_per_volt": 1e8 * (1 if name in new else _SPARED),
                "frequency_noise": math.hypot(own.get("frequency_noise") or 0, *outside),
            }
        designs = (
            design_gate_sets(options, inside, progress=progress, duration=each, grid=self._grid)
            for each in durations
        )
        best = min(designs, key=lambda each: sum(sum(each.errors.gates[k].values()) for k in new))
        return {name: best.sets[name].changed(centre=self._centre(name)) for name in new}

    def _centre(self, name: str) -> float:
        return sum(each["zz"] for pair, each in self._couplings.items() if name in pair) / 2

    def _decay(self, duration: float) -> float:
        """Of a layer: the error that no shape of pulse avoids."""
        qubits = (self._setup.qubits[name] for name in self._options)
        each_alone = sum(decay_error(duration, each.t1, each.noise) for each in qubits)
        return 1.5 * each_alone / (1 + 0.5 ** len(self._options))

    def _fit(self, sets: Mapping[str, GateSet]) -> bool:
        return all(peak_of(own) <= 1.001 * self._peaks[name] for name, own in sets.items())

    def _cosines(self, duration: float) -> dict[str, GateSet]:
        duration = self._grid * math.ceil(duration / self._grid - 1e-6)
        return {name: self._cosine_set(name, duration) for name in self._peaks}

    def _cosine_set(self, name: str, duration: float) -> GateSet:
        qubit = self._setup.qubits[name]
        drag = qubit.drag - line_drag(qubit) or _USUAL_DRAG * bool(qubit.anharmonicity)
        gates = {
            key: plain_pulse("cosine", SET_GATES[key], duration).with_drag(
                drag, qubit.anharmonicity
            )
            for key in ("X90", "X180")
        }
        return GateSet(gates=gates, centre=self._centre(name), design="plain")

    def _candidate(self, sets: Mapping[str, GateSet]) -> Candidate:
        """In the model, cosines of the same duration stand for the gates that do not change."""
        duration = next(iter(sets.values())).duration
        whole = {name: sets.get(name) or self._cosine_set(name, duration) for name in self._options}
        errors = layer_errors(self._options, whole, self._couplings)
        return Candidate(
            {name: self._for_its_line(name, own) for name, own in sets.items()}, errors
        )

    def _for_its_line(self, name: str, own: GateSet) -> GateSet:
        qubit = self._setup.qubits[name]
        if not (slope := line_drag(qubit)):
            return own
        gates = {k: p.with_drag(p.drag + slope, qubit.anharmonicity) for k, p in own.gates.items()}
        return own.changed(gates=gates)
