"""Plateau scans as a lab would take them, from SciPy's expm and none of the package's physics."""

from pathlib import Path

import numpy as np
from scipy.linalg import expm

import qeed_lab

PEAK = 25e6
_KICK = 1e-15
_BB1 = np.degrees(np.arccos(-1 / 4))
# Angles and phases in degrees.
COMPOSITES = {
    "square": [(180, 0)],
    "corpse": [(420, 0), (300, 180), (60, 0)],
    "bb1": [(180, _BB1), (360, 3 * _BB1), (180, _BB1), (180, 0)],
    "knill": [(180, 30), (180, 0), (180, 90), (180, 0), (180, 30)],
    "levitt": [(90, 0), (180, 90), (90, 0)],
    "quarter": [(90, 0), (90, 90)],
    "x120": [(120, 0)],
}


def segments(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Lengths and drives: a composite pulse's steps, or fine samples of a smooth one."""
    if name in COMPOSITES:
        angles, phases = np.array(COMPOSITES[name]).T
        return angles / 360 / PEAK, PEAK * np.exp(1j * np.radians(phases))
    pulse = qeed_lab.load_pulse(name, max_rabi=PEAK)
    return np.full(160, pulse.duration / 160), pulse.sample(160 / pulse.duration)


def pulse_file(name: str) -> Path:
    lengths, drive = segments(name)
    header, times = (
        ("duration", lengths) if name in COMPOSITES else ("time", np.cumsum(lengths) - lengths / 2)
    )
    columns = np.c_[times, drive.real, drive.imag]
    np.savetxt(f"{name}.csv", columns, header=f"{header}_s omega_x_Hz omega_y_Hz")
    return Path(f"{name}.csv")


def excited(
    name: str,
    offsets: np.ndarray | float,
    scales: np.ndarray | float = 1.0,
    *,
    frequency_offset: float = 0.0,
    gain: float = 1.0,
    gain_slope: float = 0.0,
    readout_error_0: float = 0.0,
    readout_error_1: float = 0.0,
    stretch: float = 1.0,
    anharmonicity: float | None = None,
    is_a_filter: bool = False,
) -> np.ndarray:
    """The chance to read 1. A slope that `is_a_filter` acts on the envelope's spectrum too."""
    offsets, scales = np.broadcast_arrays(offsets, scales)
    lengths, drive = segments(name)
    bend = 0 * drive
    if is_a_filter and name in COMPOSITES:  # the derivative of a jump is a kick
        kicks = 1j * gain_slope / (2 * np.pi) * np.diff(np.r_[0, drive, 0]) / _KICK
        places = np.arange(len(kicks))
        lengths, drive = np.insert(lengths, places, _KICK), np.insert(drive, places, 0)
        bend = np.insert(bend, places, kicks)
    elif is_a_filter:
        bend = 1j * gain_slope / (2 * np.pi) * np.gradient(drive, lengths[0])
    n = np.arange(3 if anharmonicity else 2)
    energies = np.outer(frequency_offset - offsets, n) + (anharmonicity or 0) * n * (n - 1) / 2
    state = np.tile(np.eye(len(n))[:, :1] + 0j, (len(offsets), 1, 1))
    for length, xi, extra in zip(stretch * lengths, drive, bend, strict=True):
        felt = gain * scales * (xi * (1 + gain_slope * offsets) + extra)
        up = felt[:, None, None] * np.diag(np.sqrt(n[1:]), -1)
        hamiltonian = 2 * energies[:, None] * np.eye(len(n)) + up + up.conj().swapaxes(1, 2)
        state = expm(-1j * np.pi * hamiltonian * length) @ state
    p1 = 1 - np.abs(state[:, 0, 0]) ** 2
    return readout_error_0 + (1 - readout_error_0 - readout_error_1) * p1


def readings(
    kind: str, chances: np.ndarray, shots: int, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Columns of one of the forms that labs save."""
    ones = random.binomial(shots, chances)
    if kind == "counts":
        return {"ones": ones, "shots": np.full(len(ones), shots)}
    if kind == "p1":
        return {"p1": ones / shots}
    noise = random.normal(0, 0.8 / np.sqrt(shots), (2, len(ones)))
    if kind == "signal":
        return {"signal (V)": 0.012 - 0.004 * (ones / shots + noise[0])}
    signal = (2 - 1j + (0.6 + 0.8j) * (ones / shots + noise[0] + 1j * noise[1])) * 1e-3
    return {"I (V)": signal.real, "Q (V)": signal.imag}
