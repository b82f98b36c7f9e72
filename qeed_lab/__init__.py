"""Robust control pulses for qubits, from design to a calibrated gate."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports
from qeed_lab.version import __version__ as __version__

if TYPE_CHECKING:
    from qeed_lab.design import design_chip as design_chip, design_pulse as design_pulse
    from qeed_lab.errors import (
        InputError as InputError,
        InstrumentError as InstrumentError,
        QeedError as QeedError,
    )
    from qeed_lab.exports.calibration import read_pi_pulse as read_pi_pulse
    from qeed_lab.exports.chip_sets import add_gate_sets as add_gate_sets
    from qeed_lab.exports.gate_check import write_gate_check as write_gate_check
    from qeed_lab.exports.laboneq import to_laboneq as to_laboneq
    from qeed_lab.exports.layers import Layers as Layers
    from qeed_lab.exports.qibolab import (
        add_to_qibolab as add_to_qibolab,
        read_qibolab as read_qibolab,
    )
    from qeed_lab.exports.qick import add_to_qick as add_to_qick
    from qeed_lab.exports.qua import (
        add_to_qua as add_to_qua,
        add_to_quam as add_to_quam,
        read_qua as read_qua,
        read_quam as read_quam,
    )
    from qeed_lab.geometry import (
        inspect_pair as inspect_pair,
        inspect_pulse as inspect_pulse,
        pulse_from_curve as pulse_from_curve,
    )
    from qeed_lab.instruments.transcript import record as record
    from qeed_lab.pulses import (
        Gate as Gate,
        Pulse as Pulse,
        load_pulse as load_pulse,
        pulse_names as pulse_names,
    )
    from qeed_lab.pulses.gate_sets import GateSet as GateSet, load_gate_set as load_gate_set
    from qeed_lab.reports.paper import redraw_paper as redraw_paper
    from qeed_lab.runs import load_run as load_run
    from qeed_lab.sequences import Sequence as Sequence, load_sequence as load_sequence
    from qeed_lab.workflows.calibrating import calibrate as calibrate
    from qeed_lab.workflows.checking import check_station as check_station
    from qeed_lab.workflows.demonstration import demo as demo
    from qeed_lab.workflows.designing import design_for_station as design_for_station
    from qeed_lab.workflows.fitting import fit as fit
    from qeed_lab.workflows.loopback import check_loopback as check_loopback
    from qeed_lab.workflows.playing import (
        as_parameter as as_parameter,
        compile_sequence as compile_sequence,
        run as run,
        upload as upload,
    )
    from qeed_lab.workflows.stations import emulate as emulate, open_station as open_station
    from qeed_lab.workflows.stopping import stop as stop
    from qeed_lab.workflows.targets import qiskit_target as qiskit_target
    from qeed_lab.workflows.tracking import track as track

__getattr__, __dir__, __all__ = exports(__name__, __file__)
