"""What the compiler needs to know of a coupler or an exchange gate between two qubits."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qeed_lab import units
from qeed_lab.device.ports import Channel, OnAwg
from qeed_lab.errors import InputError, located, unknown
from qeed_lab.files.schema import Measured, SavedAngle
from qeed_lab.pulses import Pulse, load_pulse
from qeed_lab.pulses.flux_line import FluxLines
from qeed_lab.pulses.loading import pulse_from_entry
from qeed_lab.pulses.pair_gates import PAIR_GATES, PairGate, pair_gate
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

Volts = Annotated[float, Measured(units.VOLTAGE)]
Hertz = Annotated[float, Measured(units.OFFSET)]


class CouplerLines(FluxLines, OnAwg):
    """Two baseband lines: one sets the coupling, and one moves the second qubit's frequency."""

    qubits: tuple[str, str]
    """The two that it couples."""
    kind: Literal["coupler", "exchange"]
    """A coupler gives g (a1^dag a2 + h.c.), and an exchange gate J (S1 . S2 - 1/4)."""
    channel: Channel
    """The AWG channel that sets the coupling."""
    detuning_channel: Channel
    """The AWG channel that brings the second qubit to the first."""
    detuning_per_volt: Annotated[float, Measured(units.OFFSET_PER_VOLT)]
    """How far that channel moves the second qubit."""
    transfer: tuple[tuple[Volts, Hertz], ...] = ()
    """Points [volts, g or J] of the transfer curve, joined by straight lines."""
    residual: Hertz = 0.0
    """Without `transfer`, the curve is residual exp(volts / e_fold)."""
    e_fold: Volts = 0.0
    """The volts over which that curve grows by e."""
    zz: Hertz = 0.0
    """E11 - E10 - E01 + E00 at rest."""

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if self.qubits[0] == self.qubits[1] or not self.detuning_per_volt:
            raise InputError("a coupler needs two different qubits, and a detuning_per_volt.")
        if bool(self.transfer) == (self.residual > 0 and self.e_fold != 0):
            raise InputError("give either `transfer`, or a positive `residual` with `e_fold`.")
        if self.transfer:
            volts, couplings = np.diff(np.array(self.transfer).T)
            if (
                not len(volts)
                or volts.min() <= 0
                or not (couplings.min() > 0 or couplings.max() < 0)
            ):
                raise InputError(
                    "`transfer` needs two or more points in rising volts, along which the coupling "
                    "only rises or only falls. Keep one branch of the curve."
                )
        return self

    @property
    def rabi_per_coupling(self) -> int:
        """The states 01 and 10 swap at 2 g, or at J."""
        return 2 if self.kind == "coupler" else 1

    def coupling_at(self, volts: Any) -> Any:
        """Beyond its ends, a table keeps its last value."""
        if self.transfer:
            return np.interp(volts, *np.array(self.transfer).T)
        return self.residual * np.exp(volts / self.e_fold)


class CouplerSettings(CouplerLines):
    """What the station believes about the two lines, and the gates that they make."""

    port: str | None = None
    """The coupling's BasebandPort, in place of `channel`, `idle_voltage` and `max_voltage`."""
    detuning_port: str | None = None
    """The BasebandPort that moves the second qubit, in place of `detuning_channel`."""
    max_voltage: Annotated[float, Measured(units.VOLTAGE_SPAN)]
    """No sample on either channel may be further from 0 V."""
    max_rabi: Annotated[float, Measured(units.RABI)]
    """The peak of 2 g or J for gates that are not listed in `gates`."""
    idle_voltage: Volts = 0.0
    """On `channel` between gates. A pulse is added to the coupling there."""
    alignment_time: Annotated[float, Measured(units.DELAY), Field(le=1e-6)] = 2e-9
    """Before a partial swap, a detuning this long turns pending virtual Z into a real one."""
    gates: dict[str, Pulse] = Field(default_factory=dict)
    """Pulses of 2 g or J, by gate name."""
    phases: dict[str, tuple[SavedAngle, SavedAngle, SavedAngle]] = Field(default_factory=dict)
    """By gate: the z rotation that it gives the second qubit before, and each qubit after."""

    @model_validator(mode="before")
    @classmethod
    def _load_gates(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("gates"), dict):
            return data
        gates = {}
        for name, entry in data["gates"].items():
            if (gate := pair_gate(name)) is None:
                raise unknown("two-qubit gate", name, PAIR_GATES)
            with located(f"gates: {name}"):
                gates[gate.name] = pulse_from_entry(gate.rotation, entry, None)
        return {**data, "gates": gates}

    @property
    def idle_rabi(self) -> float:
        return float(self.rabi_per_coupling * self.coupling_at(self.idle_voltage))

    def gate_pulse(self, gate: PairGate) -> Pulse:
        self.check_gate(gate)
        return self.gates.get(gate.name) or load_pulse(gate.usual_pulse, max_rabi=self.max_rabi)

    def check_gate(self, gate: PairGate) -> None:
        own = [
            each.name
            for each in PAIR_GATES.values()
            if each.by_exchange == (self.kind == "exchange")
        ]
        if gate.name not in own:
            raise InputError(f"this {self.kind} makes {' and '.join(own)}, not {gate.name}.")

    def volts_for(self, added_rabi: Reals) -> Reals:
        """The inverse of the transfer curve, for 2 g or J on top of the idle value."""
        wanted = (self.idle_rabi + added_rabi) / self.rabi_per_coupling
        ends = np.array([-self.max_voltage, self.max_voltage])
        (low, high), symbol = sorted(self.coupling_at(ends)), "g" if self.kind == "coupler" else "J"
        slack = 1e-9 * max(abs(low), abs(high))
        if self.kind == "exchange" and wanted.min() < 0:
            raise InputError(
                f"the pulse asks for an exchange of {show(wanted.min(), 'Hz')}, which cannot be "
                "negative. Use R1_5pi_2, or `qeed design sqrt_SWAP`."
            )
        if not low - slack <= wanted.min() <= wanted.max() <= high + slack:
            worst = wanted.max() if wanted.max() > high else wanted.min()
            raise InputError(
                f"the pulse asks for {symbol} = {show(worst, 'Hz')}, but within max_voltage the "
                f"transfer curve reaches {show(low, 'Hz')} to {show(high, 'Hz')}. Use a longer "
                "pulse, or one that keeps its sign."
            )
        if not self.transfer:
            return self.e_fold * np.log(wanted / self.residual)
        volts, couplings = np.array(sorted(self.transfer, key=lambda point: point[1])).T
        return np.interp(wanted, couplings, volts)
