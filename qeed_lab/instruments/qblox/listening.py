"""From a compiled sweep and what a run asks for, to the programs that acquire it."""

from collections.abc import Mapping
from dataclasses import dataclass

from qeed_lab.compiler.program import AwgLimits
from qeed_lab.compiler.readout_windows import ReadoutWindow, qubits_read, windows_by_trigger
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError
from qeed_lab.instruments.digitiser import Acquisition
from qeed_lab.instruments.qblox.input_writer import InputWriter
from qeed_lab.instruments.qblox.integration import Window, has_bin_for_each_shot, trace_window
from qeed_lab.instruments.qblox.lanes import InputLane
from qeed_lab.instruments.qblox.models import RATE
from qeed_lab.instruments.qblox.track import Track
from qeed_lab.instruments.qblox.track_writer import Margins

Echoes = list[dict[str, ReadoutWindow]]


def own_echoes(schedule: Schedule, setup: AwgView) -> Echoes:
    """For each trigger, by qubit, from the share of the module that plays and acquires."""
    qubits = qubits_read(schedule.readings, setup)
    for name in qubits:
        port = setup.qubits[name].readout_port
        if port and setup.awg_of(port) != setup.awg:
            raise InputError(
                f"{name}'s readout_port is on {setup.awg_of(port)}, but a QRM reads only the "
                f"tones that it plays itself. Give {port} `awg: {setup.awg}`."
            )
    rows = windows_by_trigger({setup.awg: schedule}, setup) if qubits else []
    return [dict(zip(qubits, row, strict=True)) for row in rows]


@dataclass(frozen=True, eq=False)
class Listening:
    """`lanes` are by sequencer number. `shots` have each point's timing, and its echoes."""

    lanes: Mapping[int, InputLane]
    margins: Margins
    limits: AwgLimits
    shots: tuple[tuple[Schedule, Echoes], ...]
    setup: AwgView

    def tracks(self, acquisition: Acquisition, held: frozenset[int]) -> dict[int, Track]:
        """In place of the compiled ones, which average for ever."""
        for_scope = acquisition.keeps == "traces"
        own = tuple(tuple(row.values()) for _, echoes in self.shots for row in echoes)
        if own != acquisition.echoes and not for_scope:  # the scope records any module's tone
            raise InputError(
                f"{self.setup.awg} holds other tones or windows than the readout is asked for. A "
                "QRM reads only the tones that it plays itself, so put their port on it."
            )
        writers = {
            number: InputWriter(lane, self.margins, self.limits, for_scope)
            for number, lane in self.lanes.items()
        }
        for schedule, echoes in self.shots:
            windows = [
                {
                    q: trace_window(acquisition) if for_scope else Window.of(e)
                    for q, e in row.items()
                }
                for row in echoes
            ]
            for writer in writers.values():
                writer.add_reading(schedule, windows)
        passes = acquisition.shots, has_bin_for_each_shot(acquisition)
        return {number: writer.track(held, *passes) for number, writer in writers.items()}

    def seconds(self, acquisition: Acquisition) -> float:
        """About how long it takes. A follower's shots do not hold its leader's wait."""
        timing, total = self.setup.timing, 0.0
        reset = max(qubit.reset_time for qubit in self.setup.qubits.values())
        wait = reset + timing.latency + timing.recovery if timing.trigger else 0.0
        for schedule, _ in self.shots:
            played = self.margins.shots_in_a_trace(schedule) if acquisition.keeps == "traces" else 1
            total += played * (self.margins.least_period(schedule) / RATE + wait)
        return total * acquisition.shots
