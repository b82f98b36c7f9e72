"""The coupling of two qubits, with the control lines that it may have."""

import math
from collections.abc import Iterable
from dataclasses import replace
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
from qeed_lab.pulses.pair_gates import CZ, HALF_OF_CZ, PAIR_GATES, PairGate, nominal_area, pair_gate
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

Volts = Annotated[float, Measured(units.VOLTAGE)]
Hertz = Annotated[float, Measured(units.OFFSET)]
_ZZ = replace(units.OFFSET, name="a ZZ", example="-300 kHz", largest=50e6)
_COUPLING = replace(units.RABI, name="a coupling", example="9 MHz", largest=200e6, zero=True)
_SHIFT = replace(units.OFFSET_PER_VOLT, example="40 MHz/V", smallest=0.0)

# Keys that mean nothing without a line.
_OF_LINES = (
    *("detuning_channel", "detuning_per_volt", "transfer", "e_fold", "idle_voltage"),
    *("shift_per_volt", "decoupled", *FluxLines.model_fields),
)
_OF_GATES = ("gates", "phases")


class CouplerLines(FluxLines, OnAwg):
    """A coupling and up to two baseband lines: one sets it, and one moves the second qubit."""

    qubits: tuple[str, str]
    """The two that it couples."""
    kind: Literal["fixed", "coupler", "exchange"]
    """`fixed` has no line of its own. A coupler gives g (a1^dag a2 + h.c.), and an exchange
    J (S1 . S2 - 1/4)."""
    channel: Channel | None = None
    """The AWG channel that sets the coupling. An exchange may have none."""
    detuning_channel: Channel | None = None
    """The AWG channel that brings the second qubit to the first, which swaps need."""
    detuning_per_volt: Annotated[float, Measured(units.OFFSET_PER_VOLT)] = 0.0
    """How far that channel moves the second qubit. Leave it out to go through that qubit's arc."""
    transfer: tuple[tuple[Volts, Hertz], ...] = ()
    """Points [volts, g or J] of the transfer curve, joined by straight lines."""
    residual: Hertz = 0.0
    """Without `transfer`, the curve is residual exp(volts / e_fold). With no line it is J."""
    e_fold: Volts = 0.0
    """The volts over which that curve grows by e."""
    coupling: Annotated[float, Measured(_COUPLING)] = 0.0
    """The g of a fixed coupling, which gives it a CZ by the flux line of its upper qubit."""
    zz: Annotated[float, Measured(_ZZ)] = 0.0
    """E11 - E10 - E01 + E00 at rest."""
    shift_per_volt: dict[str, Annotated[float, Measured(_SHIFT)]] = Field(default_factory=dict)
    """By qubit, of the pair or not: how far `channel` moves it, beside what the coupling does."""

    @model_validator(mode="after")
    def _check_lines(self) -> Self:
        if self.qubits[0] == self.qubits[1]:
            raise InputError("a coupler needs two different qubits.")
        is_through_arc = getattr(self, "detuning_port", None) and not self.detuning_per_volt
        if bool(self.detuning_channel) != bool(self.detuning_per_volt) and not is_through_arc:
            raise InputError(
                "a detuning line and its `detuning_per_volt` go together. Give both, or name the "
                "second qubit's `flux_port` as `detuning_port`."
            )
        if self.kind != "fixed":
            self._refuse(("coupling", "spectator_phases"), f"this {self.kind} has no flux CZ")
        if self.kind == "fixed":
            reason = "a fixed coupling has only a `zz` and a `coupling`"
            self._refuse(("channel", "residual", *_OF_LINES), reason)
            if not self.coupling:
                self._refuse((*_OF_GATES, "spectator_phases"), "with no `coupling` it has no CZ")
        elif self.channel:
            self._check_curve()
        elif self.kind == "coupler":
            raise InputError("a coupler needs its `channel`. One with no line is `kind: fixed`.")
        else:
            reason = "an exchange with no `channel` has only `residual` and `zz`"
            self._refuse((*_OF_LINES, *_OF_GATES), reason)
            if self.residual < 0:
                raise InputError("an exchange cannot be negative. Correct `residual`.")
        return self

    def _refuse(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if getattr(self, key, None):
                raise InputError(f"{reason}, so `{key}` does not apply. Remove it.")

    def _check_curve(self) -> None:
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

    @property
    def has_swaps(self) -> bool:
        """Whether it has both lines, as every gate but the native CZ needs."""
        return bool(self.channel and self.detuning_channel)

    @property
    def has_flux_cz(self) -> bool:
        return bool(self.coupling)

    @property
    def swaps_through_arc(self) -> bool:
        return self.has_swaps and not self.detuning_per_volt

    @property
    def rabi_per_coupling(self) -> int:
        """The states 01 and 10 swap at 2 g, or at J."""
        return 2 if self.kind == "coupler" else 1

    def coupling_at(self, volts: Any) -> Any:
        """Beyond its ends, a table keeps its last value."""
        if self.transfer:
            return np.interp(volts, *np.array(self.transfer).T)
        return self.residual * np.exp(volts / (self.e_fold or np.inf))


class CouplerSettings(CouplerLines):
    """What the station believes about a coupling, its lines and the gates that they make."""

    port: str | None = None
    """The coupling's BasebandPort, in place of `channel`, `idle_voltage` and `max_voltage`."""
    detuning_port: str | None = None
    """The BasebandPort that moves the second qubit, in place of `detuning_channel`."""
    detuning_gain: Annotated[float, Measured(units.FACTOR), Field(ge=0.5, le=2)] = 1.0
    """For a detuning through the second qubit's arc: the volts that arrive over those played."""
    max_voltage: Annotated[float, Measured(replace(units.VOLTAGE_SPAN, zero=True))] = 0.0
    """No sample on either channel may be further from 0 V. A line needs it."""
    max_rabi: Annotated[float, Measured(replace(units.RABI, zero=True))] = 0.0
    """The peak of 2 g or J for gates that are not listed in `gates`. Two lines need it, and it
    gives a barrier alone its CZ."""
    idle_voltage: Volts = 0.0
    """On `channel` between gates. A pulse is added to the coupling there."""
    alignment_time: Annotated[float, Measured(units.DELAY), Field(le=1e-6)] = 2e-9
    """Before a partial swap, a detuning this long turns pending virtual Z into a real one."""
    gates: dict[str, Pulse] = Field(default_factory=dict)
    """Pulses of 2 g or J, by gate name. A flux CZ is in volts."""
    phases: dict[str, tuple[SavedAngle, SavedAngle, SavedAngle]] = Field(default_factory=dict)
    """By gate: the z rotation that it gives the second qubit before, and each qubit after."""
    spectator_phases: dict[str, SavedAngle] = Field(default_factory=dict)
    """By qubit outside the pair: the z rotation that each flux CZ gives it."""
    decoupled: bool = False
    """Plays the native CZ in two halves, with an X180 on both qubits after each."""

    @model_validator(mode="before")
    @classmethod
    def _load_gates(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("gates"), dict):
            return data
        gates = {}
        for name, entry in data["gates"].items():
            if (gate := pair_gate(name)) is None:
                raise unknown("two-qubit gate", name, [*PAIR_GATES, CZ.name])
            with located(f"gates: {name}"):
                gates[gate.name] = pulse_from_entry(gate.rotation, entry, None)
        return {**data, "gates": gates}

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for key, is_needed in ("max_voltage", self.channel), ("max_rabi", self.has_swaps):
            if is_needed and not getattr(self, key):
                raise InputError(f"the key {key!r} is missing. Add it.")
        for name, pulse in self.gates.items():
            with located(f"gates: {name}"):
                self.check_pulse(pulse)
        if self.decoupled and CZ not in self.native_gates:
            raise InputError("`decoupled` is for the native CZ of an exchange. Remove it.")
        return self

    def check_pulse(self, pulse: Pulse) -> None:
        if self.has_flux_cz and not pulse.in_volts:
            raise InputError(
                f"a fixed coupling plays flux pulses in volts, which {pulse.name} is not. Make one "
                "with `qeed design CZ`."
            )
        if pulse.in_volts and not self.has_flux_cz:
            raise InputError(f"{pulse.name} is a flux pulse for a fixed coupling. Use another.")

    @property
    def expected_zz(self) -> float:
        """`zz`, or until that is known, the exchange at rest."""
        return self.zz or (self.idle_rabi if self.kind == "exchange" else 0.0)

    @property
    def idle_rabi(self) -> float:
        return float(self.rabi_per_coupling * self.coupling_at(self.idle_voltage))

    @property
    def native_gates(self) -> tuple[PairGate, ...]:
        """Those that one pulse makes. The first is the one that other gates are made of."""
        if self.has_flux_cz:
            return (CZ,)
        by_exchange = self.kind == "exchange"
        swaps = [g for g in PAIR_GATES.values() if self.has_swaps and g.by_exchange == by_exchange]
        has_cz = self.channel and (CZ.name in self.gates or (self.max_rabi and not swaps))
        return (*swaps, CZ) if by_exchange and has_cz else tuple(swaps)

    @property
    def has_gates(self) -> bool:
        return bool(self.native_gates)

    def check_has_gates(self) -> None:
        if not self.has_gates:
            self.check_has_swaps()

    def check_has_swaps(self) -> None:
        if self.has_swaps:
            return
        lacks = "no line that detunes" if self.channel else "no control line"
        keys = "`detuning_channel`" if self.channel else "`channel` and `detuning_channel`"
        missed = "swap" if self.has_gates else "two-qubit gate or pulse"
        raise InputError(
            f"the coupling of {' and '.join(self.qubits)} has {lacks}, so it plays no {missed}. "
            f"A swap needs a coupler or an exchange with {keys}. An exchange with `channel` and "
            "`max_rabi` plays CZ, and so does a fixed coupling with `coupling`."
        )

    def check_gate(self, gate: PairGate) -> None:
        (self.check_has_gates if gate.is_diagonal else self.check_has_swaps)()
        own = [each.name for each in self.native_gates]
        if gate.name not in own:
            raise InputError(f"this {self.kind} makes {' and '.join(own)}, not {gate.name}.")

    def gate_pulse(self, gate: PairGate) -> Pulse:
        """`Setup.gate_pulse` knows the qubits too, and so has the plain pulse of a flux CZ."""
        self.check_gate(gate)
        if self.has_flux_cz and gate.name not in self.gates:
            raise InputError("the coupling has no CZ pulse yet. Run `qeed calibrate tune_up_pair`.")
        return self.gates.get(gate.name) or load_pulse(gate.usual_pulse, max_rabi=self.max_rabi)

    def height_for(self, gate: PairGate, area: float, duration: float) -> float:
        """The factor on a pulse of this nominal area, which leaves room for the idle coupling."""
        share = gate.angle / area if gate == HALF_OF_CZ else 1
        return share - math.tau * self.idle_rabi * duration / area

    def shifts_during(self, added: Reals, apart: float) -> Reals:
        """Two rows: how far each spin moves, with the other in state 0, under this added J.

        The second is `apart` above the first at rest. J lowers both, and pushes them apart.
        """
        slopes = [self.shift_per_volt.get(name, 0.0) for name in self.qubits]
        moved = np.outer(slopes, self.volts_for(added) - self.idle_voltage)
        bare = np.hypot(apart + moved[1] - moved[0], self.idle_rabi + added)
        wider = math.copysign(1, apart) * (bare - math.hypot(apart, self.idle_rabi))
        return moved.mean(axis=0) - added / 2 + np.outer([-0.5, 0.5], wider)

    def with_phase_taken_out(self, qubit: str, angle: float, rate: float) -> dict[str, Any]:
        """The settings that undo an rz(angle) which each CZ still leaves on any one qubit."""
        if qubit in self.qubits:
            phases = list(self.phases.get(CZ.name, (0.0, 0.0, 0.0)))
            place = 1 + self.qubits.index(qubit)
            phases[place] = math.remainder(phases[place] + angle, math.tau)
            return {"phases": {**self.phases, CZ.name: tuple(phases)}}
        if self.has_flux_cz:
            total = math.remainder(self.spectator_phases.get(qubit, 0.0) + angle, math.tau)
            return {"spectator_phases": {**self.spectator_phases, qubit: total}}
        pulse, gate = self.gate_pulse(CZ).on_grid(rate), HALF_OF_CZ if self.decoupled else CZ
        added = self.height_for(gate, nominal_area(pulse), pulse.duration) * pulse.sample(rate).real
        volt_seconds = (
            (1 + self.decoupled) * (self.volts_for(added) - self.idle_voltage).sum() / rate
        )
        slope = self.shift_per_volt.get(qubit, 0.0) - float(angle / (math.tau * volt_seconds))
        return {"shift_per_volt": {**self.shift_per_volt, qubit: slope}}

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
