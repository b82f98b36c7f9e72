"""Fitting plateaus from labs' tables, alone or jointly with the scans of runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from qeed_lab.calibration.options import SeveralPulses
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Record
from qeed_lab.files.tables import Table
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.plateaus.fitting import (
    fit_of,
    refined,
    replaces_the_usual,
    searched,
    with_duration,
)
from qeed_lab.fitting.plateaus.scans import Scan
from qeed_lab.fitting.plateaus.search import Minimum
from qeed_lab.fitting.results import Estimate, Fit, advised, rejected, warned
from qeed_lab.pulses import Pulse
from qeed_lab.tables.options import OF_TABLES, TableOptions, applicable
from qeed_lab.tables.plateaus import SIGNS, Read, read_scans

_ON_EVIDENCE = ("floor", "frequency_noise")
# In chi squared: by this much the other sign of detuning must be better to be believed.
_CLEARLY = 16
_POOR_FIT = 1e-3
# The usual advice is for a station's routines.
_ADVICE = {
    Cause.NO_SIGNAL: "Scan further, until the readings change at both ends",
    Cause.MISFIT: "Check that the pulse is the one that was played, and the units of the axes",
}


def _words(value: Any) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) else value


class FreeParameters(Record):
    free: Annotated[tuple[str, ...] | None, BeforeValidator(_words)] = None
    """Those to fit. If none of the usual ones is named, they are fitted beside the usual ones."""


class PlateauOptions(FreeParameters):
    pulse: SeveralPulses = ()
    """The one that was played for all tables, one for each, or those that a column names."""
    detuning_sign: Literal["drive-qubit", "qubit-drive"] | None = None
    slope: Literal["none", "source", "line"] | None = None
    nominal_amplitude: str | float | None = None

    @classmethod
    def beside_others(cls, given: Mapping[str, Any]) -> tuple["PlateauOptions", dict[str, Any]]:
        """These options, and those that every table has."""
        known = applicable(given, [*cls.model_fields, *OF_TABLES], "plateaus")
        others = {name: known.pop(name) for name in OF_TABLES if name in known}
        return cls.checked(known), others

    def fit_table(self, table: Table, layout: TableOptions) -> Fit:
        return self.fit([table], layout)

    def fit(self, sources: Sequence[Scan | Table], layout: TableOptions) -> Fit:
        reads = self._read(sources, layout, SIGNS.get(self.detuning_sign or ""))
        try:
            found = self._searched(scans := _scans(sources, reads))
        except Unfittable as error:
            return _explained(Fit(routine="plateau", reason=error.reason), reads, "")
        why, refusal = "as stated" if self.detuning_sign else "going by its name", None
        is_open = any(each.sign_is_open for each in reads)
        is_poor = found[0].solution.misfit()[1] < _POOR_FIT
        signs = {each.sign for each in reads if each.axis}
        if len(signs) == 1 and not self.detuning_sign and (is_open or is_poor):
            mirrored = self._read(sources, layout, sign := -signs.pop())
            other = self._searched(other_scans := _scans(sources, mirrored))
            one, two = found[0].solution, other[0].solution
            lead = one.excess_over(two) if two.cost < one.cost else -two.excess_over(one)
            if is_open and lead > _CLEARLY:
                found, scans, reads, why = other, other_scans, mirrored, "as the data show"
            elif is_open:
                why = "as the data show" if lead < -_CLEARLY else "which the data cannot confirm"
            elif lead > _CLEARLY and two.misfit()[1] >= _POOR_FIT:
                name = next(key for key, each in SIGNS.items() if each == sign)
                refusal = Rejection(
                    "the model does not describe the data, but does with the axis reversed",
                    f"If the axis or the pulse's Q has the other sign, give `detuning_sign` {name}",
                    cause=Cause.MISFIT,
                )
        found = refined(
            found, scans, () if refusal or replaces_the_usual(self.free) else _ON_EVIDENCE
        )
        return _explained(rejected(fit_of(found, self.free), refusal), reads, why)

    def _searched(self, scans: Sequence[Scan]) -> list[Minimum]:
        found = searched(scans, self.free, self.slope)
        return found if replaces_the_usual(self.free) else with_duration(found, scans)

    def _read(
        self, sources: Sequence[Scan | Table], layout: TableOptions, sign: int | None
    ) -> list[Read]:
        tables = [each for each in sources if isinstance(each, Table)]
        pulses: list[Pulse] = [each for each in self.pulse if each]
        if tables and not pulses:
            raise InputError(
                f"{tables[0].source} does not say which pulse was played. Give the pulse."
            )
        if pulses and not tables:
            raise InputError("give one pulse for all tables, or one for each. A run knows its own.")
        is_paired = len(pulses) == len(tables) and not any(each.find("pulse") for each in tables)
        reads = [
            read_scans(
                table, [pulses[k]] if is_paired else pulses, layout, sign, self.nominal_amplitude
            )
            for k, table in enumerate(tables)
        ]
        centres = {each.centre for each in reads} | {0 for s in sources if isinstance(s, Scan)}
        if len(centres) > 1:
            raise InputError(
                "these scans count their frequencies from different points. Give each table a "
                "column drive_offset, counted from the same frequency."
            )
        return reads


def _scans(sources: Sequence[Scan | Table], reads: Sequence[Read]) -> list[Scan]:
    left = iter(reads)
    return [
        scan
        for each in sources
        for scan in (next(left).scans if isinstance(each, Table) else [each])
    ]


def _explained(fit: Fit, reads: Sequence[Read], why: str) -> Fit:
    """With what was read, and which sign of detuning was taken."""
    reading, values = list[str](), dict(fit.values)
    for each in reads:
        reading += each.reading
        if each.axis and why:
            side, other = ("above", "qubit-drive") if each.sign > 0 else ("below", "drive-qubit")
            sense = (
                "rises with the drive's frequency" if each.sign > 0 else "falls as the drive rises"
            )
            sense = sense if each.centre else f"is positive when the drive is {side} the qubit"
            remedy = (
                "" if why == "as stated" else f". If that is wrong, give `detuning_sign` {other}"
            )
            reading.append(f"{each.axis.header} {sense}, {why}{remedy}")
    if (
        reads
        and fit.cause is Cause.NOT_INFORMATIVE
        and fit.solution
        and fit.solution.misfit()[1] < _POOR_FIT
    ):
        fit = rejected(fit, Rejection(fit.finding, _ADVICE[Cause.MISFIT], fit.rejection.cause))
    if reads and fit.cause in _ADVICE and not fit.rejection.next_step:
        fit = advised(fit, _ADVICE[fit.cause])
    if reads and reads[0].centre and (offset := values.get("frequency_offset")):
        values = {
            "frequency": Estimate(reads[0].centre + offset.value, offset.error, "Hz")
        } | values
    fit = warned(fit, *dict.fromkeys(warning for each in reads for warning in each.warnings))
    return replace(fit, values=values, reading=(*dict.fromkeys(reading), *fit.reading))
