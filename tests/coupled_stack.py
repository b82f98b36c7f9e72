"""A lab's QUA configuration for two coupled transmons, and a model of them that is not ours."""

from functools import cache, reduce
from pathlib import Path

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

# From `design_gate_sets` at its defaults, so with virtual Z, in 64 ns and under 50 MHz.
SETS = {name: Path(__file__).parent / "stack_sets" / f"{name}.yaml" for name in ("q0", "q1")}
ANHARMONICITY, SCALE, ZZ = {"q0": -230e6, "q1": -260e6}, {"q0": 170e6, "q1": 240e6}, 1e6
QUBITS = {name: {"anharmonicity": value} for name, value in ANHARMONICITY.items()}
GATES = ["I", *(f"{axis}{angle}" for axis in ("x", "y", "-x", "-y") for angle in (90, 180))]
CIRCUIT = [
    {"q0": "x90", "q1": "y90"},
    {"q1": "x180"},
    {},
    {"q0": "-y90"},
    {"q0": "y180", "q1": "-x90"},
    {"q0": "x90", "q1": "x90"},
]
LEVELS = 4
_N, _RAISING = np.arange(LEVELS), np.diag(np.sqrt(np.arange(1, LEVELS)), -1)


@cache
def plain_x180(name):
    """I + iQ of a Gaussian of 32 ns with DRAG, at the amplitude that empties state 0."""
    t, anharmonicity = np.arange(32) - 15.5, ANHARMONICITY[name]
    bell = np.exp(-(t**2) / 72) - np.exp(-(16**2) / 72)
    slope = -t / 36 * np.exp(-(t**2) / 72) * 1e9
    rabi = (bell + 0.5j * slope / (2 * np.pi * anharmonicity)) * 5e8 / bell.sum()

    def left(gain):
        up = gain * rabi.conj()[:, None, None] * _RAISING / 2
        hamiltonians = np.diag(anharmonicity * _N * (_N - 1) / 2) + up + up.conj().swapaxes(1, 2)
        return abs(reduce(np.matmul, expm(-2e-9j * np.pi * hamiltonians[::-1]))[0, 0]) ** 2

    return rabi * minimize_scalar(left, bounds=(0.98, 1.02)).x / SCALE[name]


def configuration(apart=420e6):
    outputs = {port: {"offset": 0.0} for port in range(1, 5)}
    config = {"controllers": {"con1": {"analog_outputs": outputs}}}
    config |= {"elements": {}, "pulses": {}, "waveforms": {}, "mixers": {}}
    for k, name in enumerate(SCALE):
        tuned = {"intermediate_frequency": 100e6, "lo_frequency": 5e9 - k * apart}
        ports = {"I": ("con1", 2 * k + 1), "Q": ("con1", 2 * k + 2), "mixer": name}
        config["mixers"][name] = [{**tuned, "correction": (1, 0, 0, 1)}]
        config["elements"][name] = {
            "mixInputs": {**ports, "lo_frequency": tuned["lo_frequency"]},
            "intermediate_frequency": 100e6,
            "operations": {"x180": name},
        }
        parts = {"I": f"{name}_i", "Q": f"{name}_q"}
        config["pulses"][name] = {"operation": "control", "length": 32, "waveforms": parts}
        for label, part in zip(parts.values(), (np.real, np.imag), strict=True):
            samples = part(plain_x180(name)).tolist()
            config["waveforms"][label] = {"type": "arbitrary", "samples": samples}
    return config


def samples_of(config, element, operation):
    names = config["pulses"][config["elements"][element]["operations"][operation]]["waveforms"]
    i, q = (np.array(config["waveforms"][names[part]]["samples"]) for part in "IQ")
    return i + 1j * q


