"""The AWG drivers, the ports, the qubit and the readout, as QCoDeS instruments."""

from typing import TYPE_CHECKING

from qeed_lab.instruments.awg import Awg
from qeed_lab.instruments.coupler import Coupler
from qeed_lab.instruments.digitiser import Acquisition, Digitiser, Tally
from qeed_lab.instruments.ports import BasebandPort, IqPort, MarkerPort
from qeed_lab.instruments.qubit import Qubit
from qeed_lab.instruments.readings import Counts, Shots, Signals, Traces
from qeed_lab.instruments.readout import ParameterReadout, Readout
from qeed_lab.lazy import exports

if TYPE_CHECKING:
    from qeed_lab.instruments.alazar import AlazarReadout
    from qeed_lab.instruments.keysight.driver import Keysight33500B, Keysight33600A
    from qeed_lab.instruments.qblox import QbloxQCM, QbloxQCMRF, QbloxQRM, QbloxQRMRF, QbloxReadout
    from qeed_lab.instruments.tektronix.awg5014 import TektronixAWG5014C
    from qeed_lab.instruments.tektronix.awg5200 import (
        TektronixAWG5202,
        TektronixAWG5204,
        TektronixAWG5208,
        TektronixAWG70001,
        TektronixAWG70002,
    )
    from qeed_lab.instruments.zurich import (
        ZurichHDAWG,
        ZurichQAReadout,
        ZurichSHFQA,
        ZurichSHFQC,
        ZurichSHFSG,
    )

__all__ = [
    "Acquisition",
    "AlazarReadout",
    "Awg",
    "BasebandPort",
    "Counts",
    "Coupler",
    "Digitiser",
    "IqPort",
    "Keysight33500B",
    "Keysight33600A",
    "MarkerPort",
    "ParameterReadout",
    "QbloxQCM",
    "QbloxQCMRF",
    "QbloxQRM",
    "QbloxQRMRF",
    "QbloxReadout",
    "Qubit",
    "Readout",
    "Shots",
    "Signals",
    "Tally",
    "TektronixAWG5014C",
    "TektronixAWG5202",
    "TektronixAWG5204",
    "TektronixAWG5208",
    "TektronixAWG70001",
    "TektronixAWG70002",
    "Traces",
    "ZurichHDAWG",
    "ZurichQAReadout",
    "ZurichSHFQA",
    "ZurichSHFQC",
    "ZurichSHFSG",
]

_DRIVERS = {
    "alazar": ("AlazarReadout",),
    "tektronix.awg5014": ("TektronixAWG5014C",),
    "tektronix.awg5200": tuple(
        f"TektronixAWG{model}" for model in (5202, 5204, 5208, 70001, 70002)
    ),
    "keysight.driver": ("Keysight33500B", "Keysight33600A"),
    "qblox": ("QbloxQCM", "QbloxQCMRF", "QbloxQRM", "QbloxQRMRF", "QbloxReadout"),
    "zurich": ("ZurichHDAWG", "ZurichQAReadout", "ZurichSHFQA", "ZurichSHFQC", "ZurichSHFSG"),
}
_HOMES = {name: module for module, names in _DRIVERS.items() for name in names}
__getattr__, __dir__ = exports(__name__, _HOMES)[0], lambda: __all__
