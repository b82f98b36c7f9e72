"""From single shots of known states to a discriminator, its errors and the thermal population."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from qeed_lab.device.readout_tone import Discriminator
from qeed_lab.fitting.causes import ALL_THE_SAME, Cause, Rejection, no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.resonators.cloud_shapes import Rounding, in_third_cloud
from qeed_lab.fitting.results import Estimate, Fit, warned
from qeed_lab.plots.panels import Cloud, Curve, Matrix, Panel, Points

FEWEST_SHOTS = 50
_CLEAR_SIGMAS = 6
_BINS, _FINE_BINS = 60, 2000
# In widths of a cloud. It keeps a threshold from following single shots.
_SMOOTHING = 0.3
# A third state may cost this much of the 0/1 fidelity, which no run of a sane length resolves.
_UNSEEN_LOSS = 1e-4
_LEAST_OF_STATE_2, _GOOD_STATE_2 = 0.4, 0.7
# Nearer than this many widths, a second cloud cannot be told from a skewed one.
_RESOLVED = 2.5
_MOST_DRAWN = 3000
ALIKE = no_signal("both states read alike", "Check X180 and the readout tone, or take more shots")


@dataclass(frozen=True, eq=False)
class Split:
    """Two clouds along the line between them, and the threshold that parts them best.

    A signal s lies at Re(rounding(s) / direction). `width` is the noise's standard deviation
    there. `leaked` marks each state's shots in a third cloud, which `zero` and `one` leave out.
    """

    rounding: Rounding
    leaked: tuple[np.ndarray, np.ndarray]
    direction: complex
    zero: np.ndarray
    one: np.ndarray
    width: float
    threshold: float

    @classmethod
    def of(cls, zero: np.ndarray, one: np.ndarray) -> "Split":
        leaked = in_third_cloud(zero, one)
        rounding = Rounding.of(zero[~leaked[0]], one[~leaked[1]])
        zero, one = rounding(zero[~leaked[0]]), rounding(one[~leaked[1]])
        direction = complex(np.exp(1j * np.angle(_middle(one) - _middle(zero))))
        low, high = (np.real(each / direction).astype(float) for each in (zero, one))
        ends = np.quantile(np.concatenate([low, high]), [0.002, 0.998])
        if not ends[1] > ends[0]:
            raise Unfittable(ALL_THE_SAME)
        # The outer half of each cloud is free of shots that changed their state.
        outer = (
            np.median(low) - np.quantile(low, 0.1587),
            np.quantile(high, 0.8413) - np.median(high),
        )
        width = max(float(np.mean(outer)), 1e-3 * float(np.ptp(ends)))
        edges = np.linspace(ends[0], ends[1], _FINE_BINS + 1)
        lead = np.searchsorted(np.sort(low), edges, "right") / len(low)
        lead = lead - np.searchsorted(np.sort(high), edges, "right") / len(high)
        blur = _SMOOTHING * width / (edges[1] - edges[0])
        lead = ndimage.gaussian_filter1d(lead, min(blur, _FINE_BINS / 8), mode="nearest")
        best = edges[lead >= lead.max() - 1e-9]
        return cls(rounding, leaked, direction, low, high, width, float(best[len(best) // 2]))

    @property
    def fidelity(self) -> Estimate:
        return assignment_fidelity(
            *self.errors(self.zero > self.threshold, self.one <= self.threshold)
        )

    def errors(self, *wrong: np.ndarray) -> list[np.ndarray]:
        """To the wrong ones among `zero` and `one`, it adds each shot in the third cloud."""
        return [np.r_[each, out[out]] for each, out in zip(wrong, self.leaked, strict=True)]

    @property
    def separation(self) -> float:
        """Between the clouds' middles, in widths."""
        return float(np.median(self.one) - np.median(self.zero)) / self.width

    @property
    def separation_with_error(self) -> Estimate:
        shots = min(len(self.zero), len(self.one))
        return Estimate(self.separation, math.sqrt((math.pi + self.separation**2) / shots))


