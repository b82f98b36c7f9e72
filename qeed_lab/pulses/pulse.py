"""A control pulse: a shape, a duration, and the gate that it is meant to make."""

import math
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainSerializer, PlainValidator, model_serializer, model_validator

from qeed_lab.errors import InputError, located
from qeed_lab.files.schema import Measured, Record, SavedAngle
from qeed_lab.files.tables import write_table
from qeed_lab.files.text import PathLike, write_text
from qeed_lab.files.yaml_text import yaml_text
from qeed_lab.plots.envelopes import envelope_panel
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.rotations import steered_to
from qeed_lab.pulses.shapes import AnyShape, Complexes, Spline, Steps
from qeed_lab.units import ANGLE, ANHARMONICITY, DURATION, NUMBER, RABI, RATE, VOLTAGE, computed

PULSE_FORMAT_VERSION = 3
MAX_PULSE_SAMPLES = 10_000_000

VIRTUAL_Z_COLUMNS = ("z_before_rad", "z_after_rad")

# In rad: a 1 - F of 1e-5.
_LARGEST_MISS = 0.008
_OPTIONAL = ("z_before", "z_after", "pair", "in_volts")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def whole_samples(time: float, rate: float) -> int:
    """The nearest number of samples. Truncating would make 30 ns at 1 GS/s 29."""
    return math.floor(time * rate + 0.5 + 1e-9)


class PairControls(Record):
    """What makes a pulse of 2 g a whole iSWAP between transmons."""

    difference: tuple[float, ...] = Field(min_length=4, max_length=10_000, repr=False)
    """The second qubit's frequency less the first's, in Hz, at even knots of a cubic spline."""
    phases: tuple[SavedAngle, SavedAngle]
    """The z rotation that the gate leaves on each qubit, which the compiler takes out."""


