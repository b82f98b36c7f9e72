"""Which calibrated values rest on which settings. This is the one place that says so."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import permutations
from types import MappingProxyType
from typing import Any, NamedTuple

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.instruments.awg import Awg
from qeed_lab.instruments.coupler import Coupler
from qeed_lab.instruments.ports import IqPort
from qeed_lab.instruments.qubit import Qubit

Tolerances = Mapping[str, float]
"""By setting, how far it may move, in SI units."""


class Rule(NamedTuple):
    """`routine` measures `settings`. They are dropped if one of `dropped_by` moves.

    If one of `doubted_by` moves, they are still the best guess. They then lose their error bars,
    and tracking measures them again. Each entry of `gates` or `phases` is judged alone, if `only`
    takes it. What the user states is left alone, unless `even_if_stated`. `needs` has
    conditions that count as its basis, whatever they were when it was stored. The entries of a
    native CZ have rules of their own, marked `of_cz`.
    """

    on: type[Any] | tuple[type[Any], ...]
    settings: tuple[str, ...]
    routine: str
    dropped_by: Tolerances = MappingProxyType({})
    doubted_by: Tolerances = MappingProxyType({})
    only: Callable[[Any], bool] = lambda value: True
    even_if_stated: bool = False
    needs: Mapping[str, Any] = MappingProxyType({})
    of_cz: bool = False


def _exactly(*names: str) -> dict[str, float]:
    return dict.fromkeys(names, 0.0)


_WINDOW = _exactly("readout_port", "readout_frequency", "readout_duration", "time_of_flight")
_TONE = {
    **_WINDOW,
    **_exactly("readout_amplitude", "readout_weights", "measure"),
    **_exactly("readout_level", "readout_window"),
    "readout_port.lo_frequency": 10.0,
    "readout_port.lo_power": 0.1,
    "readout_port.mixer_gain": 0.01,
    "readout_port.mixer_phase": 0.02,
    "attenuation_or_map": 0.0,
}
_MIXER = {**_exactly("i_channel", "q_channel", "invert_q"), "lo_frequency": 40e6, "lo_power": 2.0}
_WIRING = ("awg", "i_channel", "q_channel", "invert_q")
_NEAR_LO = {"lo_frequency": 5e6, "lo_power": 0.2}
_DRIVE = {"frequency": 10e6, "lo_frequency": 10e6, "gate_duration": 0.0}
_COUPLING = _exactly("transfer", "residual", "e_fold", "idle_voltage", "max_rabi", "rise_time")
_COUPLING |= _exactly("attenuation_or_map")
_DETUNING = _exactly("detuning_per_volt", "detuning_delay", "settling", "alignment_time")
# A coupling whose gates move a qubit along its arc has these of that qubit too.
_ARC = _exactly("flux_period", "asymmetry")
_FLUX_LINE = _exactly("flux_rise_time", "flux_settling")
_FLUX_WIRING = _exactly("flux_wiring")
_DETUNING |= _exactly("detuning_gain", *_ARC, "flux_settling", *_FLUX_WIRING)
# A flux CZ is stored in volts, so only these two change what it plays.
_CROSSING = {**_exactly("flux_matrix", "flux_settling"), "frequency_difference": 200e3}
_BARRIER = _exactly("transfer", "residual", "e_fold", "idle_voltage", "decoupled")
_BARRIER |= _exactly("attenuation_or_map", *_FLUX_WIRING)
_FLIPS = _exactly("first.X180", "second.X180")
_FREQUENCIES = {"first.frequency": 20e3, "second.frequency": 20e3}
BY_SOURCE = ("crosstalk", "stark_shifts")

# A rule comes after those for the settings that it rests on.
RULES = (
    Rule((Qubit, IqPort), ("mixer_offset_i", "mixer_offset_q"), "mixer", _MIXER, _NEAR_LO),
    Rule(
        (Qubit, IqPort),
        ("mixer_gain", "mixer_phase"),
        "mixer",
        {**_MIXER, "if_frequency": 40e6},
        {**_NEAR_LO, "if_frequency": 10e6},
    ),
    Rule(
        Qubit,
        ("readout_level",),
        "readout_point",
        _exactly("measure", "partner", "attenuation_or_map"),
    ),
    Rule(Qubit, ("readout_window",), "readout_point", _exactly("measure", "partner")),
    Rule(Qubit, ("readout_weights",), "readout_weights", _WINDOW),
    Rule(Qubit, ("discriminator",), "discriminator", _TONE),
    Rule(Qubit, ("confusion",), "readout", {**_TONE, "discriminator": 0.0}),
    Rule(Qubit, ("signal_0", "signal_1"), "readout", _TONE, even_if_stated=True),
    Rule(Qubit, ("thermal_population",), "discriminator", _exactly("reset_time")),
    Rule(
        Qubit,
        ("rabi_per_volt",),
        "fine_amplitude",
        doubted_by={**_DRIVE, "lo_power": 0.2, "mixer_gain": 0.005},
    ),
    Rule(Qubit, ("drag",), "fine_phase", doubted_by={**_DRIVE, "anharmonicity": 3e6}),
    Rule(
        Qubit,
        ("gates",),
        "fine_amplitude",
        {**_exactly("gate_duration", "drag"), "anharmonicity": 3e6, "compression": 0.02},
        only=lambda pulse: pulse["shape"]["kind"] == "cosine",
    ),
    Rule(
        Qubit,
        ("crosstalk",),
        "crosstalk",
        {
            **_exactly(*_WIRING, "lines_in_crosstalk", "delays_in_crosstalk"),
            **dict.fromkeys(("lo_frequency", "los_in_crosstalk"), 5e6),
        },
        {"lo_frequency": 1e3, "los_in_crosstalk": 1e3, "lo_power": 0.2, "frequency": 10e6},
    ),
    Rule(
        Qubit,
        ("stark_shifts",),
        "stark_phases",
        {**_exactly(*_WIRING, "lines_in_stark_shifts"), "spacing_on_its_line": 3e6},
        {
            **_exactly("crosstalk", "leave_crosstalk", "delays_in_stark_shifts"),
            **_NEAR_LO,
            "los_in_stark_shifts": 5e6,
            "spacing_on_its_line": 200e3,
        },
    ),
    Rule(
        Qubit,
        ("heat_shift", "heat_time"),
        "heating",
        _exactly(*_WIRING),
        {"lo_power": 0.2, "mixer_gain": 0.05, "frequency": 10e6},
    ),
    Rule(
        Qubit,
        ("gate_set",),
        "robust_gates",
        {"anharmonicity": 10e6, "spacing_on_its_line": 3e6, "list_of_neighbours": 0.0},
        {"anharmonicity": 3e6, "zz": 20e3, "compression": 0.02, "gate_set_next_to_it": 0.0},
        # The sets of a chip are stored one after another.
        needs={"gate_set_next_to_it": "of its own design"},
    ),
    # Parking a neighbour moves this port too, by the crosstalk's few percent.
    Rule(Qubit, ("sweet_spot",), "sweet_spot", _FLUX_WIRING, {"flux_idle_voltage": 1e-3}),
    Rule(
        Qubit,
        ("frequency",),
        "ramsey",
        doubted_by={"flux_idle_voltage": 1e-3, "unparked_idle_voltage": 1e-4},
    ),
    Rule(Qubit, tuple(_ARC), "flux_arc", _FLUX_WIRING, {"share_of_its_flux_port": 1e-3}),
    Rule(Qubit, tuple(_FLUX_LINE), "flux_line", {**_FLUX_WIRING, "flux_port_filters": 0.0}),
    Rule(Coupler, ("zz",), "zz", doubted_by={"idle_voltage": 5e-3, "frequency_difference": 5e6}),
    # These two hold what the qubit's own arc and line leave over.
    Rule(Coupler, ("detuning_gain",), "swap_plateau", {**_ARC, **_FLUX_WIRING}),
    Rule(Coupler, ("settling",), "flux_line", _exactly("flux_settling")),
    Rule(Coupler, ("gates",), "swap_amplitude", _COUPLING, only=lambda pulse: "pair" not in pulse),
    # A shaped gate carries its own phases.
    Rule(
        Coupler,
        ("gates",),
        "swap_phases",
        doubted_by={**_COUPLING, **_DETUNING, **_FREQUENCIES},
        only=lambda pulse: "pair" in pulse,
    ),
    Rule(
        Coupler, ("phases",), "swap_phases", {"gate": 0.0, **_COUPLING, **_DETUNING}, _FREQUENCIES
    ),
    Rule(
        Coupler,
        ("gates",),
        "conditional_phase",
        _BARRIER,
        {**_FLIPS, **_CROSSING, "coupling": 300e3},
        of_cz=True,
    ),
    Rule(
        Coupler,
        ("phases",),
        "gate_phases",
        {**_exactly("gate", "shift_per_volt_of_its_pair"), **_BARRIER},
        {**_FLIPS, **_CROSSING, **_ARC, **_FLUX_LINE, "sweet_spot": 1e-3},
        of_cz=True,
    ),
    Rule(Coupler, ("spectator_phases",), "gate_phases", {**_FLUX_WIRING, "flux_matrix": 0.0}),
)


def conditions(
    instruments: Mapping[str, Any], awgs: Mapping[str, Awg]
) -> dict[str, dict[str, Any]]:
    """By instrument, all that a rule can name. An LO that has not been read yet is left out."""
    own = {name: each.settings.model_dump(mode="json") for name, each in instruments.items()}
    for values in own.values():
        for key in "lo_frequency", "lo_power":
            if not values.get(key):
                values.pop(key, None)
    tones: dict[str, list[float]] = {}
    lines: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    couplings: dict[str, dict[str, float]] = {}
    for name, values in own.items():
        if isinstance(instruments[name], Coupler):
            for qubit, other in permutations(values["qubits"]):
                couplings.setdefault(qubit, {})[other] = instruments[name].settings.expected_zz
            shifts = [values["shift_per_volt"].get(qubit, 0.0) for qubit in values["qubits"]]
            values["shift_per_volt_of_its_pair"] = shifts
            for role, qubit in zip(("first", "second"), values["qubits"], strict=True):
                values[f"{role}.frequency"] = own.get(qubit, {}).get("frequency")
                if values["decoupled"] and qubit in own:
                    values[f"{role}.X180"] = _kind_of_flip(own[qubit])
        if isinstance(instruments[name], Qubit):
            drive, readout = values["port"] or name, values["readout_port"]
            tones.setdefault(drive, []).append(values["frequency"])
            lines.setdefault((values["awg"], values["i_channel"]), []).append(values)
            for key in BY_SOURCE:
                values |= between_lines(own, name, key, values[key], awgs)
            tones.setdefault(readout, []).append(values["readout_frequency"])
            values |= {key: each for key, each in own.get(drive, {}).items() if key == "lo_power"}
            values |= {f"readout_port.{key}": each for key, each in own.get(readout, {}).items()}
    for name, values in own.items():
        if isinstance(instruments[name], Qubit):
            values |= _around_a_gate_set(own, name, couplings.get(name, {}))
            values |= _behind_flux_port(own, values["flux_port"])
            if values["flux_port"] and not values["park"]:  # it may rest on the arc's slope
                values["unparked_idle_voltage"] = values["flux_idle_voltage"]
    for name, values in own.items():
        if isinstance(instruments[name], Coupler):
            values |= _of_moved_qubit(own, instruments[name].settings)
    for values in own.values():
        if ports := _ports_named([values, values.get("measure")]):
            values["attenuation_or_map"] = _scale_of_lines(own, ports)
    for qubits in (each for each in lines.values() if len(each) > 1):
        for values in qubits:
            apart = (each["frequency"] - values["frequency"] for each in qubits)
            values["spacing_on_its_line"] = sorted(map(abs, apart))[1]
    for name, carriers in tones.items():
        if lo := own.get(name, {}).get("lo_frequency"):
            own[name]["if_frequency"] = sum(carriers) / len(carriers) - lo
    return own


def _behind_flux_port(own: Mapping[str, Any], port: str | None) -> dict[str, Any]:
    """The real port that tunes a qubit most. Other entries of a matrix say nothing of its arc."""
    if not port:
        return {}
    maps = (each["matrix"] for each in own.values() if port in each.get("matrix", {}))
    matrix: dict[str, dict[str, float]] = next(maps, {})
    row = matrix.get(port, {port: 1.0})
    line = own.get(main := max(row, key=lambda name: abs(row[name])), {})
    return {
        "flux_wiring": [line.get(key) for key in ("awg", "channel", "attenuation")],
        "flux_port_filters": [line.get(key) for key in ("bias_tee", "line_response")],
        "flux_idle_voltage": line.get("idle_voltage"),
        "share_of_its_flux_port": row[main],
        "flux_matrix": matrix,
    }


def _of_moved_qubit(own: Mapping[str, Any], coupler: CouplerSettings) -> dict[str, Any]:
    if not (coupler.has_flux_cz or coupler.swaps_through_arc) or {*coupler.qubits} - own.keys():
        return {}
    first, second = (own[name] for name in coupler.qubits)
    apart = second["frequency"] - first["frequency"]
    moved = first if coupler.has_flux_cz and apart < 0 else second
    keys = (*_ARC, *_FLUX_LINE, *_FLUX_WIRING, "flux_matrix", "sweet_spot")
    return {"frequency_difference": apart, **{key: moved.get(key) for key in keys}}


def _ports_named(data: Any) -> set[str]:
    """By a coupler's settings, or anywhere in some steps."""
    if isinstance(data, list):
        return set().union(*map(_ports_named, data))
    if not isinstance(data, dict):
        return set()
    own = {data[key] for key in ("port", "detuning_port") if data.get(key)}
    return own | _ports_named([data.get("parallel"), data.get("steps")])


