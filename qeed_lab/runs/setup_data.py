"""A Setup as a run file holds it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.flux_arcs import ArcSettings
from qeed_lab.device.ports import PORT_TYPES, MarkerSettings, type_name
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.readout_tone import ToneSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import AwgTiming
from qeed_lab.files.schema import Record
from qeed_lab.units import computed

_CLOCK = ("sample_rate", "grid", "shortest")
# These are written only where they are used.
_OPTIONAL = (
    "awg",
    "port",
    "detuning_port",
    "prepare",
    "measure",
    "contrast",
    "gate_set",
    "noise_spectrum",
    "crosstalk",
    "isolated",
    "leave_crosstalk",
    "stark_shifts",
    "heat_shift",
    "power_meter",
    "attenuation",
    "coupling",
    "spectator_phases",
    "flux_port",
    *ArcSettings.model_fields,
    *ToneSettings.model_fields,
)


def setup_data(setup: Setup) -> dict[str, Any]:
    def plain(record: Record, kind: type[Record]) -> dict[str, Any]:
        values = record.model_dump(mode="json", include=set(kind.model_fields))
        return {k: v for k, v in values.items() if v or k not in _OPTIONAL}

    data: dict[str, Any] = {
        "qubits": {name: plain(each, QubitSettings) for name, each in setup.qubits.items()},
        "couplers": {name: plain(each, CouplerSettings) for name, each in setup.couplers.items()},
        "marker": setup.marker and plain(setup.marker, MarkerSettings),
    }
    if setup.ports:
        data["ports"] = {
            name: {"type": type_name(type(port)), **plain(port, type(port))}
            for name, port in setup.ports.items()
        }
    if setup.has_one_free_awg:
        timing = setup.timings[setup.default_awg]
        return data | {key: getattr(timing, key) for key in _CLOCK}
    return data | {"awgs": {name: asdict(each) for name, each in setup.timings.items()}}


@computed()
def setup_from_data(data: Mapping[str, Any]) -> Setup:
    ports = {
        name: PORT_TYPES[values["type"]].checked({k: v for k, v in values.items() if k != "type"})
        for name, values in data.get("ports", {}).items()
    }
    awgs = data.get("awgs") or {"": {key: data[key] for key in _CLOCK}}
    return Setup(
        {name: AwgTiming(**values) for name, values in awgs.items()},
        {name: QubitSettings.checked(values) for name, values in data["qubits"].items()},
        MarkerSettings.checked(data["marker"]) if data["marker"] else None,
        {name: CouplerSettings.checked(values) for name, values in data["couplers"].items()},
        ports,
    )