class Pulse(Record):
    """An immutable envelope xi(t) = Omega_x + i Omega_y in Hz. Get one from `load_pulse`.

    Example:
        samples = qeed_lab.load_pulse("R1_pi").rescaled(duration="70 ns").sample("1 GS/s")
    """

    name: str = "pulse"
    """For reports and plots."""
    gate: Annotated[Gate, PlainValidator(Gate.parse), PlainSerializer(str)]
    """The gate that the pulse is meant to make, its phase and its virtual Z included."""
    duration: Annotated[float, Measured(DURATION)]
    """From its start to its end."""
    phase: SavedAngle = 0.0
    """Multiplies the envelope by exp(i phase)."""
    amplitude: Annotated[float, Measured(NUMBER)] = 1.0
    """A factor on the envelope, which fine tuning sets."""
    drag: Annotated[float, Measured(NUMBER)] = 0.0
    """Adds -i drag (d xi / dt) / (2 pi anharmonicity)."""
    anharmonicity: Annotated[float | None, Measured(ANHARMONICITY)] = None
    """Of the transmon that it is for."""
    z_before: SavedAngle = 0.0
    """A virtual rz in rad, which is part of the gate and comes before the envelope."""
    z_after: SavedAngle = 0.0
    """One that comes after it."""
    shape: AnyShape
    """A function of t / T, in rad per T."""
    pair: PairControls | None = None
    """For a shaped iSWAP: the frequency difference during it, and its phases."""
    in_volts: bool = False
    """For a flux CZ: the shape and the envelope are volts on the upper qubit's flux port."""
    designed_for: dict[str, float | str] = Field(default_factory=dict)
    """What the designer was asked, and what it reached."""

    @model_validator(mode="after")
    def _check_drag(self) -> Self:
        if self.drag and self.anharmonicity is None:
            raise InputError("DRAG needs the qubit's anharmonicity. Give one, such as -260 MHz.")
        if self.drag and isinstance(self.shape, Steps):
            raise InputError(
                "DRAG needs a smooth pulse, and this one is made of steps. Leave `drag` out, or "
                "give samples with smooth edges."
            )
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialised: Any) -> Any:
        """Stored values rest on a digest of their gate, which an unused key must not change."""
        data = serialised(self)
        return {key: data[key] for key in data if key not in _OPTIONAL or getattr(self, key)}

    def __hash__(self) -> int:
        # Without the shape, which can hold thousands of points.
        return hash((self.gate.angle, self.duration, self.phase, self.amplitude, self.drag))

    def envelope(self, times: ArrayLike) -> Complexes:
        """xi at `times` in s, with amplitude, phase and DRAG; zero outside the pulse."""
        u = np.asarray(times, dtype=float) / self.duration
        value, slope = self.shape.with_slope(np.clip(u, 0, 1))
        if self.drag and self.anharmonicity:
            value = value - 1j * self.drag * slope / (math.tau * self.anharmonicity * self.duration)
        return np.where(np.abs(u - 0.5) <= 0.5 + 1e-12, self._hertz * value, 0)

    @property
    def _hertz(self) -> complex:
        """The envelope for a shape of 1."""
        unit = 1 if self.in_volts else math.tau * self.duration
        return complex(self.amplitude * np.exp(1j * self.phase) / unit)

    @property
    def virtual_z(self) -> tuple[float, float]:
        """`z_before` and `z_after`."""
        return self.z_before, self.z_after

    @property
    def envelope_unitary(self) -> Complexes:
        """What the envelope alone is meant to do: the gate without its virtual Z."""
        before, after = (Gate((0, 0, 1), -angle).unitary for angle in self.virtual_z)
        return after @ self.gate.unitary @ before

    @cached_property
    def difference(self) -> "Pulse":
        """The frequency difference of a shaped two-qubit gate, as an envelope of its own."""
        if not self.pair:
            raise InputError(f"{self.name} does not shape the frequency difference.")
        knots = math.tau * self.duration * np.array(self.pair.difference)
        shape = Spline.through(np.linspace(0, 1, len(knots)), knots)
        return Pulse(name="difference", gate=Gate.parse("I"), duration=self.duration, shape=shape)

    def for_one_qubit(self) -> "Pulse":
        """Itself, unless it is a shaped two-qubit gate."""
        if self.in_volts:
            raise InputError(
                f"{self.name} is a flux pulse in volts. Play it on `qubits`. "
                "`qeed design CZ` with `--plot` draws such a pulse and its plateau."
            )
        if self.pair:
            raise InputError(
                f"{self.name} is shaped for two qubits, at its own duration. Play it as it is on "
                "`qubits`, or give it to TransmonPair."
            )
        return self

    @cached_property
    def max_rabi(self) -> float:
        """The largest |xi| in Hz, DRAG included."""
        if isinstance(self.shape, Steps):
            return float(np.abs(self._hertz * self.shape.values).max())
        times = np.linspace(0, self.duration, 16 * self.shape.pieces + 1)
        for _ in range(3):
            sizes = np.abs(self.envelope(times))
            best, step = times[np.argmax(sizes)], times[1] - times[0]
            times = np.linspace(max(best - step, 0), min(best + step, self.duration), 65)
        return float(sizes.max())

    @property
    def area(self) -> complex:
        """2 pi times the integral of xi: the rotation angle in rad of a single-axis pulse."""
        return complex(math.tau * self.duration * self._means(1)[0])

    @property
    def summary(self) -> str:
        """`R1_pi: X180 in 50 ns, peak 37.6 MHz`."""
        if self.in_volts:
            sizes = f"{DURATION.show(self.duration)}, peak {VOLTAGE.show(self.max_rabi)}"
            return f"{self.name}: a flux pulse of {sizes}"
        sizes = f"{DURATION.show(self.duration)}, peak {RABI.show(self.max_rabi)}"
        return f"{self.name}: {self.gate} in {sizes}"

    def rescaled(
        self, *, duration: float | str | None = None, max_rabi: float | str | None = None
    ) -> "Pulse":
        """The same gate and the same error curves at another duration, or at another peak."""
        if (duration is None) == (max_rabi is None):
            raise InputError("give either a duration or a max_rabi: each one fixes the other.")
        if not self.in_volts or duration is None:
            self.for_one_qubit()
        if duration is not None:
            return self.changed(duration=duration)
        with located("max_rabi"):
            peak = RABI.parse(max_rabi)
            pulse = self
            for _ in range(200):  # DRAG grows faster than the rest, so one step is not exact
                ratio = pulse.max_rabi / peak
                if abs(ratio - 1) < 1e-12:
                    break
                pulse = pulse.changed(duration=pulse.duration * ratio ** (0.7 if self.drag else 1))
        return pulse

    def with_phase(self, phase: float | str) -> "Pulse":
        """xi times exp(i phase). The gate turns along: 90 deg makes Y of X."""
        with located("phase"):
            turn = ANGLE.parse(phase)
        with computed():
            return self.changed(phase=self.phase + turn, gate=self.gate.with_phase(turn))

    def with_drag(self, drag: float, anharmonicity: float | str | None = None) -> "Pulse":
        """xi - i drag (d xi / dt) / (2 pi anharmonicity), in place of any DRAG so far."""
        known = self.anharmonicity if anharmonicity is None else anharmonicity
        return self.changed(drag=drag, anharmonicity=known)

    def on_grid(self, rate: float | str) -> "Pulse":
        """The pulse rescaled to the nearest whole number of samples, as it is really played."""
        with located("rate"):
            rate = RATE.parse(rate)
        count = whole_samples(self.duration, rate)
        if not 1 <= count <= MAX_PULSE_SAMPLES:
            raise InputError(
                f"{self.name} lasts {DURATION.show(self.duration)}, which is {count:,} samples at "
                f"{RATE.show(rate)}; 1 to {MAX_PULSE_SAMPLES:,} are possible. Change either."
            )
        if math.isclose(count / rate, self.duration, rel_tol=1e-12):
            return self
        return self.changed(duration=count / rate)

    def sample(self, rate: float | str) -> Complexes:
        """xi in Hz for each sample of `on_grid(rate)`.

        A sample is the envelope's mean over its interval, so the area is exact at any rate. For
        steps about several axes, the phases are then trimmed so that the rotation is exact instead.
        """
        return _samples(self, rate).copy()

    def _means(self, count: int) -> Complexes:
        if isinstance(self.shape, Steps):
            return self._hertz * self.shape.means(count)
        parts = math.ceil(self.shape.pieces / count)
        middles = np.arange(count * parts) + 0.5
        step = self.duration / len(middles)
        total = np.zeros(len(middles), dtype=complex)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            total += weight / 2 * self.envelope((middles + node / 2) * step)
        return total.reshape(count, parts).mean(axis=1)

    def _repr_png_(self) -> bytes:
        from qeed_lab.plots.drawing import figure_of, png_bytes

        return png_bytes(figure_of([envelope_panel({self.name: self}, str(self.gate))]))

    def to_data(self) -> dict[str, Any]:
        """The contents of this pulse's YAML file."""
        fields = self.model_dump(mode="json", exclude_none=True)
        return {"format_version": PULSE_FORMAT_VERSION, **fields}

    def save(self, path: PathLike, *, rate: float | str | None = None) -> Path:
        """Write the pulse whole as .yaml, or its samples at `rate` as .csv."""
        suffix = Path(path).suffix.lower()
        if suffix in (".yaml", ".yml") and rate is None:
            return write_text(path, yaml_text(self.to_data()))
        if suffix != ".csv" or rate is None:
            raise InputError(f"{path}: samples go to .csv, with a rate; a whole pulse to .yaml.")
        samples = self.sample(rate)
        times = (np.arange(len(samples)) + 0.5) / RATE.parse(rate)
        columns = {"time_s": times, "omega_x_Hz": samples.real, "omega_y_Hz": samples.imag}
        if self.in_volts:
            columns = {"time_s": times, "flux_V": samples.real}
        if any(self.virtual_z):
            columns |= dict(
                zip(VIRTUAL_Z_COLUMNS, np.outer(self.virtual_z, np.ones(len(times))), strict=True)
            )
        if self.pair:
            columns["difference_Hz"] = self.difference.sample(rate).real
            for name, phase in zip(("first", "second"), self.pair.phases, strict=True):
                columns[f"phase_{name}_rad"] = np.full(len(times), phase)
        return write_table(path, columns)


@lru_cache(maxsize=128)
def _samples(pulse: Pulse, rate: float | str) -> Complexes:
    played = pulse.on_grid(rate)
    count, shape = whole_samples(played.duration, RATE.parse(rate)), played.shape
    if not isinstance(shape, Steps) or not (any(shape.y) or shape.ramps):
        return played._means(count)
    # Rotations about two axes do not commute, so a mean across an edge adds one about z.
    turns, miss = steered_to(shape.unitary, shape.means(count) / count)
    if miss > _LARGEST_MISS:
        raise InputError(
            f"{count:,} samples are too few to make the rotation of {pulse.name}'s steps. Use a "
            "longer pulse or a higher sample rate."
        )
    return played._hertz * count * turns