def _middle(cloud: np.ndarray) -> complex:
    """The mean, but for wild shots."""
    far = np.abs(cloud - complex(np.median(cloud.real), np.median(cloud.imag)))
    return complex(cloud[far <= 10 * np.quantile(far, 0.9)].mean())


def assignment_fidelity(wrong_0: np.ndarray, wrong_1: np.ndarray) -> Estimate:
    shares = [(float(each.mean()), len(each)) for each in (wrong_0, wrong_1)]
    variance = sum((p * (1 - p) + 0.5 / n) / n for p, n in shares)
    return Estimate(1 - sum(p for p, _ in shares) / 2, math.sqrt(variance) / 2)


def is_clear(fidelity: Estimate) -> bool:
    return fidelity.value - 0.5 > _CLEAR_SIGMAS * fidelity.error


def fit_clouds(clouds: Sequence[np.ndarray], unit: str = "") -> tuple[Fit, Discriminator | None]:
    """`clouds` holds the signals of each state that was prepared, from state 0 on."""
    if min(map(len, clouds)) < FEWEST_SHOTS:
        raise Unfittable(
            Rejection(
                f"too few shots: it needs {FEWEST_SHOTS} of each state, or more",
                cause=Cause.TOO_SHORT,
            )
        )
    split = Split.of(clouds[0], clouds[1])
    mixture, edges = _mixture(split)
    histogram = _histogram(split, mixture, edges, unit)
    if not is_clear(split.fidelity):
        panels = (*_plane(clouds, None, unit), replace(histogram, marks=()))
        return Fit(
            values={"assignment_fidelity": split.fidelity}, reason=ALIKE, panels=panels
        ), None
    kept = [clouds[state][~split.leaked[state]] for state in (0, 1)]
    rounded = [split.rounding(each) for each in (*kept, *clouds[2:])]
    discriminator, doubt = _two_states(rounded, split, mixture), None
    if len(clouds) > 2:
        discriminator, doubt = _with_state_2(discriminator, rounded, mixture.values["width"])
    discriminator = split.rounding.undone(discriminator)
    confusion = confusion_of(discriminator, clouds)
    wrong = split.errors(discriminator.states(kept[0]) != 0, discriminator.states(kept[1]) == 0)
    leaked = split.leaked if any(each.any() for each in split.leaked) else ()
    values = {
        "assignment_fidelity": assignment_fidelity(*wrong),
        **{f"error_{k}": _share(each.mean(), len(each)) for k, each in enumerate(wrong)},
        **{f"leakage_{k}": _share(each.mean(), len(each)) for k, each in enumerate(leaked)},
        "separation": mixture.derived(lambda v: (v["one"] - v["zero"]) / v["width"]),
        "thermal_population": mixture.estimate("thermal"),
    }
    if len(confusion) > 2:
        values["error_2"] = _share(1 - confusion[2, 2], len(clouds[2]))
    ratio, chance = mixture.misfit()
    is_odd = ratio > 3 and chance < 1e-6
    if is_odd or split.separation < _RESOLVED:
        del values["thermal_population"]
        values["separation"] = split.separation_with_error
    if len(np.unique(np.concatenate(clouds[:2]))) <= len(clouds):  # states, which form no clouds
        values = {k: v for k, v in values.items() if k not in ("separation", "thermal_population")}
    odd = "the clouds are not two Gaussians, so they give no thermal population. Try a weaker tone"
    names = tuple(map(str, range(len(confusion))))
    matrix = Panel("", "state read", "", "state prepared", (Matrix("", names, confusion),))
    fit = Fit(values=values, panels=(*_plane(clouds, discriminator, unit), histogram, matrix))
    third = "some shots form a third cloud, and count as errors. Check X180, or try a weaker tone"
    return warned(fit, doubt, third * bool(leaked), odd * is_odd), discriminator


