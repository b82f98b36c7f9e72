"""A SCPI driver on its emulator, with shots that are made by hand."""

from dataclasses import replace

import numpy as np

from qeed_lab import instruments
from qeed_lab.compiler.program import Entry, Output, Program, Shot, Waveform
from qeed_lab.instruments.keysight.program import for_trueform

DRIVERS = {
    "AWG5208": instruments.TektronixAWG5208,
    "AWG70002": instruments.TektronixAWG70002,
    "AWG5014C": instruments.TektronixAWG5014C,
    "33600A": instruments.Keysight33600A,
}
LENGTH = 2400


class Rig:
    """A driver on its emulator. Channel 1 has the marker, and channel 2 is a gate."""

    def __init__(self, awg, emulator):
        self.awg, self.emulator = awg, emulator
        self.is_keysight = awg.model == "33600A"

    def program(self, *, waits=False, idle=None, pulse=0.1, amplitude=0.5, begins=50, marks=300):
        limits = self.awg.limits
        outputs = {
            1: Output(0.5, 0.0, limits.bits - limits.markers_cost_bits),
            2: Output(amplitude, idle or 0.0, limits.bits),
        }

        def entry(volts, marked):
            waves = {}
            for number, output in outputs.items():
                samples = np.full(LENGTH, 0.02 if number == 1 else 0.0)
                samples[begins:] += volts
                codes = np.rint(samples * 2 / output.amplitude * output.top_code).astype(np.int16)
                markers = np.zeros(LENGTH, np.uint8)
                markers[marks : marks + 100] = 1
                waves[number] = Waveform(
                    codes, output.top_code, markers if marked and number == 1 else None
                )
            return Entry(waves)

        shots = tuple(
            Shot(
                (replace(entry(volts, True), waits=waits), replace(entry(0, False), repeats=3)),
                LENGTH,
            )
            for volts in (pulse, -pulse)
        )
        program = Program(1e9, outputs, shots, held=frozenset([] if idle is None else [2]))
        return for_trueform(program, limits, 0) if self.is_keysight else program

    def play(self, **options):
        self.awg.upload(program := self.program(**options))
        self.awg.start()
        return program

    @property
    def resolution(self):
        """In volts. A Keysight's samples are scaled to span its DAC, and so are rounded again."""
        return 3e-5 if self.is_keysight else 1e-6

    def send(self, message):
        reply = self.emulator.execute(message.encode())
        assert self.emulator.execute(b"SYST:ERR:COUN?") == b"0"
        return reply

    def watch(self, look):
        """What `look` returns after each message from now on."""
        seen, execute = [], self.emulator.execute

        def execute_and_look(message):
            reply = execute(message)
            seen.append(look())
            return reply

        self.emulator.execute = execute_and_look
        return seen

    def gate(self):
        if self.emulator.running:
            return "playing" if 2 in self.emulator.outputs_on else "off"
        volts = self.emulator.resting_volts()
        return round(volts[2], 6) if 2 in volts else "off"


def others_on_a_tektronix(station):
    """The station plays on channels 1 and 2."""
    emulator = station.sim.emulator
    state = emulator.state()
    return (
        {key: value for key, value in state["settings"].items() if key[1:2] > (2,)},
        {name: each for name, each in state["waveforms"].items() if name.startswith("their")},
        {n: each for n, each in getattr(emulator, "assignments", {}).items() if n > 2},
        emulator.outputs_on - {1, 2},
    )
