"""Why a fit is rejected, and what to do about it."""

from enum import Enum
from typing import Self


class Cause(Enum):
    """A kind of rejection: the `heading` of its section in the manual, and the usual `advice`."""

    OUT_OF_REACH = (
        "beyond full scale",
        "Lengthen `gate_duration`, or take attenuation out of the drive line.",
    )
    DRIFT = (
        "drift or a jump",
        "Measure again when the qubit is calm, or take fewer points with more shots each.",
    )
    NO_SIGNAL = (
        "no signal",
        "Check the readout and the cables, run `spectroscopy` and `rabi`, or give more `shots`.",
    )
    INTERRUPTED = "was interrupted", "Run the same command with `--resume`."
    TOO_SHORT = "too short", "Give a larger `span`, or more `points`."
    NOT_INFORMATIVE = (
        "not informative",
        "Give a `span` that reaches past both edges of the plateau, or more `shots`.",
    )
    MISFIT = (
        "does not describe",
        "Look at the residuals: a step is a jump, and a ripple a second line. More shots will not "
        "help. Run the routines that this one rests on again.",
    )
    AT_A_BOUND = (
        "bound of its range",
        "The setting is further off than this routine reaches. Run the whole tune-up.",
    )
    REFUSED = (
        "cannot take the result",
        "If the plot looks right, widen that parameter's `limits` in the station file.",
    )
    UNPLAYABLE = "cannot be played", "Give a shorter `span`, or fewer `points`."
    IMAGE = "the mixer's image", "Run `find_qubit`, which looks on both sides of the LO."
    OTHER = "any other reason", "Look at the plot, and measure again with more `shots`."

    def __init__(self, heading: str, advice: str) -> None:
        self.heading, self.advice = heading, advice


class Rejection(str):
    """A fit's `reason`, which reads as what was found and then the next step.

    Args:
        finding: what is wrong with the data.
        next_step: what to do about it, where that is not the usual advice for the cause.
        cause: what a tune-up goes by when it chooses another attempt.
        is_flat: the data vary by no more than their noise, so that no other model would fit either.

    For instance:
        Fit(reason=Rejection("states 0 and 1 read alike", "Run `rabi`", Cause.NO_SIGNAL))
    """

    finding: str
    next_step: str
    cause: Cause
    is_flat: bool

    def __new__(
        cls, finding: str, next_step: str = "", cause: Cause = Cause.OTHER, *, is_flat: bool = False
    ) -> Self:
        self = super().__new__(cls, f"{finding}. {next_step}" if next_step else finding)
        self.finding, self.next_step, self.cause, self.is_flat = finding, next_step, cause, is_flat
        return self

    def about(self, subject: str) -> "Rejection":
        """The same, for one of several fits that are reported together."""
        return Rejection(f"{subject}: {self.finding}", self.next_step, self.cause)


def no_signal(finding: str, next_step: str = "", *, is_flat: bool = False) -> Rejection:
    return Rejection(f"no signal: {finding}", next_step, Cause.NO_SIGNAL, is_flat=is_flat)


def too_short(finding: str, next_step: str = "") -> Rejection:
    return Rejection(f"too short a sweep: {finding}", next_step, Cause.TOO_SHORT)


def cut_short(finding: str) -> Rejection:
    """For a sweep that would have been long enough, had it not been interrupted."""
    return Rejection(f"too short a sweep: {finding}", cause=Cause.INTERRUPTED)


ALL_THE_SAME = no_signal("every reading is the same", is_flat=True)
