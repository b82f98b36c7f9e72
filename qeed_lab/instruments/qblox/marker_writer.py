"""Marker pulses as `set_mrk` instructions."""

from qeed_lab.compiler.blocks import high_spans
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.errors import InputError
from qeed_lab.instruments.qblox.lanes import MarkerBit, MarkerLane
from qeed_lab.instruments.qblox.q1asm import SHORTEST
from qeed_lab.instruments.qblox.track_writer import Cue, TrackWriter


class MarkerWriter(TrackWriter[MarkerLane]):
    def _cues(self, schedule: Schedule) -> list[Cue]:
        flips: dict[int, list[MarkerBit]] = {}
        for marker in self.lane.markers:
            for rise, fall in high_spans(marker.name, schedule.events):
                for edge in rise, fall:
                    flips.setdefault(edge + marker.skew, []).append(marker)
        cues, high = list[Cue](), 0
        for time in sorted(flips):
            if cues and time - (last := cues[-1].start) < SHORTEST:
                raise _too_close(flips[last][0].name, flips[time][0].name, last, time)
            high ^= sum(marker.bit for marker in flips[time])
            cues.append(Cue(time, [f"set_mrk {high}"], "upd_param "))
        return cues


def _too_close(first: str, second: str, earlier: int, later: int) -> InputError:
    fault = f"has edges at {earlier} and {later} ns, but a sequencer needs {SHORTEST} ns between"
    if first == second:
        return InputError(f"{first} {fault} them. Lengthen the pulse or the gap.")
    return InputError(
        f"the sequencer that {first} and {second} share {fault} them. Move them together or "
        "further apart, or list one more under `sequencers`."
    )
