"""The joint populations of two coupled qubits at each readout trigger."""

import numpy as np

from qeed_lab.dynamics.lindblad import Decay
from qeed_lab.dynamics.open_pair import OpenPair
from qeed_lab.errors import InputError
from qeed_lab.sequences.couplers import CouplerLines
from qeed_lab.simulator.drive_line import DriveLine
from qeed_lab.simulator.stages import Stage, stages_of
from qeed_lab.simulator.triggers import Window
from qeed_lab.simulator.truth import TrueQubit


def pair_populations(
    coupler: CouplerLines, one: TrueQubit, two: TrueQubit, windows: list[Window], rate: float
) -> np.ndarray:
    """(windows, levels of the first, levels of the second)."""
    if one.lo_frequency != two.lo_frequency or one.frequency_noise or two.frequency_noise:
        raise InputError("coupled simulated qubits need one lo_frequency, and no frequency_noise.")
    pair = OpenPair(
        (one.frequency - one.lo_frequency, two.frequency - two.lo_frequency),
        (one.anharmonicity, two.anharmonicity),
        (Decay.of(one.t1, one.t2), Decay.of(two.t1, two.t2)),
        coupler.zz,
        coupler.kind == "exchange",
        1 / rate,
    )
    lines = DriveLine(one, rate), DriveLine(two, rate)
    staged = [_controls(coupler, lines, window) for window in windows]
    warm = [
        np.array([1 - q.thermal_population, q.thermal_population, 0])[: q.levels]
        for q in (one, two)
    ]
    rho = np.tile(np.diag(np.kron(*warm)) + 0j, (len(windows), 1, 1))
    for depth in range(max(map(len, staged))):
        lanes = [k for k, stages in enumerate(staged) if len(stages) > depth]
        for lane in lanes:
            if (stage := staged[lane][depth]).held:
                rho[lane] = pair.hold(rho[lane], stage.level, stage.held)
        rho[lanes] = pair.play(rho[lanes], [staged[lane][depth].samples for lane in lanes])
    found = np.maximum(np.diagonal(rho, axis1=1, axis2=2).real, 0)
    return (found / found.sum(axis=1, keepdims=True)).reshape(-1, *pair.levels)


def _controls(
    coupler: CouplerLines, lines: tuple[DriveLine, DriveLine], window: Window
) -> list[Stage]:
    channels = [*lines[0].channels, *lines[1].channels, coupler.channel, coupler.detuning_channel]
    stages = []
    for level, held, volts in stages_of(window, channels, max(line.settling for line in lines)):
        one, two = (
            line.felt(Stage(level[k : k + 2], held, volts[k : k + 2]))
            for k, line in zip((0, 2), lines, strict=True)
        )
        constant = [
            one.level,
            two.level,
            coupler.coupling_at(level[4]),
            coupler.detuning_per_volt * level[5],
        ]
        changing = [
            one.samples,
            two.samples,
            coupler.coupling_at(volts[4]),
            coupler.detuning_per_volt * volts[5],
        ]
        stages.append(Stage(np.array(constant), held, np.stack(changing, axis=1)))
    return stages
