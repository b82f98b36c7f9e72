"""Our routines and our bench against Qibolab's own emulator, which shares no code with them.

    python benchmarks/qibolab_emulator.py [SEEDS]

It needs the extra `oracles`.
"""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import qcodes
import yaml
from common import scratch_folder

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from oracles import emulated_platform as emulated

import qeed_lab
from qeed_lab import Pulse, Sequence
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines.plateau import pulse_and_rival
from qeed_lab.dynamics.devices import Transmon
from qeed_lab.instruments import QibolabPlatform, QibolabQubit
from qeed_lab.instruments.station import Bench

FREQUENCY, ANHARMONICITY = emulated.FREQUENCY, emulated.ANHARMONICITY
# In s: a lifetime that costs a gate nothing.
FOREVER = 1.0
DETUNINGS = np.linspace(-4e6, 4e6, 9)


@contextmanager
def station_on(platform: Any, **beliefs: Any) -> Iterator[Any]:
    """Unless told otherwise it believes the platform's native gate, and a data sheet."""
    stack = QibolabPlatform("stack", platform=platform)
    try:
        sheet = {"anharmonicity": -250e6, "rabi_per_volt": emulated.RABI_PER_UNIT}
        qubit = QibolabQubit("q0", qubit=0, **sheet | beliefs)
        try:
            station = qcodes.Station(stack, qubit, default=False)
            station.metadata["name"] = "emulated"
            yield station
        finally:
            qubit.close()
    finally:
        stack.close()


