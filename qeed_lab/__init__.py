"""Robust control pulses for qubits, from design to a calibrated gate."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports
from qeed_lab.version import __version__ as __version__

if TYPE_CHECKING:
    from qeed_lab.design import design_chip, design_pulse
    from qeed_lab.errors import InputError, InstrumentError, QeedError
    from qeed_lab.exports.qibolab import add_to_qibolab
    from qeed_lab.exports.qick import add_to_qick
    from qeed_lab.exports.qua import add_to_qua, add_to_quam
    from qeed_lab.geometry import inspect_pulse, pulse_from_curve
    from qeed_lab.instruments.transcript import record
    from qeed_lab.pulses import Gate, Pulse, load_pulse, pulse_names
    from qeed_lab.reports.paper import redraw_paper
    from qeed_lab.runs import load_run
    from qeed_lab.sequences import Sequence, load_sequence
    from qeed_lab.workflows.calibrating import calibrate
    from qeed_lab.workflows.checking import check_station
    from qeed_lab.workflows.demonstration import demo
    from qeed_lab.workflows.fitting import fit
    from qeed_lab.workflows.loopback import check_loopback
    from qeed_lab.workflows.playing import as_parameter, compile_sequence, run, upload
    from qeed_lab.workflows.stations import emulate, open_station
    from qeed_lab.workflows.stopping import stop
    from qeed_lab.workflows.tracking import track

__all__ = [
    "Gate",
    "InputError",
    "InstrumentError",
    "Pulse",
    "QeedError",
    "Sequence",
    "add_to_qibolab",
    "add_to_qick",
    "add_to_qua",
    "add_to_quam",
    "as_parameter",
    "calibrate",
    "check_loopback",
    "check_station",
    "compile_sequence",
    "demo",
    "design_chip",
    "design_pulse",
    "emulate",
    "fit",
    "inspect_pulse",
    "load_pulse",
    "load_run",
    "load_sequence",
    "open_station",
    "pulse_from_curve",
    "pulse_names",
    "record",
    "redraw_paper",
    "run",
    "stop",
    "track",
    "upload",
]

_NAMES_BY_MODULE = {
    "errors": ("InputError", "InstrumentError", "QeedError"),
    "pulses": ("Gate", "Pulse", "load_pulse", "pulse_names"),
    "design": ("design_chip", "design_pulse"),
    "exports.qibolab": ("add_to_qibolab",),
    "exports.qick": ("add_to_qick",),
    "exports.qua": ("add_to_qua", "add_to_quam"),
    "geometry": ("inspect_pulse", "pulse_from_curve"),
    "reports.paper": ("redraw_paper",),
    "runs": ("load_run",),
    "sequences": ("Sequence", "load_sequence"),
    "workflows.calibrating": ("calibrate",),
    "workflows.fitting": ("fit",),
    "workflows.checking": ("check_station",),
    "workflows.loopback": ("check_loopback",),
    "instruments.transcript": ("record",),
    "workflows.demonstration": ("demo",),
    "workflows.playing": ("as_parameter", "compile_sequence", "run", "upload"),
    "workflows.stations": ("emulate", "open_station"),
    "workflows.stopping": ("stop",),
    "workflows.tracking": ("track",),
}
__getattr__, __dir__ = exports(
    __name__, {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
)
