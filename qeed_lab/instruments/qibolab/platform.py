"""A Qibolab platform behind the contracts of an AWG and a readout."""

import os
import signal
import warnings
from collections.abc import Iterable, Sequence, Set
from contextlib import ExitStack
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from qcodes.parameters import Parameter

from qeed_lab.compiler.program import AwgLimits, ChannelSettings
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, InstrumentError, quoted, unknown
from qeed_lab.exports.qibolab import add_to_qibolab, drive_output, rescale_kept
from qeed_lab.files.schema import whole
from qeed_lab.instruments.awg import Awg, AwgSettings
from qeed_lab.instruments.configured import sibling
from qeed_lab.instruments.outcomes import Outcomes
from qeed_lab.instruments.qibolab.packing import play
from qeed_lab.instruments.qibolab.sequences import QibolabBatch, QubitId, to_batch
from qeed_lab.instruments.readings import Readings, Signals
from qeed_lab.instruments.readout import Readout
from qeed_lab.instruments.vendor_link import import_extra

# An amplitude of 1 counts as 1 V, on either side of 0.
_FULL_SCALE = ChannelSettings(amplitude=2.0)
# Steps on the controllers' own grid are stored once. Off it, each would share a waveform with the
# tail of the pulse before.
_GRID = 4e-9


class QibolabSettings(AwgSettings):
    readings: Literal["states", "signals"] | None = None
    """Left out, it is `states` if the platform has a threshold for each of the station's qubits."""
    max_points: Annotated[int, whole(1, 1_000_000)] = 1000
    """The most sweep points that are played before their data are saved."""


class QibolabPlatform(Awg):
    """Hands pulses to a Qibolab platform, which plays them and reads out with its own `MZ`.

    `platform` is a name for `qibolab.create_platform`, or a `Platform`.
    """

    settings_type = QibolabSettings
    settings: QibolabSettings
    channel_count = 64
    writers: ClassVar = {}
    feeds_mixers = False
    is_a_stack = True

    readings: Parameter
    max_points: Parameter

    def __init__(self, name: str, platform: Any = None, **settings: Any) -> None:
        self.platform = _platform(platform)
        self.qubits: dict[str, QubitId] = {}
        self.batch: QibolabBatch | None = None
        self._has_connected = False
        for key in settings.keys() & {"sample_rate", "channels", "memory", "timeout"}:
            raise InputError(f"`{key}` is the platform's own. Remove it here.")
        driven = [k for k, each in self.platform.qubits.items() if each.drive]
        if not driven:
            raise InputError(f"the platform {self.platform.name} has no qubit with a drive.")
        self._output, self._is_emulated = drive_output(self.platform, driven[0])
        self.step_grid = max(round(_GRID * self._output.rate), 1)  # type: ignore[misc]
        super().__init__(name, sample_rate=self._output.rate, **settings)
        self.metadata["platform"] = self.platform.name
        self._readout = _PlatformReadout(f"{name}_readout", self)

    @property
    def own_readout(self) -> Readout:
        self._readout.configure(max_points=self.settings.max_points)
        return self._readout

    @property
    def limits(self) -> AwgLimits:
        own = self._output
        return AwgLimits(own.shortest, own.longest, self.step_grid, own.longest, 2**31, 1, 16, 1)

    @property
    def discriminates(self) -> bool:
        """Whether the readings are states."""
        channels = (self.platform.qubits[each].acquisition for each in self.qubits.values())
        has_thresholds = all(self.platform.config(each).threshold is not None for each in channels)
        return self.settings.readings != "signals" and (self._is_emulated or has_thresholds)

    def channel_settings(self, number: int) -> ChannelSettings:
        return _FULL_SCALE

    def known_as(self, qubit: object) -> QubitId:
        """The platform's own name for a qubit that it can drive and read."""
        names: dict[str, QubitId] = {str(each): each for each in self.platform.qubits}
        if (name := names.get(str(qubit))) is None:
            raise unknown("qubit of the platform", qubit, names)
        natives = self.platform.natives.single_qubit.get(name)
        if not (natives and natives.MZ and len(natives.MZ) == 1 and natives.MZ.acquisitions):
            raise InputError(f"qubit {name}'s native MZ must be one Readout. Give it one.")
        if drive_output(self.platform, name)[0].rate != self._output.rate:
            raise InputError(f"qubit {name} must have the sample rate of the platform's first.")
        return name

    def hold_names(self) -> set[str]:
        where = f" in process {os.getpid()}" if self._is_emulated else ""
        return {f"Qibolab platform {self.platform.name}{where}"}

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> QibolabBatch:
        if setup.sample_rate != self._output.rate:
            raise InputError(f"{self.name}'s sample_rate is the platform's own. Put it back.")
        if self.settings.readings == "states" and not self.discriminates:
            raise InputError(
                "`readings: states` needs a threshold for each qubit in the platform. Calibrate "
                "those there, or take `signals`."
            )
        return to_batch(schedules, setup, self.platform, self.qubits, conjugate=self._is_emulated)

    def connect(self) -> None:
        if not self.platform.is_connected:
            try:
                self.platform.connect()
            except RuntimeError as error:
                raise InstrumentError(f"{self.name}: {error}.") from error
            self._has_connected = True

    def upload(self, program: QibolabBatch) -> None:
        """Qibolab loads, plays and reads in one call, which the readout's `fetch` makes."""
        self.batch = program

    def start(self) -> None:
        if self._readout.shots is None:
            raise InputError("Qibolab cannot play a sequence round and round. Run it instead.")
        self.connect()

    def pause(self) -> None:
        """Nothing plays between two batches, and connecting again would be slow."""

    def stop(self) -> None:
        """A connection that was there before us stays."""
        if self._has_connected:
            self._has_connected = False
            self.platform.disconnect()

    def switch_off(self, channels: Set[int]) -> None:
        self._has_connected = False
        self.platform.disconnect()

    def close(self) -> None:
        with ExitStack() as stack:
            stack.callback(super().close)
            if hasattr(self, "_readout"):
                stack.callback(self._readout.close)
                self.stop()

    def write_back(self) -> None:
        """Put each qubit's frequency, `RX` and `RX90` into the platform. No file is changed."""
        ours = {theirs: sibling(name, "a qubit") for name, theirs in self.qubits.items()}
        for name in (each.name for each in ours.values() if each.gate_set()):
            warnings.warn(
                f"{name}'s gate set is played in layers, which native gates are not. Only the "
                "gates that it plays alone are written back.",
                stacklevel=2,
            )
        drives = {self.platform.qubits[k].drive: each.frequency() for k, each in ours.items()}
        before = self.platform.parameters
        try:
            self.platform.update({f"configs.{k}.frequency": each for k, each in drives.items()})
            for theirs, qubit in ours.items():
                scale = qubit.rabi_per_volt()
                add_to_qibolab(self.platform, theirs, qubit, pi_pulse=False, rabi_per_unit=scale)
                rescale_kept(self.platform, theirs, scale, qubit.anharmonicity())
        except BaseException:
            self.platform.parameters = before
            raise