def confusion_of(discriminator: Discriminator, clouds: Sequence[np.ndarray]) -> np.ndarray:
    count = len(discriminator.centres)
    rows = [np.bincount(discriminator.states(c), minlength=count) / len(c) for c in clouds[:count]]
    return np.array(rows)


def _share(share: float, shots: int) -> Estimate:
    return Estimate(float(share), math.sqrt((share * (1 - share) + 0.5 / shots) / shots))


def _mixture(split: Split) -> tuple[Solution, np.ndarray]:
    """Two Gaussians of one width. A shot that decays in the window lands anywhere between them."""
    zero, one, width = float(np.median(split.zero)), float(np.median(split.one)), split.width
    edges = np.linspace(min(zero, one) - 4 * width, max(zero, one) + 4 * width, _BINS + 1)
    count = int(np.clip(2 * np.ptp(edges) / width, _BINS, 5 * _BINS))
    edges = np.linspace(edges[0], edges[-1], count + 1)

    def model(v: Values) -> np.ndarray:
        low, high = ((edges - v[name]) / v["width"] for name in ("zero", "one"))
        ground, excited = special.ndtr(low), special.ndtr(high)
        areas = [
            z * special.ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(math.tau) for z in (low, high)
        ]
        between = (areas[0] - areas[1]) / max(low[0] - high[0], 1e-6)
        change = np.diff(excited + v["decayed"] * (between - excited) - ground)
        return (np.diff(ground) + np.outer([v["thermal"], 1 - v["missed"]], change)).ravel()

    shots = np.repeat([len(split.zero), len(split.one)], count)
    counts = np.concatenate([np.histogram(each, edges)[0] for each in (split.zero, split.one)])
    free = {
        "zero": Free(zero, width / 10, high=zero + width),
        "one": Free(one, width / 10, low=one - width),
        "width": Free(width, width / 10, width / 10),
        "thermal": Free(0.01, 0.01, 0, 0.5),
        "missed": Free(0.02, 0.01, 0, 1),
        "decayed": Free(0.02, 0.01, 0, 1),
    }
    return solve(model, free, Observed(counts / shots, shots)), edges


def _two_states(clouds: Sequence[np.ndarray], split: Split, mixture: Solution) -> Discriminator:
    """The centres are the clouds' own, and the bias puts the boundary at the threshold."""
    aside = float(np.median((np.concatenate(clouds[:2]) / split.direction).imag))
    zero, one = mixture.values["zero"], mixture.values["one"]
    if not one > zero:
        zero, one = split.threshold - split.width, split.threshold + split.width
    centres = tuple(complex(each, aside) * split.direction for each in (zero, one))
    bias = (split.threshold - one) ** 2 - (split.threshold - zero) ** 2
    return Discriminator(centres=centres, biases=(0.0, bias))


def _with_state_2(
    two: Discriminator, clouds: Sequence[np.ndarray], width: float
) -> tuple[Discriminator, str | None]:
    """Of the ways for state 2 to keep off state 0's shots, the one that tells it best from 1.

    It can give way to both by its bias, or to state 0 alone by moving its centre towards 1's.
    """
    centre, one = _third_centre(two.centres, clouds[2], width), two.centres[1]
    taken = [cloud[two.states(cloud) == 0] for cloud in clouds[:2]]
    best, most, found = two, _LEAST_OF_STATE_2, 0.0
    for part in (1, 0.5, 0.25, 0.1, 0.01) if abs(centre - one) > width / 2 else ():
        for retreat in (0, 1, 2, 4, 8, 16):
            bias = two.biases[1] - part * ((1 - part) * abs(centre - one) ** 2 + retreat * width**2)
            centres = (*two.centres, one + part * (centre - one))
            three = Discriminator(centres=centres, biases=(*two.biases, bias))
            lost, won = (np.sum(three.states(taken[k]) == 2) / len(clouds[k]) for k in (0, 1))
            if (lost - won) / 2 <= _UNSEEN_LOSS:
                mistaken, right = (float(np.mean(three.states(each) == 2)) for each in clouds[1:])
                if right - mistaken > most:
                    best, most, found = three, right - mistaken, right
                break
    if best is not two:
        poor = f"only {found:.0%} of the shots of state 2 read as 2. Check the anharmonicity"
        return best, poor if found < _GOOD_STATE_2 else None
    return two, (
        "state 2 is not told from the others, so the discriminator has two states. Check the "
        "anharmonicity, or move the tone towards state 2's line"
    )


