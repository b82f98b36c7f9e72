"""The AWG drivers, the ports, the qubit and the readout, as QCoDeS instruments."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports

if TYPE_CHECKING:
    from qeed_lab.instruments.alazar import AlazarReadout as AlazarReadout
    from qeed_lab.instruments.awg import Awg as Awg
    from qeed_lab.instruments.coupler import Coupler as Coupler
    from qeed_lab.instruments.digitiser import (
        Acquisition as Acquisition,
        Digitiser as Digitiser,
        Tally as Tally,
    )
    from qeed_lab.instruments.keysight.driver import (
        Keysight33500B as Keysight33500B,
        Keysight33600A as Keysight33600A,
    )
    from qeed_lab.instruments.outcomes import Outcomes as Outcomes
    from qeed_lab.instruments.ports import (
        BasebandPort as BasebandPort,
        IqPort as IqPort,
        MarkerPort as MarkerPort,
        VirtualGates as VirtualGates,
    )
    from qeed_lab.instruments.qblox import (
        QbloxQCM as QbloxQCM,
        QbloxQCMRF as QbloxQCMRF,
        QbloxQRM as QbloxQRM,
        QbloxQRMRF as QbloxQRMRF,
        QbloxReadout as QbloxReadout,
    )
    from qeed_lab.instruments.qibolab.platform import QibolabPlatform as QibolabPlatform
    from qeed_lab.instruments.qibolab.qubit import QibolabQubit as QibolabQubit
    from qeed_lab.instruments.qubit import Qubit as Qubit
    from qeed_lab.instruments.readings import (
        Counts as Counts,
        Shots as Shots,
        Signals as Signals,
        Traces as Traces,
    )
    from qeed_lab.instruments.readout import (
        ParameterReadout as ParameterReadout,
        Readout as Readout,
    )
    from qeed_lab.instruments.tektronix.awg5014 import TektronixAWG5014C as TektronixAWG5014C
    from qeed_lab.instruments.tektronix.awg5200 import (
        TektronixAWG5202 as TektronixAWG5202,
        TektronixAWG5204 as TektronixAWG5204,
        TektronixAWG5208 as TektronixAWG5208,
        TektronixAWG70001 as TektronixAWG70001,
        TektronixAWG70002 as TektronixAWG70002,
    )
    from qeed_lab.instruments.zurich import (
        ZurichHDAWG as ZurichHDAWG,
        ZurichQAReadout as ZurichQAReadout,
        ZurichSHFQA as ZurichSHFQA,
        ZurichSHFQC as ZurichSHFQC,
        ZurichSHFSG as ZurichSHFSG,
    )

__getattr__, __dir__, __all__ = exports(__name__, __file__)