def _scale_of_lines(own: Mapping[str, Any], ports: set[str]) -> list[Any]:
    """All that turns volts on these ports and virtual gates into volts at the AWGs."""
    maps = [each["matrix"] for each in own.values() if ports & each.get("matrix", {}).keys()]
    real = sorted(ports | {port for matrix in maps for row in matrix.values() for port in row})
    return [*maps, *([k, loss] for k in real if (loss := own.get(k, {}).get("attenuation")))]


def _kind_of_flip(qubit: Mapping[str, Any]) -> Any:
    """What changes with a new design, and not with fine tuning."""
    if own := qubit["gate_set"]:
        return [own["design"], own["gates"]["X180"]["duration"]]
    return qubit["gates"].get("X180", {}).get("duration", qubit["gate_duration"])


def _around_a_gate_set(
    own: Mapping[str, Any], name: str, couplings: Mapping[str, float]
) -> dict[str, Any]:
    designs = {(own.get(k, {}).get("gate_set") or {}).get("design") for k in (name, *couplings)}
    return {
        "list_of_neighbours": sorted(couplings),
        "zz": math.fsum(couplings.values()),
        "gate_set_next_to_it": "of its own design" if len(designs) == 1 else "another",
    }


def between_lines(
    own: Mapping[str, Any], name: str, key: str, names: Iterable[str], awgs: Mapping[str, Awg]
) -> dict[str, Any]:
    """For a setting with entries for other qubits: the wiring, delays and LOs of their lines."""
    qubit, sources = own[name], [own.get(other, {}) for other in sorted(names)]

    def delay(line: Mapping[str, Any]) -> float:
        awg = awgs.get(line.get("awg") or next(iter(awgs)))
        if not (awg and line.get("i_channel")):
            return 0.0
        return awg.settings.trigger_latency + awg.channel_settings(line["i_channel"]).delay

    found: dict[str, Any] = {
        "lines": [list(map(each.get, _WIRING)) for each in sources],
        "delays": [round(1e12 * (delay(each) - delay(qubit))) for each in sources],
    }
    if all("lo_frequency" in each for each in (qubit, *sources)):
        apart = (abs(each["lo_frequency"] - qubit["lo_frequency"]) for each in sources)
        found["los"] = math.fsum(apart)
    return {f"{what}_in_{key}": value for what, value in found.items()}
