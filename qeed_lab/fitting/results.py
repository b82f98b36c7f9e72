"""What a fit returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.plots.panels import Panel
from qeed_lab.units import show, show_with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALUES_IN_A_REPR = 4
_BY_CHANCE = 4

Remedy = Literal["", "widen", "narrow"]


@dataclass(frozen=True)
class Estimate:
    """A value in SI units, and one standard deviation."""

    value: float
    error: float
    unit: str = ""

    def __str__(self) -> str:
        if not self.error:  # computed, not measured
            return show(self.value, self.unit, 4)
        return show_with_error(self.value, self.error, self.unit)

    def __repr__(self) -> str:
        return f"<Estimate {self}>"

    def plus(self, number: float) -> "Estimate":
        """Shifted by a number that has no error."""
        return replace(self, value=number + self.value)

    def times(self, factor: float) -> "Estimate":
        """Scaled by a number that has no error."""
        return replace(self, value=factor * self.value, error=abs(factor) * self.error)


def is_outweighed(change: Estimate, known_error: float | None) -> bool:
    """Whether a known value is over twice as fine as a new one, and agrees within three sigma.

    `change` is the distance between the two, with the error of the new one.
    """
    if known_error is None or change.error < 2 * known_error:
        return False
    return abs(change.value) < 3 * (known_error**2 + change.error**2) ** 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Values with a verdict. A fit with a `reason` is rejected, and changes nothing."""

    routine: str = ""
    values: Mapping[str, Estimate] = field(default_factory=dict)
    reason: str = ""
    warnings: tuple[str, ...] = ()
    reduced_chi2: float | None = None
    """None where the data came without errors, so that their scatter had to stand in."""
    covariance: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    panels: tuple[Panel, ...] = field(default=(), repr=False)
    remedy: Remedy = field(default="", repr=False)
    """What a tune-up should do to the sweep of a rejected fit, beside taking more shots."""
    reading: tuple[str, ...] = field(default=(), repr=False)
    """What was taken for the axis and the signal, and what was left out."""
    solution: Any = field(default=None, repr=False)

    @property
    def ok(self) -> bool:
        """Whether it is accepted."""
        return not self.reason

    @property
    def rejection(self) -> Rejection:
        """The reason in its parts. Plain text is a finding, with the cause `OTHER`."""
        return self.reason if isinstance(self.reason, Rejection) else Rejection(self.reason)

    @property
    def cause(self) -> Cause | None:
        """The kind of its rejection, or None if it is accepted."""
        return self.rejection.cause if self.reason else None

    @property
    def advice(self) -> str:
        """What to do about a rejection: its own next step, or else the usual one for its cause."""
        own = self.rejection.next_step.rstrip(".")
        return f"{own}." if own else self.cause.advice if self.cause else ""

    @property
    def finding(self) -> str:
        """The reason without its advice."""
        return self.rejection.finding

    def figure(self) -> "Figure":
        """The data, the fitted model and the residuals, as a matplotlib figure."""
        if not self.panels:
            cause = f": it was rejected for {self.reason}" if self.reason else ""
            raise InputError(f"the fit of {self.routine} has nothing to draw{cause}.")
        from qeed_lab.plots.drawing import figure_of

        return figure_of(self.panels)

    def _repr_png_(self) -> bytes | None:
        from qeed_lab.plots.drawing import png_bytes

        return png_bytes(self.figure()) if self.panels else None

    def __repr__(self) -> str:
        lines = [f"Fit {self.routine}: " + ("accepted" if self.ok else f"rejected, {self.reason}")]
        lines += [f"next: {self.advice}"] if self.reason and self.finding == self.reason else []
        # A rejected fit's numbers would pass for results.
        shown = list(self.values.items())[:_VALUES_IN_A_REPR] if self.ok else []
        lines += [f"{name} = {each}" for name, each in shown]
        if shown and (more := len(self.values) - len(shown)):
            lines.append(f"and {more} more in `values`")
        lines += ["; ".join(self.reading)] if self.reading else []
        lines += [f"warning: {warning}" for warning in self.warnings]
        return "<" + "\n  ".join(lines) + ">"

    def to_data(self) -> dict[str, Any]:
        """Plain data for JSON, with None for any number that is not finite."""
        return {
            "routine": self.routine,
            "ok": self.ok,
            "reason": str(self.reason) or None,
            "advice": self.advice or None,
            "warnings": list(self.warnings),
            "reading": list(self.reading),
            "values": {
                name: {"value": _finite(e.value), "error": _finite(e.error), "unit": e.unit}
                for name, e in self.values.items()
            },
            "reduced_chi2": _finite(self.reduced_chi2),
            "covariance": {
                row: {column: _finite(value) for column, value in columns.items()}
                for row, columns in self.covariance.items()
            },
        }


def not_negative(estimate: Estimate) -> Estimate:
    """For an error rate, whose best fit the noise may put below zero."""
    return replace(estimate, value=max(estimate.value, 0.0))


def at_most(estimate: Estimate, bound: float | None) -> Estimate:
    """The value, or `bound` if it passes that only by chance. Any further, the bound is stale."""
    is_by_chance = bound and 0 < estimate.value - bound < _BY_CHANCE * estimate.error
    return replace(estimate, value=bound) if bound and is_by_chance else estimate


def rejected(fit: Fit, *reasons: str | None) -> Fit:
    """`fit`, rejected for the first of `reasons` that is not empty."""
    return replace(fit, reason=next(filter(None, (*reasons, fit.reason)), ""))


def advised(fit: Fit, advice: str) -> Fit:
    """A rejected `fit`, with `advice` after any next step that it has."""
    own = fit.rejection
    steps = ". ".join(filter(None, (own.next_step.rstrip("."), advice)))
    return replace(fit, reason=Rejection(own.finding.rstrip("."), steps, own.cause))


def joined(fits: list[Fit], titles: list[str]) -> Fit:
    """Several fits as one without values. It is rejected if any of them is."""
    return Fit(
        reason=next(
            (f.rejection.about(title) for f, title in zip(fits, titles, strict=True) if f.reason),
            "",
        ),
        warnings=tuple(dict.fromkeys(warning for each in fits for warning in each.warnings)),
        panels=tuple(
            replace(panel, title=f"{title}. {panel.title}".rstrip(". "))
            for each, title in zip(fits, titles, strict=True)
            for panel in each.panels
        ),
    )


def warned(fit: Fit, *warnings: str | None) -> Fit:
    return replace(fit, warnings=(*fit.warnings, *filter(None, warnings)))


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None
