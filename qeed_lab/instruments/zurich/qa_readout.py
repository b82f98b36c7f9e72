"""The input of a QA channel of the SHFQA or the SHFQC, as a digitiser."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator
from qcodes.parameters import Parameter

from qeed_lab.device.ports import POWER
from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.files.schema import Measured
from qeed_lab.instruments.configured import sibling
from qeed_lab.instruments.digitiser import Acquisition, Digitiser, DigitiserSettings
from qeed_lab.instruments.readings import Readings, Traces
from qeed_lab.instruments.zurich.qa_channel import LOGGER, SCOPE, QaChannel
from qeed_lab.instruments.zurich.qa_integration import (
    MOST_RESULTS,
    OWN_DELAY,
    PEAK_PER_RMS,
    Integration,
)
from qeed_lab.instruments.zurich.qa_watch import Watch
from qeed_lab.instruments.zurich.shf import RATE
from qeed_lab.instruments.zurich.shfqa import ZurichSHFQA
from qeed_lab.pulses.shapes import Complexes

_INPUT_RANGES = range(-50, 11, 5)
_INTEGRATED, _CYCLIC = 1, 0
_FIRST_MONITOR = 64  # among the scope's triggers, the one that `startQA` raises
_WHERE_PRESENT = {"readout/multistate/enable": 0, "readout/integration/downsampling/factor": 1}


class QaReadoutSettings(DigitiserSettings):
    analyser: str
    """The name of the ZurichSHFQA that plays the tones."""
    input_range: Annotated[float, Measured(POWER)] = 0.0
    """The most power at the input, from -50 to 10 dBm in steps of 5."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.input_range not in _INPUT_RANGES:
            raise InputError(
                f"input_range is {self.input_range:g} dBm, but the ranges go from -50 to 10 dBm "
                "in steps of 5. Choose one of them."
            )
        return self


class ZurichQAReadout(Digitiser):
    """Integrates the echoes of its `analyser`'s tones, over that instrument's connection."""

    settings_type = QaReadoutSettings
    longest_window = 2.04e-6  # its delay has steps of 2 ns, which may take some of the 2.048 us
    most_shots = MOST_RESULTS

    analyser: Parameter
    input_range: Parameter

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._watch = Watch()
        self._integration: Integration | None = None
        self._has_scope = False

    def connect(self) -> None:
        self._analyser().connect()

    def check(self, acquisition: Acquisition) -> None:
        self._analyser()
        Integration.of(acquisition)

    def load(self, acquisition: Acquisition) -> None:
        """The logger is enabled before the generator, so that no trigger reaches only one."""
        self._integration, plan, analyser = None, Integration.of(acquisition), self._analyser()
        with analyser._in_use("setting up the readout") as channel:
            if plan.trace_length:
                self._refuse_busy_scope(channel, analyser)
            analyser._stop()
            channel.update(channel.present(_WHERE_PRESENT))
            channel.update({"input/range": self.input_range()})
            channel.node.readout.write_integration_weights(dict(enumerate(plan.weights)))
            for key, value in {
                "readout/integration/length": len(plan.weights[0]),
                "readout/integration/delay": OWN_DELAY + plan.delay / RATE,
                f"{LOGGER}/source": _INTEGRATED,
                f"{LOGGER}/mode": _CYCLIC,
                f"{LOGGER}/length": plan.length,
                f"{LOGGER}/averages": plan.averages,
                f"{LOGGER}/enable": 1,
            }.items():
                channel.set(key, value)
            if plan.trace_length:
                self._enable_scope(channel, plan)
            self._watch.begin(channel)
        self._integration = plan

    def arm(self, qubits: Sequence[str], points: int, shots: int) -> None:
        self._loaded()
        with self._analyser()._in_use("arming the readout") as channel:
            self._watch.require_no_trigger_yet(channel)

    def fetch(self) -> Readings | Traces:
        plan, analyser = self._loaded(), self._analyser()
        self._integration = None
        with analyser._in_use("reading out") as channel:
            self._watch.wait(channel, plan.triggers, for_scope=bool(plan.trace_length))
            self._has_scope = False
            analyser._require_lock()
            if plan.trace_length:
                trace = self._vector(channel, f"{SCOPE}/channels/0/wave", plan.trace_length)
                return Traces(PEAK_PER_RMS * trace, RATE, plan.first_sent)
            paths = (f"{channel.path}/{LOGGER}/data/{k}/wave" for k in range(len(plan.weights)))
            return plan.readings([self._vector(channel, path, plan.length) for path in paths])

    def abort(self) -> None:
        self._integration, analyser = None, self._analyser()
        analyser.stop()
        if self._has_scope:
            with analyser._link.reporting("stopping its scope"):
                analyser._link.set(f"{SCOPE}/enable", 0)
            self._has_scope = False

    def _analyser(self) -> ZurichSHFQA:
        found = sibling(self.analyser(), f"{self.name}'s analyser")
        if not isinstance(found, ZurichSHFQA):
            raise InputError(
                f"{self.name}'s analyser is {quoted(self.analyser())}, which is no ZurichSHFQA. "
                "Name the one that plays the readout tones."
            )
        return found

    def _loaded(self) -> Integration:
        if self._integration is None:
            raise InstrumentError(f"{self.name} has no acquisition. Call `load` for each batch.")
        return self._integration

    def _refuse_busy_scope(self, channel: QaChannel, analyser: ZurichSHFQA) -> None:
        theirs = analyser._theirs(channel.core)
        if theirs and channel.link.get(f"{SCOPE}/enable"):
            raise InputError(
                f"a trace needs the one scope of {analyser.name}, but it is running and "
                f"{theirs[0]} is in use. Stop the scope."
            )

    def _enable_scope(self, channel: QaChannel, plan: Integration) -> None:
        self._has_scope = True
        inputs = range(channel.link.count(f"{SCOPE}/channels"))
        # Segments and channels come before the length, which they limit.
        for key, value in {
            "enable": 0,
            "time": 0,
            "single": 1,
            "segments/enable": 0,
            **{f"channels/{number}/enable": int(number == 0) for number in inputs},
            "channels/0/inputselect": channel.core,
            "length": plan.trace_length,
            "averaging/enable": 1,
            "averaging/count": plan.acquisition.shots,
            "trigger/channel": _FIRST_MONITOR + channel.core,
            "trigger/delay": OWN_DELAY,
            "trigger/enable": 1,
        }.items():
            channel.link.set(f"{SCOPE}/{key}", value)
        channel.link.set(f"{SCOPE}/enable", 1)

    def _vector(self, channel: QaChannel, path: str, length: int) -> Complexes:
        values = channel.link.vector(path)
        if np.shape(values) != (length,):
            found = 0 if values is None else len(values)
            raise InstrumentError(
                f"{channel.name} gave {found:,} values in {path}, not {length:,}. Check that "
                f"nobody else uses QA channel {channel.core + 1}."
            )
        return np.asarray(values, complex)
