"""Waiting for a module's acquisitions, checking them, and turning bins into readings."""

import time
from typing import Any, cast

import numpy as np

from qeed_lab.errors import InstrumentError
from qeed_lab.instruments.digitiser import Acquisition, Tally
from qeed_lab.instruments.qblox.cluster_link import ClusterLink, faults_of, is_busy
from qeed_lab.instruments.qblox.integration import has_bin_for_each_shot, trace_window
from qeed_lab.instruments.qblox.listening import Listening
from qeed_lab.instruments.qblox.messages import flags_of
from qeed_lab.instruments.qblox.models import RATE
from qeed_lab.instruments.qblox.program import QbloxProgram
from qeed_lab.instruments.qblox.track import ACQUISITION, Inputs
from qeed_lab.instruments.readings import Readings, Signals, Traces

_POLL = 0.005
# What a batch may take beyond its own length, as a factor, before the time-out begins.
_SLACK = 1.2
_CLIPPED = ("ACQ_INTEGRATOR_OUT_OF_RANGE", "ACQ_BINNING_OUT_OF_RANGE")
_SCOPE_CLIPPED = "ACQ_SCOPE_OUT_OF_RANGE"
_LOST = ("ACQ_BINNING_FIFO", "ACQ_BINNING_COMM", "ACQ_INDEX", "ACQ_BIN_INDEX", "ACQ_WEIGHT")


class Recording:
    """One batch. `volts` is the input's full scale."""

    def __init__(
        self,
        name: str,
        link: ClusterLink,
        program: QbloxProgram,
        acquisition: Acquisition,
        volts: float,
    ) -> None:
        self._name, self._link, self._program = name, link, program
        self._listening = cast(Listening, program.listening)
        self._acquisition, self._volts = acquisition, volts
        self._is_trace = acquisition.keeps == "traces"

    def fetched(self, timeout: float) -> Readings | Traces:
        allowed = _SLACK * self._listening.seconds(self._acquisition) + timeout
        deadline = time.monotonic() + allowed
        for number in self._listening.lanes:
            while not self._is_done(number):
                if time.monotonic() > deadline:
                    self._check_others()
                    raise self._timed_out(number, allowed)
                time.sleep(_POLL)
        self._check_others()
        return self._trace() if self._is_trace else self._readings()

    def _is_done(self, number: int) -> bool:
        status = self._link.module.sequencers[number].call("get_sequencer_status")
        flags = flags_of(status)
        clipping = _SCOPE_CLIPPED if self._is_trace else _CLIPPED
        if any(flag.startswith(clipping) for flag in flags):
            raise self._clipped()
        faults = [*faults_of(status), *(flag for flag in flags if flag.startswith(_LOST))]
        if faults:
            raise self._faulty(f"{self._name}'s sequencer {number}", faults)
        # One that was stopped from outside never finishes, and its counts say how far it got.
        has_ended = "ACQ_BINNING_DONE" in flags or "FORCED_STOP" in flags
        return bool(status.state.name == "STOPPED" and has_ended)

    def _check_others(self) -> None:
        """The module's own tones, and whatever started with it, must have played to the end."""
        playing = self._program.tracks.keys() - self._listening.lanes.keys()
        others = {f"{self._name}'s sequencer {n}": self._link.module.sequencers[n] for n in playing}
        if not self._program.trigger_address:
            everyone = self._link.other_sequencers(self._program.tracks.keys())
            others |= {str(each): each for each in everyone if each.get("sync_en")}
        for name, sequencer in others.items():
            faults = faults_of(sequencer.call("get_sequencer_status"))
            if faults or not is_busy(sequencer):
                raise self._faulty(name, faults or ["that it is not running"])

    def _readings(self) -> Readings:
        asked = self._acquisition
        apart = has_bin_for_each_shot(asked)
        rows, each = (asked.shots, 1) if apart else (1, asked.shots)
        signals = np.zeros((rows, asked.points, len(asked.qubits)), complex)
        for number, lane in self._listening.lanes.items():
            bins, inputs = self._data(number)["bins"], self._program.tracks[number].inputs
            self._check_counts(np.asarray(bins["avg_cnt"]), rows * asked.points, each)
            i, q = (np.asarray(bins["integration"][f"path{path}"]) for path in (0, 1))
            factors = self._volts * np.array(cast(Inputs, inputs).factors)
            signals[..., asked.qubits.index(lane.qubit)] += (i + 1j * q).reshape(rows, -1) * factors
        if not apart:
            return Signals(signals[0])
        tally = Tally(asked, in_step=not self._program.trigger_address)
        tally.add(signals.reshape(-1, len(asked.qubits)))
        return tally.readings()

    def _trace(self) -> Traces:
        number, window = min(self._listening.lanes), trace_window(self._acquisition)
        self._link.module.sequencers[number].call("store_scope_acquisition")
        scope = self._data(number)["scope"]
        paths = scope["path0"], scope["path1"]
        if any(path["out-of-range"] for path in paths):
            raise self._clipped()
        for path in paths:
            self._check_counts(np.array([path["avg_cnt"]]), 1, self._acquisition.shots)
        i, q = (np.asarray(path["data"][: window.samples]) for path in paths)
        return Traces(self._volts * (i + 1j * q), RATE)

    def _data(self, number: int) -> Any:
        found = self._link.module.sequencers[number].call("get_acquisitions")
        return found[ACQUISITION]["acquisition"]

    def _check_counts(self, counts: np.ndarray, bins: int, each: int) -> None:
        if len(counts) != bins or (counts != each).any():
            raise InstrumentError(
                f"{self._name} made {int(np.nansum(counts)):,} acquisitions, where {bins * each:,} "
                "were to be spread evenly over the points, so none is used. Check that nothing "
                "else stops or reloads its sequencers."
            )

    def _clipped(self) -> InstrumentError:
        return InstrumentError(
            f"{self._name}'s input was out of range, so the readings are not used. Lower the "
            "readout's `input_gain`, or the tones' amplitudes."
        )

    def _faulty(self, sequencer: str, faults: list[str]) -> InstrumentError:
        return InstrumentError(
            f"{sequencer} reported {', '.join(faults)} while {self._name} was acquiring, so the "
            "readings are not used. Check the Cluster's clock, and that nobody else is using it."
        )

    def _timed_out(self, number: int, allowed: float) -> InstrumentError:
        cause = (
            "Check the cable to the Cluster's trigger input. For slow triggers, raise `timeout`."
            if self._program.trigger_address
            else "Check that no other sequencer in the Cluster has sync_en on."
        )
        return InstrumentError(
            f"{self._name}'s sequencer {number} had not finished acquiring after {allowed:.3g} s. "
            f"{cause}"
        )
