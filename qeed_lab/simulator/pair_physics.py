"""The joint populations of two coupled qubits at each readout trigger."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.dynamics.lindblad import Decay
from qeed_lab.dynamics.open_pair import OpenPair
from qeed_lab.errors import InputError
from qeed_lab.simulator.drive_line import DriveLine
from qeed_lab.simulator.flux_lines import TrueFluxLines
from qeed_lab.simulator.stages import Runs, Stage, stages_of
from qeed_lab.simulator.truth import TrueQubit

# The most that the second LO may turn against the first within one step, in cycles.
_LARGEST_TURN = 0.06


def pair_populations(
    coupler: CouplerLines,
    one: TrueQubit,
    two: TrueQubit,
    windows: Iterable[Runs],
    rate: float,
    ends: Sequence[float],
) -> np.ndarray:
    """(windows, levels of the first, levels of the second), in the frame of the first LO.

    The rows of a window are I and Q of each qubit, the coupling's line and the detuning's. `ends`
    are the windows' times since two LOs were in phase.
    """
    if one.frequency_noise or two.frequency_noise or one.plunger or two.plunger:
        raise InputError("coupled simulated qubits can have no frequency_noise and no plunger.")
    apart = two.lo_frequency - one.lo_frequency
    parts = max(math.ceil(abs(apart) / rate / _LARGEST_TURN), 1)
    pair = OpenPair(
        (one.frequency - one.lo_frequency, two.frequency - one.lo_frequency),
        (one.anharmonicity, two.anharmonicity),
        (
            Decay.of(one.t1, one.t2, one.thermal_population),
            Decay.of(two.t1, two.t2, two.thermal_population),
        ),
        coupler.zz,
        coupler.kind == "exchange",
        1 / (rate * parts),
    )
    lines = DriveLine(one, rate), DriveLine(two, rate)
    flux = TrueFluxLines(coupler, rate)
    staged = [_controls(flux, lines, window) for window in windows]
    if apart:
        staged = [
            _on_first_lo(stages, two, apart, end, pair.step, parts)
            for stages, end in zip(staged, ends, strict=True)
        ]
    warm = [
        np.array([1 - q.thermal_population, q.thermal_population, 0])[: q.levels]
        for q in (one, two)
    ]
    rho = np.tile(np.diag(np.kron(*warm)) + 0j, (len(staged), 1, 1))
    for depth in range(max(map(len, staged))):
        lanes = [k for k, stages in enumerate(staged) if len(stages) > depth]
        for lane in lanes:
            if (stage := staged[lane][depth]).held:
                rho[lane] = pair.hold(rho[lane], stage.level, stage.held)
        rho[lanes] = pair.play(rho[lanes], [staged[lane][depth].samples for lane in lanes])
    found = np.maximum(np.diagonal(rho, axis1=1, axis2=2).real, 0)
    return (found / found.sum(axis=1, keepdims=True)).reshape(-1, *pair.levels)


def _on_first_lo(
    stages: list[Stage], two: TrueQubit, apart: float, end: float, step: float, parts: int
) -> list[Stage]:
    """The second qubit's drive turns with its own LO, so each sample is cut into `parts`."""
    own = two.frequency - two.lo_frequency
    # Holding the turned drive for a step would weaken it by this, which a mixer does not.
    droop = np.sinc((own + apart) * step) / np.sinc(own * step)
    turned, left = [], sum(stage.held + len(stage.samples) for stage in stages) * parts
    for level, held, samples in stages:
        if held and abs(level[1]) > 1e-3 * two.rabi_per_volt:
            raise InputError("the simulator needs the second LO of a pair to be nulled at rest.")
        samples, left = np.repeat(samples, parts, axis=0), left - held * parts
        times = end - (left - 0.5 - np.arange(len(samples))) * step
        samples[:, 1] *= np.exp(-1j * math.tau * apart * times) / droop
        turned.append(Stage(level * [1, 0, 1, 1], held * parts, samples))
        left -= len(samples)
    return turned


def _controls(flux: TrueFluxLines, lines: tuple[DriveLine, DriveLine], runs: Runs) -> list[Stage]:
    stages = []
    every: tuple[DriveLine | TrueFluxLines, ...] = (*lines, flux)
    settling = max(flux.settling + flux.lead, *(line.settling for line in lines))
    for level, held, volts in stages_of(runs, settling):
        lead = min(flux.lead, held) if held else flux.lead
        volts, held = np.c_[np.repeat(level[:, None], lead, axis=1), volts], max(held - lead, 0)
        parts = [
            line.felt(Stage(level[k : k + 2], held, volts[k : k + 2]))
            for k, line in zip((0, 2, 4), every, strict=True)
        ]
        constant, changing = (
            np.hstack([p.level for p in parts]),
            np.vstack([p.samples for p in parts]),
        )
        stages.append(Stage(constant, held, changing.T))
    return stages
