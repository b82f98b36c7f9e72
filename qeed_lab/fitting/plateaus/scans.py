"""A plateau scan, from a run or from a table, in the form that the model fit takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.setup import QubitSettings
from qeed_lab.dynamics.driven import Drives
from qeed_lab.dynamics.stepping import smooth_drive, steps_for
from qeed_lab.fitting.causes import cut_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.observed import Observed
from qeed_lab.pulses import Pulse

if TYPE_CHECKING:
    from qeed_lab.runs import Measurement

REFERENCE = "none"


class Ruler(NamedTuple):
    """How offsets or scales are shown, so that a plot has its table's own axes."""

    label: str
    unit: str = ""
    factor: float = 1.0
    zero: float = 0.0

    def shown(self, values: np.ndarray) -> np.ndarray:
        return self.zero + self.factor * values


RULERS = Ruler("drive offset", "Hz"), Ruler("amplitude scale")


@dataclass(frozen=True, eq=False)
class Scan:
    """One row for each point. `data` is 1 - F if `drives` have a gate as target, else a readout.

    The first of `pulses` is the one whose plateau is scanned. `qubit` is what the station believed
    at the time, if that is known.
    """

    drives: Drives
    data: Observed
    pulses: dict[str, Pulse]
    names: np.ndarray
    offsets: np.ndarray
    scales: np.ndarray
    durations: np.ndarray
    qubit: QubitSettings | None = None
    common_error: float = 0.0
    """An error in 1 - F that all points share."""
    ends_flipped: bool = False
    """A perfect shot ends in the other state."""
    is_one_pulse: bool = False
    """Each shot is its pulse alone, whose offset and amplitude the model may change."""
    rulers: tuple[Ruler, Ruler] = RULERS

    def __getitem__(self, rows: np.ndarray) -> "Scan":
        keys = "drives", "data", "names", "offsets", "scales", "durations"
        return replace(self, **{key: getattr(self, key)[rows] for key in keys})

    def at(self, row: int, offsets: np.ndarray, scales: np.ndarray) -> "Scan":
        """The pulse of one row at other points, if the scan `is_one_pulse`."""
        offsets, scales = np.broadcast_arrays(offsets, scales)
        copies = self[np.full(len(offsets), row)]
        drives = replace(copies.drives, offsets=offsets, scales=scales)
        return replace(copies, drives=drives, offsets=offsets, scales=scales)

    @property
    def pulse(self) -> Pulse:
        return next(iter(self.pulses.values()))

    @property
    def is_readout(self) -> bool:
        return len(self.drives.target) == 1

    @property
    def has_readout_errors(self) -> bool:
        """Whether it is P1 after a pulse, so that the readout's two levels are its two errors."""
        return self.is_one_pulse and self.is_readout and self.data.is_population

    @property
    def anharmonicity(self) -> float | None:
        return self.qubit.anharmonicity if self.qubit else _anharmonicity_of(self.pulses)


def scan_of_measurement(measurement: "Measurement", rows: np.ndarray | None = None) -> Scan:
    """The model plays each whole shot, so errors in preparation are part of it."""
    from qeed_lab.fitting.facts import ScanPulses
    from qeed_lab.fitting.measured import observed_in  # it loads QCoDeS, which a table is spared

    points = np.arange(len(measurement.readings)) if rows is None else rows
    if not len(points):
        raise Unfittable(cut_short("a scan has no points"))
    setup, columns = measurement.setup, {k: v[points] for k, v in measurement.columns.items()}
    qubit = setup.qubits[measurement.subject]
    scheduler = Scheduler(measurement.sequence, setup, bare=True)
    rate = setup.timings[setup.awg_of(measurement.subject)].sample_rate
    envelopes = [scheduler.envelope(point, measurement.subject) for point in points.tolist()]
    levels = 2 if qubit.anharmonicity is None else 3
    offsets = np.zeros(len(points))
    return Scan(
        Drives(envelopes, offsets, rate, np.eye(1), levels, qubit.if_frequency, held=True),
        observed_in(measurement)[points],
        ScanPulses.of(measurement).pulses,
        columns["pulse"],
        columns["drive_offset"],
        columns["amplitude_scale"],
        np.array([len(envelope) / rate for envelope in envelopes]),
        qubit,
    )


def scan_of_pulses(
    pulses: Mapping[str, Pulse],
    names: np.ndarray,
    offsets: np.ndarray,
    scales: np.ndarray,
    data: Observed,
    *,
    target: np.ndarray | None = None,
    qubit: QubitSettings | None = None,
    rate: float | None = None,
) -> Scan:
    """Each point is one of `pulses` alone, played on state 0 unless there is a `target` gate.

    With `qubit` and `rate`, the model plays the AWG's samples; else the smooth pulse.
    """
    anharmonicity = qubit.anharmonicity if qubit else _anharmonicity_of(pulses)
    fastest = abs(anharmonicity or 0) + float(np.abs(offsets).max())
    # A fidelity is known to more digits than a population.
    fewer = 1024 if target is None else 512
    drives = {
        name: pulse.sample(rate)
        if rate
        else smooth_drive(pulse, max(steps_for(pulse, fastest) // fewer, 1) * 192)
        for name, pulse in pulses.items()
    }
    envelopes = [drives[name] for name in names]
    durations = np.array([pulses[name].duration for name in names])
    played = Drives(
        envelopes,
        offsets,
        np.array(list(map(len, envelopes))) / durations,
        np.eye(1) if target is None else target,
        3 if anharmonicity else 2,
        qubit.if_frequency if qubit else 0.0,
        held=bool(rate),
        scales=scales,
    )
    points = names, offsets, scales, durations
    return Scan(played, data, dict(pulses), *points, qubit, is_one_pulse=True)


def scan_of_fidelities(
    pulse: Pulse,
    offsets: np.ndarray,
    scales: np.ndarray,
    infidelity: Observed,
    qubit: QubitSettings | None = None,
    rate: float | None = None,
) -> Scan:
    points = np.full(len(offsets), pulse.name), offsets, scales, infidelity
    target = pulse.envelope_unitary
    return scan_of_pulses({pulse.name: pulse}, *points, target=target, qubit=qubit, rate=rate)


def _anharmonicity_of(pulses: Mapping[str, Pulse]) -> float | None:
    return next((each.anharmonicity for each in pulses.values() if each.anharmonicity), None)
