"""A transmon behind another stack, and a lab that calibrates it. Nothing here is from qeed_lab.

Times are in ns and frequencies in GHz.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.optimize import minimize_scalar

_FINER, _MARGIN = 4, 8
_TURNS = {"x": np.array([[0, 1], [1, 0]]), "y": np.array([[0, 1j], [-1j, 0]])}


def gaussian_drag(amplitude, length, alpha, anharmonicity, detuning=0.0):
    """I + iQ at 1 GS/s, in the form that QUA's configurations use."""
    t = np.arange(length) - (length - 1) / 2
    bell = np.exp(-(t**2) / (2 * (length / 5) ** 2))
    slope = -t / (length / 5) ** 2 * bell
    z = bell - bell[0] + 1j * alpha * slope / (2 * np.pi * (anharmonicity - detuning))
    return amplitude * z * np.exp(2j * np.pi * detuning * np.arange(length))


@dataclass(frozen=True)
class Transmon:
    """Four levels under Re((I + iQ) exp(i w t)), through a line with a gain that slopes in dB."""

    anharmonicity: float = -0.25
    scale: float = 0.31
    inverted: bool = False
    line_drag: float = 0.0
    levels: int = 4

    def unitary(self, samples, detuning=0.0):
        held = np.pad(np.repeat(samples, _FINER), _MARGIN * _FINER)
        held = held.conj() if self.inverted else held
        above_carrier = np.fft.fftfreq(len(held), 1 / _FINER)
        gain = np.exp(self.line_drag * 0.3 * np.tanh(above_carrier / 0.3) / self.anharmonicity)
        tone = self.scale * np.fft.ifft(np.fft.fft(held) * gain)
        n = np.arange(self.levels)
        lowers = tone[:, None, None] * np.diag(np.sqrt(n[1:]), 1) / 2
        # The margins hold the line's tails, and are no part of the gate's time.
        inside = np.pad(np.ones(len(samples) * _FINER), _MARGIN * _FINER)[:, None, None]
        rest = np.diag(self.anharmonicity * n * (n - 1) / 2) + inside * np.diag(detuning * n)
        energies, states = np.linalg.eigh(rest + lowers + lowers.conj().swapaxes(1, 2))
        steps = states * np.exp(-2j * np.pi * energies / _FINER)[:, None]
        return reduce(lambda done, step: step @ done, steps @ states.conj().swapaxes(1, 2))

    def error(self, samples, name, reach=0.002):
        """The worst 1 - F of an operation such as `-y90` across +- `reach`."""
        axis, angle = name.lstrip("-")[0], np.radians(float(name.lstrip("-")[1:]))
        turn = (-1 if name[0] == "-" else 1) * _TURNS[axis]
        turn = turn.conj() if self.inverted else turn
        meant = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * turn
        blocks = [self.unitary(samples, each)[:2, :2] for each in np.linspace(-reach, reach, 5)]
        return max(1 - (np.vdot(b, b).real + abs(np.vdot(meant, b)) ** 2) / 6 for b in blocks)

    def calibrated(self, shape, knob=(-2.0, 2.0)):
        """`shape(amplitude, knob)`, tuned by trains of x180 and of x180, -x180 in turn."""

        def missed_by_train(amplitude):
            train = np.linalg.matrix_power(self.unitary(shape(amplitude, value))[:2, :2], 3)
            half = self.unitary(shape(amplitude / 2, value))[:2, :2]
            even = np.linalg.matrix_power(train, 2) @ half
            return abs(abs(even[1, 0]) ** 2 - abs(half[1, 0]) ** 2)

        def left_by_pairs(value):
            there, back = (self.unitary(shape(sign * amplitude, value)) for sign in (1, -1))
            return abs((back @ there)[1, 0]) ** 2

        def best(cost, low, high):
            options = {"xatol": 1e-4 * (high - low)}
            return minimize_scalar(cost, bounds=(low, high), options=options).x

        value = np.mean(knob)
        amplitude = 0.5 / (self.scale * abs(shape(1.0, value).sum()))
        for _ in range(2):
            value = best(left_by_pairs, *knob) if knob[0] != knob[1] else value
            amplitude = best(missed_by_train, 0.95 * amplitude, 1.05 * amplitude)
        return shape(amplitude, value)

    def x180(self, length=40):
        return self.calibrated(lambda a, alpha: gaussian_drag(a, length, alpha, self.anharmonicity))


def qua_config(x180, layout="mixInputs", name="x180"):
    """An element `xy` whose only operation is that pulse."""
    outputs = {"analog_outputs": {1: {"offset": 0.0}, 2: {"offset": 0.0}}}
    config = {"controllers": {"con1": outputs}}
    if layout == "mixInputs":
        inputs = {"I": ("con1", 1), "Q": ("con1", 2), "lo_frequency": 5e9}
    elif layout == "RF_inputs":
        inputs = {"port": ("octave1", 1)}
        octave = {"RF_outputs": {1: {"LO_frequency": 5e9, "gain": 0}}, "connectivity": "con1"}
        config["octaves"] = {"octave1": octave}
    else:
        inputs = {"port": ("con1", 2, 1), "upconverter": 1}
        port = {"band": 2, "upconverter_frequency": 5e9, "full_scale_power_dbm": 1}
        fems = {2: {"type": "MW", "analog_outputs": {1: port}}}
        config["controllers"] = {"con1": {"type": "opx1000", "fems": fems}}
    element = {layout: inputs, "intermediate_frequency": 1e8, "operations": {name: "own_pulse"}}
    pulse = {"operation": "control", "length": len(x180), "waveforms": {"I": "i", "Q": "q"}}
    waveforms = {
        part: {"type": "arbitrary", "samples": row.tolist()}
        if np.ptp(row)
        else {"type": "constant", "sample": row[0]}
        for part, row in (("i", x180.real), ("q", x180.imag))
    }
    own = {"elements": {"xy": element}, "pulses": {"own_pulse": pulse}, "waveforms": waveforms}
    return config | own


def samples_of(config, operation, element="xy"):
    names = config["pulses"][config["elements"][element]["operations"][operation]]["waveforms"]
    i, q = (np.array(config["waveforms"][names[part]]["samples"]) for part in "IQ")
    return i + 1j * q
