"""A qubit of a Qibolab platform, which starts from that platform's calibration."""

from typing import Any

from qeed_lab.errors import InputError
from qeed_lab.exports.calibration import StackQubit
from qeed_lab.exports.qibolab import read_qibolab
from qeed_lab.instruments.configured import sibling
from qeed_lab.instruments.qibolab.packing import FULL_SCALE
from qeed_lab.instruments.qibolab.platform import QibolabPlatform
from qeed_lab.instruments.qibolab.sequences import QubitId
from qeed_lab.instruments.qubit import Qubit

_THE_PLATFORMS = "port", "i_channel", "q_channel", "lo_frequency", "readout_port", "flux_port"
# A drive with no LO is given one a step or so below it, about which searches are laid out.
_LO_STEP = 100e6
# It leaves a transmon on a flat line with no phase error.
_DRAG = 0.5


class QibolabQubit(Qubit):
    """`qubit` is its name in the platform. Any of a Qubit's beliefs may be stated beside it.

    An amplitude of 1 in Qibolab counts as 1 V. An `anharmonicity` of 0 says that it has two levels.
    """

    def __init__(self, name: str, qubit: int | str | None = None, **settings: Any) -> None:
        for key in (key for key in _THE_PLATFORMS if key in settings):
            raise InputError(f"`{key}` is the platform's own. Remove it here.")
        stacks = [s for s in QibolabPlatform.instances() if settings.get("awg") in (None, s.name)]
        if len(stacks) != 1:
            raise InputError(
                f"{name} needs one QibolabPlatform, but {len(stacks)} are open. List the platform "
                "before its qubits, and if there are several, name it as `awg`."
            )
        self._stack = stack = stacks[0]
        theirs, platform = stack.known_as(qubit), stack.platform
        for other in (other for other, each in stack.qubits.items() if each == theirs):
            raise InputError(f"{other} is the platform's qubit {theirs} too. Remove one of them.")
        found = _read(platform, theirs, settings.pop("anharmonicity", None), settings)
        drive = platform.qubits[theirs].drive
        frequency, lo = platform.config(drive).frequency, platform.channels[drive].lo
        unused = _LO_STEP * (round(frequency / _LO_STEP) - 1)
        first = _free_channel(stack, theirs)
        beliefs = {
            "awg": stack.name,
            "i_channel": first,
            "q_channel": first + 1,
            "max_voltage": FULL_SCALE,
            "frequency": frequency,
            "lo_frequency": platform.config(lo).frequency if lo else unused,
            "rabi_per_volt": found.rabi_per_unit,
            "anharmonicity": found.anharmonicity,
            "drag": _DRAG if found.anharmonicity else 0.0,
            "reset_time": f"{platform.settings.relaxation_time} ns",
        }
        beliefs |= {"gate_duration": found.pi_duration} if found.pi_duration else {}
        super().__init__(name, **{**beliefs, **settings})
        stack.qubits[name] = theirs

    def close(self) -> None:
        if hasattr(self, "_stack"):
            getattr(self._stack, "qubits", {}).pop(self.name, None)
        super().close()


def _free_channel(stack: QibolabPlatform, qubit: QubitId) -> int:
    """The numbers only tell the lines apart. They go by the platform's order, which stays."""
    taken = {sibling(name, "a qubit").i_channel() for name in stack.qubits}
    own, count = 2 * list(stack.platform.qubits).index(qubit), stack.channel_count
    for number in ((own + step) % count + 1 for step in range(0, count, 2)):
        if number not in taken:
            return number
    raise InputError(f"a station holds at most {count // 2} of a platform's qubits. Remove one.")


def _read(platform: Any, qubit: QubitId, anharmonicity: Any, stated: dict[str, Any]) -> StackQubit:
    """The tune-up measures the line's DRAG, so the platform's pi pulse need not show it."""
    known = {"anharmonicity": anharmonicity, "inverted": False, "line_drag": 0.0}
    if "rabi_per_volt" in stated:
        known |= {"rabi_per_unit": stated["rabi_per_volt"], "pi_pulse": False}
    try:
        return read_qibolab(platform, qubit, **known)
    except InputError as error:
        text = str(error).replace("Give a calibrated one as pi_pulse", "Calibrate its native RX")
        raise InputError(text.replace("rabi_per_unit", "rabi_per_volt")) from None
