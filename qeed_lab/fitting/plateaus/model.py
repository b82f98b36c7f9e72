"""The physical model of one or more plateau scans."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from qeed_lab.device.setup import QubitSettings
from qeed_lab.dynamics.driven import Physics
from qeed_lab.errors import InputError, unknown
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.plateaus.scans import Scan
from qeed_lab.fitting.rotations import slow_noise

UNITS = {
    "frequency_offset": "Hz",
    "gain": "",
    "gain_slope": "/Hz",
    "floor": "",
    "duration": "s",
    "anharmonicity": "Hz",
    "line_bandwidth": "Hz",
    "frequency_noise": "Hz",
}
USUALLY_FREE = ("frequency_offset", "gain", "floor")
# What a gain slope is known to be without data: 0.8% a MHz was seen on a chip.
SLOPE_SPREAD = 2e-8

_NOISE_NODES, _NOISE_WEIGHTS = special.roots_hermitenorm(5)
_FASTEST_LINE = 1e11
# Slow noise that is known is modelled from this share of the pulse's peak.
_LEAST_NOISE = 3e-3
# 1 / T1 over the sum of that and the rate of pure dephasing.
_RELAXATION = "relaxation's share of the floor"

Slopes = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class PlateauModel:
    """Offset and gain are counted from what the station believed in the first scan that says.

    The gain is then that at the qubit's frequency, and without a station that at a drive offset
    of 0. The floor is the depolarising error of the first scan's pulse, and grows with a shot's
    length. In a station's shots from single states, relaxation and dephasing share it. Each scan
    of readings has its own readout, which is linear in 1 - P0.

    A slope of the line's response also bends a pulse, as DRAG does; one of a swept source's power
    does not. A station sweeps the IF, so its slope is the line's. `slope_bends` is for tables,
    whose `stated_slope` is "none", "source" or "line" if the user knows.
    """

    scans: Sequence[Scan]
    free: Sequence[str]
    slope_bends: bool = False
    stated_slope: str | None = None
    _last: dict[tuple[float, ...], tuple[np.ndarray, Slopes]] = field(
        default_factory=dict, init=False
    )

    def __post_init__(self) -> None:
        if not self.free:
            raise InputError(f"name the parameters to fit, from: {', '.join(UNITS)}.")
        for name in self.free:
            if name not in UNITS:
                raise unknown("parameter", name, UNITS)
        if self.stated_slope == "none" and "gain_slope" in self.free:
            raise InputError("`slope` is none, but `free` names gain_slope. Leave one out.")
        if "anharmonicity" in self.free and not all(scan.anharmonicity for scan in self.scans):
            raise InputError("to fit the anharmonicity, give a value to start from.")

    @property
    def peak(self) -> float:
        return self.scans[0].pulse.max_rabi

    @cached_property
    def believed(self) -> QubitSettings | None:
        return next((scan.qubit for scan in self.scans if scan.qubit), None)

    @cached_property
    def fixed(self) -> dict[str, float]:
        noise = slow_noise(self.believed) if self.believed else 0.0
        return {
            "frequency_offset": 0.0,
            "gain": 1.0,
            "gain_slope": 0.0,
            "floor": 0.0,
            "duration": self.scans[0].pulse.duration,
            "anharmonicity": self.scans[0].anharmonicity or 0.0,
            "line_bandwidth": (self.believed and self.believed.line_bandwidth) or np.inf,
            "frequency_noise": noise if noise > self.peak * _LEAST_NOISE else 0.0,
        }

    @cached_property
    def data(self) -> Observed:
        return _joined([scan.data for scan in self.scans])

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.concatenate([scan.offsets - self.since(scan)[0] for scan in self.scans])

    @cached_property
    def ranges(self) -> dict[str, Free]:
        """Of every parameter but the readouts'."""
        peak, fixed, offsets = self.peak, self.fixed, self.offsets
        anharmonicity, duration = fixed["anharmonicity"], fixed["duration"]
        bandwidth = min(fixed["line_bandwidth"], 20 * peak)
        reach = offsets.min() - peak / 4, offsets.max() + peak / 4
        # A scan of the amplitude alone hardly sees the offset, so it is taken to be about right.
        near = None if np.ptp(offsets) else (float(offsets[0]), peak / 10)
        steepest = min(4 * SLOPE_SPREAD, 1 / (np.abs(offsets).max() or 1))
        return {
            "frequency_offset": Free(0.0, peak / 20, *reach, near),
            "gain": Free(1.0, 0.05, 0.5, 1.5),
            "gain_slope": Free(0.0, steepest / 10, -steepest, steepest, (0.0, SLOPE_SPREAD)),
            "floor": Free(0.0, 0.01, -0.2, 0.4),
            "duration": Free(duration, duration / 20, duration / 2, duration * 1.5),
            "anharmonicity": Free(
                anharmonicity, abs(anharmonicity) / 5, *sorted(anharmonicity * np.r_[0.25, 4])
            ),
            "line_bandwidth": Free(bandwidth, bandwidth / 2, peak, _FASTEST_LINE),
            "frequency_noise": Free(peak / 50, peak / 50, 0.0, peak / 4),
        }

    def readout_names(self, index: int) -> tuple[str, str]:
        """Of a scan's two readout parameters. Those of the second readout end in `_scan_2`."""
        number = sum(scan.is_readout for scan in self.scans[: index + 1])
        end = f"_scan_{number}" if number > 1 else ""
        if self.scans[index].has_readout_errors:
            return f"readout_error_0{end}", f"readout_error_1{end}"
        return f"signal_offset{end}", f"signal_scale{end}"

    def readout(self, index: int, values: Values) -> tuple[float, float]:
        """A scan's reading in state 0, and what state 1 adds to that."""
        if not self.scans[index].is_readout:
            return 0.0, 1.0
        zero, other = (values[name] for name in self.readout_names(index))
        return zero, 1 - zero - other if self.scans[index].has_readout_errors else other

    def since(self, scan: Scan) -> tuple[float, float]:
        """What turns the offset and the gain into those under a scan's own calibration."""
        if not (scan.qubit and self.believed):
            return 0.0, 1.0
        then, now = scan.qubit, self.believed
        return now.frequency - then.frequency, now.rabi_per_volt / then.rabi_per_volt

    def physics(self, scan: Scan, values: Values) -> Physics:
        values, (shift, factor) = {**self.fixed, **values}, self.since(scan)
        detuning = values["frequency_offset"] + shift
        return Physics(
            detuning,
            values["gain"] * factor,
            values["anharmonicity"],
            1 / values["line_bandwidth"],
            values["gain_slope"],
            values["gain_slope"] if scan.qubit or self.slope_bends else 0.0,
            detuning if self.believed else 0.0,
            values["duration"] / self.fixed["duration"] - 1,
        )

    def solved(self, start: Values, **ranges: Free) -> Solution:
        """The minimum that `start` leads to."""
        free = {name: each for name, each in (self.ranges | ranges).items() if name in self.free}
        for index, scan in enumerate(self.scans):
            if shared := scan.common_error:
                free[_common_name(scan)] = Free(0.0, shared, known=(0.0, shared))
            if "floor" in free and _is_of_whole_shots(scan):
                free[_RELAXATION] = Free(0.5, 0.3, known=(0.5, 0.3))
            for name in self.readout_names(index) if scan.is_readout else ():
                size = float(np.ptp(scan.data.y)) / 20 or 1.0
                # P1 that was scaled by reference points may lie a little outside 0 to 1.
                free[name] = Free(0, size, -0.2, 0.7) if scan.has_readout_errors else Free(0, size)
        free = {k: replace(each, start=start.get(k, each.start)) for k, each in free.items()}
        return solve(self.predict, free, self.data, lambda values: self._evaluate(values)[1])

    def gain_from(self, name: str, plain: Solution) -> float:
        """To first order, how much chi squared a fit would lose if this parameter were freed."""
        trial = {**plain.values, name: self.ranges[name].start}
        predicted, slopes = replace(self, free=[*self.free, name])._evaluate(trial)
        # The readings are even in the noise, so it has no slope at 0 and is no use below it.
        is_noise = name == "frequency_noise"
        first = predicted - plain.fitted if is_noise else slopes[name]
        columns = np.stack([first, *(slopes[k] for k in plain.values)], axis=1)
        columns = columns / plain.noise[:, None]
        columns /= np.linalg.norm(columns, axis=0) + 1e-300
        steps = np.linalg.lstsq(columns, plain.residuals)[0]
        return 0.0 if is_noise and steps[0] <= 0 else float(np.sum((columns @ steps) ** 2))

    def predict(self, values: Values) -> np.ndarray:
        return self._evaluate(values)[0]

    def curve(self, index: int, points: Scan, values: Values) -> np.ndarray:
        """What the scan with this index would have read at other points."""
        return self._one_scan(index, points, {**self.fixed, **values}, ())[0]

    def _evaluate(self, values: Values) -> tuple[np.ndarray, Slopes]:
        if (key := tuple(values.values())) not in self._last:
            every = {**self.fixed, **values}
            parts = [self._one_scan(k, scan, every, self.free) for k, scan in enumerate(self.scans)]
            slopes = {
                name: np.concatenate([own.get(name, np.zeros_like(y)) for y, own in parts])
                for name in values
            }
            self._last.clear()
            self._last[key] = np.concatenate([y for y, _ in parts]), slopes
        return self._last[key]

    def _one_scan(
        self, index: int, scan: Scan, values: Values, free: Sequence[str]
    ) -> tuple[np.ndarray, Slopes]:
        loss, slopes = self._coherent(scan, values, free)
        exposure = scan.durations / self.fixed["duration"]
        kept = 1 - 2 * values["floor"] * exposure
        slopes = {name: slope * kept for name, slope in slopes.items()}
        slopes["floor"] = exposure * (1 - 2 * loss)
        uneven = 0.0 * loss
        if _RELAXATION in values and _is_of_whole_shots(scan):
            uneven, own = self._uneven_decay(scan, values, 1 - 2 * loss)
            slopes |= {name: slopes.get(name, 0) + slope for name, slope in own.items()}
        loss = 0.5 + (loss - 0.5) * kept + uneven
        if scan.common_error:
            loss, slopes[_common_name(scan)] = loss + values[_common_name(scan)], np.ones_like(loss)
        zero, contrast = self.readout(index, values)
        slopes = {name: slope * contrast for name, slope in slopes.items()}
        if scan.is_readout:
            both = (1 - loss, -loss) if scan.has_readout_errors else (np.ones_like(loss), loss)
            slopes |= dict(zip(self.readout_names(index), both, strict=True))
        return zero + contrast * loss, slopes

    def _uneven_decay(
        self, scan: Scan, values: Values, overlap: np.ndarray
    ) -> tuple[np.ndarray, Slopes]:
        """To first order, what relaxation and dephasing take from each shot beyond depolarising.

        It cancels in the mean over six states. A fit weighs them unequally, and would take it for
        a change of gain.
        """
        share, physics = values[_RELAXATION], self.physics(scan, values)
        steps = np.array([[0, 0], [1e-4 * self.peak, 0], [0, 1e-4]])
        detunings, gains = (physics.detuning + steps[:, :1]), physics.gain * (1 + steps[:, 1:])
        height, along_z = scan.drives.exposures(detunings, gains)
        dephased = (overlap * scan.durations - 3 * along_z) / (2 * self.fixed["duration"])
        relaxed = -1.5 * (dephased + height / self.fixed["duration"])
        unit, floor = dephased + share * relaxed, values["floor"]
        return floor * unit[0], {
            "floor": unit[0],
            _RELAXATION: floor * relaxed[0],
            "frequency_offset": floor * (unit[1] - unit[0]) / steps[1, 0],
            "gain": floor * (unit[2] - unit[0]) / (steps[2, 1] * values["gain"]),
        }

    def _coherent(
        self, scan: Scan, values: Values, free: Sequence[str]
    ) -> tuple[np.ndarray, Slopes]:
        physics, width = self.physics(scan, values), values["frequency_noise"]
        nodes = _NOISE_NODES if width else np.zeros(1)
        weights = _NOISE_WEIGHTS / _NOISE_WEIGHTS.sum() if width else np.ones(1)
        shifted = [physics._replace(detuning=physics.detuning + width * node) for node in nodes]
        found = {}
        for name in {"frequency_offset", *free} - {"floor", "frequency_noise"}:
            along = self._direction(scan, values, name)
            found[name] = np.array([scan.drives.loss(each, along) for each in shifted])
        slopes = {name: weights @ each[:, 1] for name, each in found.items()}
        slopes["frequency_noise"] = (weights * nodes) @ found["frequency_offset"][:, 1]
        return weights @ found["frequency_offset"][:, 0], slopes

    def _direction(self, scan: Scan, values: Mapping[str, float], name: str) -> Physics:
        step = 1e-4 * self.ranges[name].scale
        up, down = (self.physics(scan, {**values, name: values[name] + s}) for s in (step, -step))
        return Physics(*np.subtract(up, down) / (2 * step))


def _is_of_whole_shots(scan: Scan) -> bool:
    return scan.is_readout and not scan.is_one_pulse


def _common_name(scan: Scan) -> str:
    """The scans of one benchmarking run share their reference, and so this parameter."""
    return f"the reference's error (+- {scan.common_error:.3g})"


def _joined(parts: Sequence[Observed]) -> Observed:
    y = np.concatenate([part.y for part in parts])
    if len(parts) == 1:
        return parts[0]
    if all(part.shots is not None for part in parts):
        return Observed(y, shots=np.concatenate([part.shots for part in parts]))
    return Observed(y, sigma=np.concatenate([_noise_of(part) for part in parts]))


def _noise_of(part: Observed) -> np.ndarray:
    """Scans are weighed against each other, so one without errors needs them estimated."""
    if part.has_errors or len(part.y) < 5:
        return part.noise(part.y)
    roughness = np.median(np.abs(np.diff(part.y, 4))) / (0.6745 * np.sqrt(70))
    return np.full(len(part.y), max(float(roughness), 1e-9))