class _PlatformReadout(Readout):
    def __init__(self, name: str, stack: QibolabPlatform) -> None:
        super().__init__(name, awg=stack.name)
        self._stack, self._qubits = stack, tuple[str, ...]()
        self.shots: int | None = None

    def arm(self, qubits: Sequence[str], points: int, shots: int) -> None:
        self._qubits, self.shots = tuple(qubits), shots

    def fetch(self) -> Readings:
        stack, batch, shots, self.shots = self._stack, self._stack.batch, self.shots, None
        assert batch and shots
        kinds = import_extra("qibolab", "qibolab").AcquisitionType
        kind = kinds.DISCRIMINATION if stack.discriminates else kinds.INTEGRATION
        read = play(
            stack.platform, batch.calls, shots, updates=batch.updates, acquisition_type=kind
        )
        values = np.array(read)[:, [batch.measured.index(name) for name in self._qubits]]
        if stack.discriminates:
            return Outcomes.of_shots(values.swapaxes(1, 2).astype(np.int8))
        return Signals(values.mean(axis=2) @ [1, 1j])

    def abort(self) -> None:
        """Disconnecting is Qibolab's only way to end a job, whoever connected."""
        self.shots = None
        self._stack.platform.disconnect()


def _platform(given: Any) -> Any:
    qibolab = import_extra("qibolab", "qibolab")
    if isinstance(given, qibolab.Platform):
        return given
    if not isinstance(given, str):
        raise InputError(f"platform: received {quoted(given)}, but needs a platform's name.")
    with ExitStack() as stack:
        # A new Platform takes over Ctrl-C, and would turn it into a RuntimeError.
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.getsignal(number))
        try:
            return qibolab.create_platform(given)
        except (RuntimeError, ValueError, OSError) as error:
            raise InputError(
                f"Qibolab cannot load the platform {quoted(given)}: {error} QIBOLAB_PLATFORMS "
                "must name the folder that holds its folder."
            ) from error