def _third_centre(known: Sequence[complex], cloud: np.ndarray, width: float) -> complex:
    """By expectation and maximisation, since some of these shots are in states 0 and 1."""
    distances = np.abs(cloud[:, None] - np.array(known)).min(axis=1)
    centres = np.array([*known, _middle(cloud[distances >= np.median(distances)])])
    shares = np.array([0.1, 0.1, 0.8])
    for _ in range(30):
        odds = np.log(shares) - np.abs(cloud[:, None] - centres) ** 2 / (2 * width**2)
        belongs = special.softmax(odds, axis=1) + 1e-12
        shares, centres[2] = belongs.mean(axis=0), np.average(cloud, weights=belongs[:, 2])
    return complex(centres[2])


def _histogram(split: Split, mixture: Solution, edges: np.ndarray, unit: str) -> Panel:
    x, series = (edges[1:] + edges[:-1]) / 2, list[Points | Curve]()
    found, fitted = mixture.data.y.reshape(2, -1), mixture.fitted.reshape(2, -1)
    for k, shots in enumerate((len(split.zero), len(split.one))):
        seen = found[k] > 0
        series.append(Points(f"state {k}", x[seen], shots * found[k][seen]))
        series.append(Curve(f"state {k}", x, shots * fitted[k]))
    most = 2 * max(float(each.y.max(initial=1)) for each in series)
    return Panel(
        "",
        "signal, from state 0 towards 1",
        unit,
        "shots",
        tuple(series),
        log_y=True,
        y_range=(0.5, most),
        marks=(split.threshold,),
    )


def _plane(
    clouds: Sequence[np.ndarray], discriminator: Discriminator | None, unit: str
) -> tuple[Panel, ...]:
    """Nothing for a signal with one quadrature."""
    if not any(np.imag(cloud).any() for cloud in clouds):
        return ()
    drawn = [cloud[:: math.ceil(len(cloud) / _MOST_DRAWN)] for cloud in clouds]
    series: list[Cloud | Curve] = [Cloud(f"state {k}", c.real, c.imag) for k, c in enumerate(drawn)]
    if discriminator:
        series += _boundaries(discriminator, np.concatenate(drawn))
    return (Panel("", "I", unit, "Q", tuple(series), unit, is_plane=True),)


def _boundaries(discriminator: Discriminator, shots: np.ndarray) -> list[Curve]:
    """For each two states, the part of the line between them that no third one claims."""
    centres, biases, lines = np.array(discriminator.centres), discriminator.biases, []
    corner = complex(shots.real.min(), shots.imag.min())
    size = complex(np.ptp(shots.real), np.ptp(shots.imag))
    for a, b in [(0, 1), (0, 2), (1, 2)][: 2 * len(centres) - 3]:
        step = centres[b] - centres[a]
        foot = centres[a] + step * (0.5 + (biases[a] - biases[b]) / (2 * abs(step) ** 2))
        line = foot + 1j * step / abs(step) * abs(size) * np.linspace(-1, 1, 1000)
        part = line - corner
        inside = (
            (part.real > 0) & (part.real < size.real) & (part.imag > 0) & (part.imag < size.imag)
        )
        line = line[inside & np.isin(discriminator.states(line), (a, b))]
        lines.append(Curve("boundary", line.real, line.imag, dashed=True))
    return lines