def error_of(programs, circuit, inverted=()):
    """1 - F of the pair. A qubit's program has I + iQ at 1 GS/s, and turns of the frame in rad.

    The tone is Re((I + iQ) exp(i (w t + frame))), at the qubit's frequency with the other in 0.
    """
    one, drives, frames, wanted = np.eye(LEVELS), [], [], []
    for name, program in programs.items():
        frame, parts, sign = 0.0, [], -1 if name in inverted else 1
        for step in program:
            if np.ndim(step):
                parts.append(step * np.exp(1j * frame) * SCALE[name])
            else:
                frame += step
        drives.append(np.concatenate(parts) if sign < 0 else np.concatenate(parts).conj())
        frames.append(np.diag(np.exp(1j * sign * frame * np.arange(2))))
        gates = [_gate(layer.get(name, "I"), sign) for layer in circuit]
        wanted.append(reduce(np.matmul, gates[::-1]))
    a, b = (value * _N * (_N - 1) / 2 for value in ANHARMONICITY.values())
    rest, total = np.diag((a[:, None] + b + ZZ * np.outer(_N, _N)).ravel()), np.eye(LEVELS**2)
    for first, second in zip(*drives, strict=True):
        up = (first * np.kron(_RAISING, one) + second * np.kron(one, _RAISING)) / 2
        total = expm(-2e-9j * np.pi * (rest + up + up.conj().T)) @ total
    kept = [0, 1, LEVELS, LEVELS + 1]
    block = np.kron(*wanted).conj().T @ np.kron(*frames) @ total[np.ix_(kept, kept)]
    return 1 - (np.vdot(block, block).real + abs(np.trace(block)) ** 2) / 20


def exchange_pair(apart, coupling):
    """Two transmons that exchange photons: their measured values, their ZZ, and a function.

    That gives the 1 - F of a layer from each qubit's samples, frame and gate, with the second's
    frame ahead by `phase`.
    """
    a, b = (value * _N * (_N - 1) / 2 for value in ANHARMONICITY.values())
    ups = np.kron(_RAISING, np.eye(LEVELS)), np.kron(np.eye(LEVELS), _RAISING)
    swap = coupling * ups[0] @ ups[1].T
    levels, states = np.linalg.eigh(
        np.diag(np.add.outer(apart * _N + a, b).ravel()) + swap + swap.T
    )
    order = np.abs(states).argmax(axis=1)
    levels, states = levels[order], states[:, order] * np.sign(np.diag(states[:, order]))
    zz, kept = levels[LEVELS + 1] - levels[LEVELS] - levels[1], [0, 1, LEVELS, LEVELS + 1]

    def error(samples, frames, gates, phase=0.0):
        t = (np.arange(4 * len(samples[0]))[:, None, None] + 0.5) / 4e9
        up, samples = 0, [samples[0], samples[1] * np.exp(-1j * phase)]
        for own, scale, bare, one in zip(samples, SCALE.values(), ups, (LEVELS, 1), strict=True):
            dressed = states.T @ bare @ states
            turning = np.exp(2j * np.pi * (levels[:, None] - levels - levels[one]) * t)
            up += (
                np.repeat(own.conj(), 4)[:, None, None]
                * scale
                * turning
                * dressed
                / dressed[one, 0]
            )
        energies, axes = np.linalg.eigh((up + up.conj().swapaxes(1, 2)) / 2)
        steps = axes * np.exp(-2j * np.pi * energies / 4e9)[:, None] @ axes.conj().swapaxes(1, 2)
        phases = np.kron(*([1, np.exp(1j * frame)] for frame in frames))
        phases[3] *= np.exp(-2j * np.pi * zz * len(t) / 4e9)
        total = phases[:, None] * reduce(np.matmul, steps[::-1])[np.ix_(kept, kept)]
        ahead = np.exp(1j * phase * np.array([0, 1, 0, 1]))
        total = ahead.conj()[:, None] * total * ahead
        block = np.kron(*(_gate(gate, 1) for gate in gates)).conj().T @ total
        return 1 - (np.vdot(block, block).real + abs(np.trace(block)) ** 2) / 20

    measured = {
        name: {"frequency": 5e9 + levels[one], "anharmonicity": levels[2 * one] - 2 * levels[one]}
        for name, one in zip(SCALE, (LEVELS, 1), strict=True)
    }
    return measured, zz, error


def _gate(name, sign):
    """What a plain pulse does at that gate's phase."""
    if name == "I":
        return np.eye(2)
    axis = (-1 if name[0] == "-" else 1) * (-1j * sign if "y" in name else 1)
    return expm(-0.5j * np.radians(int(name.lstrip("-xy"))) * np.array([[0, 1 / axis], [axis, 0]]))