def seed_shots(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002  (the emulator draws from NumPy's global generator)


def true_rabi(gain: float) -> float:
    """At an amplitude of 1."""
    return gain * emulated.RABI_PER_UNIT * emulated.spline_gain(FREQUENCY)


def pulls(station: Any, **truth: float) -> dict[str, float]:
    """How many of its own standard deviations each stored value lies from the truth."""
    target = Target.on(Bench.of(station), "q0")
    return {k: (getattr(target.qubit, k) - v) / target.errors[k] for k, v in truth.items()}


class Plateau(NamedTuple):
    """1 - F of a pulse as the station plays it, with the true qubit moved by each of DETUNINGS."""

    pulse: Pulse
    emulated: np.ndarray
    modelled: np.ndarray
    """By our model, for the true qubit."""
    promised: np.ndarray
    """By our model, for the qubit that the station believes in."""


def plateau(station: Any, pulse: Pulse, frequency: float, gain: float) -> Plateau:
    believed = station.q0.settings
    amplitudes, target = pulse.sample(1e9) / believed.rabi_per_volt, pulse.envelope_unitary
    moved = (emulated.platform(frequency + d, gain, t1=FOREVER, t2=FOREVER) for d in DETUNINGS)
    theirs = [emulated.infidelity(each, amplitudes, believed.frequency, target) for each in moved]
    true = Transmon(
        anharmonicity=ANHARMONICITY,
        detuning=frequency + DETUNINGS - believed.frequency,
        gain=true_rabi(gain) / believed.rabi_per_volt,
    )
    models = true, Transmon(anharmonicity=believed.anharmonicity, detuning=DETUNINGS)
    return Plateau(pulse, np.array(theirs), *(m.infidelity(pulse, rate=1e9) for m in models))


def sequences() -> dict[str, Sequence]:
    """Each is steep in what it is named for."""
    start, there_and_back = Sequence().gate("X90"), Sequence()
    for phase in 0, math.pi:
        there_and_back = there_and_back.play(
            "cosine", gate="X180", duration="20 ns", drag="$drag", phase=phase
        )
    random = np.random.default_rng(0).integers(24, size=(6, 20))
    ladder = Sequence().gate("X180").gate("X180", drive_offset="$f", amplitude=0.7)
    return {
        "Rabi": Sequence().sweep(a=np.linspace(0, 2.5, 11)).gate("X180", amplitude="$a"),
        "Ramsey": start.sweep(t=np.arange(9) * 100e-9).delay("$t").gate("Y90"),
        "virtual Z": start.sweep(z=np.linspace(0, 6, 7)).rz("$z").gate("Y90"),
        "T1": Sequence().sweep(t=np.arange(5) * 5e-6).gate("X180").delay("$t"),
        "echo": start.sweep(t=np.arange(1, 5) * 4e-6).cpmg(1, "$t").gate("X90"),
        "DRAG": Sequence().sweep(drag=np.linspace(-1, 2, 7)).repeat(5, there_and_back).gate("X90"),
        "Stark shift": start.sweep(f=np.array([-130, -90, 90, 130]) * 1e6)
        .play("cosine", gate="X360", duration="80 ns", drive_offset="$f")
        .gate("Y90"),
        "state 2": ladder.sweep(f=ANHARMONICITY + np.linspace(-30e6, 30e6, 7)),
        "robust pulse": Sequence()
        .sweep(f=np.linspace(-15e6, 15e6, 11))
        .play("R1_pi", duration="70 ns", drag=0.5, drive_offset="$f"),
        "Cliffords": Sequence()
        .sweep(k=range(len(random)))
        .choose("$k", [Sequence().cliffords(each) for each in random]),
    }


def beside_our_bench(intermediate: float = 0.0, rate: float = 2e9) -> dict[str, float]:
    """For each sequence, the largest difference in a population, with one true qubit in both.

    Our AWG holds its samples at the `intermediate` frequency, and the emulator has none. At a rate
    such as 2.5 GS/s, rounding moves the edges of the emulator's samples by 25 ps at random.
    """
    beliefs = {"anharmonicity": ANHARMONICITY, "gate_duration": 32e-9, "drag": 0.5}
    truth = {"frequency": FREQUENCY + 0.7e6, "t1": 12e-6, "t2": 10e-6}
    mixer = {"lo_frequency": FREQUENCY - intermediate, "anharmonicity": ANHARMONICITY}
    ours = {"frequency": FREQUENCY, "rabi_per_volt": 300e6, "max_voltage": 0.35, "reset_time": 1e-6}
    true_qubit = truth | mixer | {"rabi_per_volt": 3 * true_rabi(1.02)}
    instruments = {
        "awg": {
            "type": "qeed_lab.instruments.TektronixAWG5208",
            "address": "served-by:sim",
            "init": {"sample_rate": rate, "channels": {k: {"amplitude": 0.75} for k in (1, 2)}},
        },
        "q0": {"type": "qeed_lab.instruments.Qubit", "init": beliefs | mixer | ours},
        "readout": {"type": "qeed_lab.simulator.SimulatedReadout", "init": {"bench": "sim"}},
        "sim": {
            "type": "qeed_lab.simulator.SimulatedBench",
            "init": {"qubits": {"q0": {key: float(value) for key, value in true_qubit.items()}}},
        },
    }
    Path("bench.yaml").write_text(yaml.safe_dump({"instruments": instruments}, sort_keys=False))
    played, on_bench = {name: steps.measure() for name, steps in sequences().items()}, {}
    with qeed_lab.open_station("bench.yaml") as station:
        for name, steps in played.items():
            qeed_lab.upload(steps, station, start=True)
            on_bench[name] = station.sim.populations()
    platform, found = emulated.platform(gain=1.02, rate=rate, **truth), {}
    with station_on(platform, **beliefs) as station:
        for name, steps in played.items():
            qeed_lab.run(steps, station)
            theirs = platform.instruments["emulator"].engine.populations[-len(on_bench[name]) :]
            found[name] = float(np.abs(theirs - on_bench[name]).max())
    return found


def tune_up(seed: int, reach: float = 20e6) -> tuple[dict[str, float], Plateau]:
    """Pulls after the tune-up, then after `track` and `plateau`, before each of which it moves."""
    seed_shots(seed)
    offset, excess = np.random.default_rng(seed).uniform(-1, 1, 2) * [reach, 0.2]
    frequency, gain = FREQUENCY + offset, 1 + excess
    with station_on(emulated.platform(frequency, gain)) as station:
        result = qeed_lab.calibrate(station)
        assert result.ok, result.reason
        truth = {"frequency": frequency, "rabi_per_volt": true_rabi(gain)}
        found = pulls(station, **truth, anharmonicity=ANHARMONICITY, t1=12e-6, t2=10e-6)
        plant(station, frequency := frequency + 0.4e6, gain := gain * 1.01)
        tracked = qeed_lab.track(station)
        assert tracked.ok, tracked.reason
        moved = pulls(station, frequency=frequency, rabi_per_volt=true_rabi(gain))
        found |= {f"{key} by track": pull for key, pull in moved.items()}
        plant(station, frequency := frequency - 1.5e6, gain := gain * 0.96)
        result = qeed_lab.calibrate(station, "plateau")
        assert result.ok, result.reason
        moved = pulls(station, frequency=frequency, rabi_per_volt=true_rabi(gain))
        found |= {f"{key} by plateau": pull for key, pull in moved.items()}
        scanned, _ = pulse_and_rival(Target.on(Bench.of(station), "q0"), None)
        return found, plateau(station, scanned, frequency, gain)


def plant(station: Any, frequency: float, gain: float) -> None:
    """Move the emulator's qubit behind the station's back."""
    configs = emulated.platform(frequency, gain).parameters.configs
    station.stack.platform.parameters.configs.update(configs)


def robust_gates(seed: int) -> list[Plateau]:
    """Of the X180 and the X90 that `--robust` leaves under 1 MHz of slow noise."""
    seed_shots(seed)
    frequency, gain = FREQUENCY + 3e6, 1.08
    platform = emulated.platform(frequency, gain, t1=40e-6, t2=40e-6, frequency_noise=1e6)
    with station_on(platform) as station:
        result = qeed_lab.calibrate(station, robust=True)
        assert result.ok, result.reason
        target = Target.on(Bench.of(station), "q0")
        return [plateau(station, target.pulse(gate), frequency, gain) for gate in ("X180", "X90")]


def main(seeds: int = 8) -> None:
    logging.disable(logging.INFO)
    for intermediate in 0, 50e6:
        print(f"Our bench, at an IF of {intermediate / 1e6:.0f} MHz, differs by at most")
        with scratch_folder():
            for name, apart in beside_our_bench(intermediate).items():
                print(f"  {apart:.1e} in {name}")
    found = []
    for seed in range(seeds):
        with scratch_folder():
            own, scanned = tune_up(seed, 150e6 if seed % 2 else 20e6)
        found.append(own)
    for name in found[0]:
        print(f"{name}, in sigma:", *(f"{each[name]:+.1f}" for each in found))
    with scratch_folder():
        for pulse, *errors in scanned, *robust_gates(0):
            print(f"{pulse.name} of {pulse.duration * 1e9:.0f} ns: emulated, modelled, promised")
            for row in zip(DETUNINGS / 1e6, *errors, strict=True):
                print("  {:+.0f} MHz: {:.2e} {:.2e} {:.2e}".format(*row))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
