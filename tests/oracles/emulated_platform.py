"""A Qibolab platform with Qibolab's own emulator, made quick enough for a whole tune-up.

The Hamiltonian, the collapse operators, the modulated signal at 40 GS/s and the shots all stay the
emulator's. Only QuTiP's solver is replaced, and a test holds the two together. Nothing here comes
from `qeed_lab`.
"""

import math
import signal as signals
from contextlib import ExitStack
from functools import cache
from types import SimpleNamespace

import numpy as np
import qibolab
import qutip
from pydantic import Field
from qibolab._core.instruments.emulator import emulator
from qibolab._core.instruments.emulator.engine import OperatorEvolution, QutipEngine
from qibolab._core.instruments.emulator.hamiltonians import ModulatedDelay
from qibolab.instruments.emulator import DriveEmulatorConfig, EmulatorController, HamiltonianConfig
from scipy.interpolate import BSpline
from scipy.linalg import expm
from scipy.ndimage import spline_filter1d

# What the platform believes. The emulator's held samples have images at multiples of their rate,
# and none of those lies at minus this frequency, where it would drive the qubit too.
FREQUENCY, ANHARMONICITY, RABI_PER_UNIT, GATE_NS = 4.8e9, -260e6, 100e6, 32
# In ns and in its points: a block has one Magnus step, and decay acts once in a stride.
_DT, _BLOCK, _STRIDE = emulator.SAMPLING_INTERVAL, 20, 80
_LONG_TRAIN, _FEW_SHIFTS, _MANY_SHIFTS = 200, 24, 400


def platform(
    frequency=FREQUENCY,
    gain=1.0,
    *,
    anharmonicity=ANHARMONICITY,
    t1=12e-6,
    t2=10e-6,
    frequency_noise=0.0,
    levels=3,
    rate=1e9,
    quick=True,
):
    """The arguments are the truth, in SI units. Its native gates are right for the defaults.

    The emulator has no slow noise, so `frequency_noise` takes the mean over its frequency.
    """
    qibolab.ConfigKinds.reset()
    qibolab.ConfigKinds.extend([DriveEmulatorConfig, HamiltonianConfig])
    # The emulator adds its terms for all transitions into one operator. These make that n.
    dephasing, steps = 1 / t2 - 0.5 / t1, range(1, levels)
    decays = {k: dephasing * (k * (levels - k)) ** 2 + 0.5 * k / t1 for k in steps}
    transmon = {
        "frequency": frequency,
        "anharmonicity": anharmonicity,
        "t1": {f"{k - 1}-{k}": t1 * 1e9 / k for k in steps},
        "t2": {f"{k - 1}-{k}": 1e9 / decays[k] for k in steps},
    }
    qubit = qibolab.Qubit.default(0)
    configs = {
        qubit.drive: DriveEmulatorConfig(frequency=FREQUENCY, rabi_frequency=gain * RABI_PER_UNIT),
        qubit.acquisition: qibolab.AcquisitionConfig(delay=0, smearing=0),
        "hamiltonian": HamiltonianConfig(transmon_levels=levels, qubits={0: transmon}),
    }
    channels = {qubit.drive: qibolab.IqChannel(), qubit.acquisition: qibolab.AcquisitionChannel()}
    kind = QuickController if quick else EmulatorController
    controller = kind(
        address="127.0.0.1",
        channels=channels,
        sampling_rate_=rate / 1e9,
        engine=QuickEngine(frequency_noise=frequency_noise) if quick else QutipEngine(),
    )
    bell = qibolab.Gaussian(rel_sigma=0.2)
    area = bell.i(round(GATE_NS * rate / 1e9)).sum() / rate
    x180 = qibolab.Pulse(duration=GATE_NS, amplitude=0.5 / area / RABI_PER_UNIT, envelope=bell)
    probe = qibolab.Pulse(duration=200, amplitude=0.1, envelope=qibolab.Rectangular())
    natives = {
        "RX": [(qubit.drive, x180)],
        "MZ": [(qubit.acquisition, qibolab.Readout.from_probe(probe))],
    }
    parameters = qibolab.Parameters(configs=configs, native_gates={"single_qubit": {0: natives}})
    with ExitStack() as stack:
        for number in signals.SIGINT, signals.SIGTERM:  # a new Platform takes these over
            stack.callback(signals.signal, number, signals.getsignal(number))
        return qibolab.Platform("emulated", parameters, {"emulator": controller}, {0: qubit})


def infidelity(platform, amplitudes, frequency, target):
    """1 - F of samples I + iQ on a drive of this frequency. What leaks counts as lost."""
    controller, drive = platform.instruments["emulator"], platform.qubits[0].drive
    configs = emulator.update_configs(
        platform.parameters.configs, {drive: {"frequency": frequency}}
    )
    engine, model = controller.engine, configs["hamiltonian"]
    duration = len(amplitudes) / controller.sampling_rate
    shape = qibolab.Custom(i_=amplitudes.real, q_=amplitudes.imag)
    pulse = qibolab.Pulse(duration=duration, amplitude=1, envelope=shape)
    steps = qibolab.PulseSequence([(drive, pulse), (drive, qibolab.Delay(duration=2))])
    driven = controller._pulse_hamiltonian(steps, configs)
    at_rest, decay = model.hamiltonian(configs, engine), model.dissipation(engine)
    # Its drive couples through i(a^dag - a), so what it calls x lies a quarter turn on.
    before = np.eye(model.transmon_levels, 2) * [1, 1j]
    after = before * np.exp([0, -1j * math.tau * frequency * 1e-9 * duration]) @ target
    kept = []
    for state in np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]):
        start, ideal = (qutip.Qobj(each @ state).unit() for each in (before, after))
        result, _ = engine.evolve(at_rest, start, [0, duration], driven, decay)
        kept.append(qutip.expect(ideal.proj(), result.states[-1]).real)
    return 1 - np.mean(kept)


def spline_gain(frequency):
    """The share of a tone that is left in the cubic spline which the emulator draws through it."""
    turn = frequency * _DT * 1e-9
    return np.sinc(turn) ** 4 / (2 / 3 + math.cos(math.tau * turn) / 3)


class QuickController(EmulatorController):
    def _pulse_hamiltonian(self, sequence, configs):
        """The stock one searches the whole sequence's times for each pulse."""
        times, rate, terms = emulator.tlist(sequence), self.sampling_rate, []
        for operator, waveforms in emulator.hamiltonians(sequence, configs, self.engine, rate):
            signal, start, phase = np.zeros(len(times)), 0, 0
            for each in waveforms:
                if hasattr(each, "pulse"):
                    own = slice(int(start / _DT), int((start + each.duration) / _DT) + 2)
                    before = ModulatedDelay(duration=start, phase=phase)
                    signal[own] += emulator.channel_coefficients([before, each], rate, times[own])
                start, phase = start + each.duration, phase + each.phase
            terms.append((operator, signal))
        return OperatorEvolution(operators=terms, times=times)


class QuickEngine(QutipEngine):
    """For one qubit with one drive, which is read once. It keeps the counter-rotating terms."""

    frequency_noise: float = 0.0
    populations: list = Field(default_factory=list)
    """At each reading so far. The emulator's own results count state 2 as 1."""

    def evolve(self, hamiltonian, initial_state, time, time_hamiltonian, collapse_operators):
        _, end = time
        ((operator, signal),) = time_hamiltonian.operators or [(hamiltonian, np.zeros(1))]
        signal = np.r_[signal, np.zeros(_STRIDE + -len(signal) % _STRIDE)].reshape(-1, _STRIDE)
        driven = signal.any(axis=1)
        shifts, weights = self._shifts(driven.sum())
        # The spline rings a little way beyond each pulse.
        edges = np.flatnonzero(np.diff(np.r_[0, np.convolve(driven, [1, 1, 1])[1:-1] > 0, 0]))
        size, stride = hamiltonian.shape[0], _STRIDE * _DT
        # As in QuTiP, a density matrix is a vector of its columns.
        at_rest = qutip.liouvillian(hamiltonian, collapse_operators).full()
        quanta = (np.arange(size) - np.arange(size)[:, None]).reshape(-1, 1)
        one_stride, turn = expm(at_rest * stride), np.exp(-1j * quanta * shifts * stride)

        def waited(rho, span):
            return expm(at_rest * span) @ (np.exp(-1j * quanta * shifts * span) * rho)

        rho = np.tile(qutip.operator_to_vector(initial_state.proj()).full(), len(shifts))
        kernels = _kernels(tuple(hamiltonian.diag().real), tuple(operator.full().flat))
        now = 0.0
        for first, last in edges.reshape(-1, 2):
            rho, now = waited(rho, (first + 0.5) * stride - now), (last + 0.5) * stride
            u = _propagators(signal[first:last].ravel(), *kernels)
            both = np.einsum("ijn,kln->nikjl", u.conj(), u).reshape(-1, size**2, size**2)
            for step in one_stride @ both:
                rho = turn * step.dot(rho)
        final = qutip.Qobj((waited(rho, end - now) @ weights).reshape(size, size).T)
        self.populations.append(final.diag().real)
        return SimpleNamespace(states=[initial_state, final]), {}

    def _shifts(self, strides):
        """In rad/ns, and their weights. A long wait needs many, or its fringes would come back."""
        count = _FEW_SHIFTS if strides > _LONG_TRAIN else _MANY_SHIFTS
        sigmas = np.linspace(-4.5, 4.5, count) if self.frequency_noise else np.zeros(1)
        weights = np.exp(-(sigmas**2) / 2)
        return math.tau * 1e-9 * self.frequency_noise * sigmas, weights / weights.sum()


@cache
def _kernels(energies, operator):
    """A block's first two Magnus terms, as a linear and a quadratic form in its B-spline weights.

    They are in the frame of the qubit at rest, from the block's middle.
    """
    size, fine, span = len(energies), 100, _BLOCK * _DT
    times, dt = (np.arange(_BLOCK * fine) + 0.5) / fine, _DT / fine
    basis = BSpline.design_matrix(times, np.arange(-3.0, _BLOCK + 4), 3).toarray()
    gaps = np.subtract.outer(energies, energies)
    turning = np.exp(1j * gaps * (times * _DT - span / 2)[:, None, None])
    terms = np.einsum("tk,tij->tkij", basis, -1j * dt * np.reshape(operator, gaps.shape) * turning)
    ordered = np.tensordot(terms, np.cumsum(terms, axis=0) - terms / 2, ([0, 3], [0, 2]))
    ordered = ordered.transpose(0, 2, 1, 3)
    second = (ordered - ordered.conj().swapaxes(2, 3)) / 2
    # Few numbers set each term, so the form is kept for those alone.
    form = np.ascontiguousarray(second).view(float).reshape(-1, 2 * size**2)
    left, sizes, right = np.linalg.svd(form, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    form = (left * sizes)[:, kept].reshape(_BLOCK + 3, -1)
    middles = (np.arange(_STRIDE // _BLOCK) + 0.5) * span - _STRIDE * _DT / 2
    frames = np.exp(1j * gaps[..., None] * middles)
    return terms.sum(axis=0).view(float).reshape(_BLOCK + 3, -1), form, right[kept], frames


def _propagators(signal, linear, quadratic, parts, frames):
    """(level, level, stride), in the frame of the qubit at rest from each stride's middle."""
    weights = np.r_[0, spline_filter1d(signal, mode="reflect"), 0, 0]
    blocks = np.lib.stride_tricks.sliding_window_view(weights, _BLOCK + 3)[::_BLOCK].copy()
    second = blocks[:, None] @ (blocks @ quadratic).reshape(*blocks.shape, -1)
    size, _, count = frames.shape
    magnus = (blocks @ linear + second[:, 0] @ parts).view(complex)
    magnus = magnus.reshape(-1, count, size, size).transpose(2, 3, 1, 0) * frames[..., None]
    magnus, one = np.ascontiguousarray(magnus), np.eye(size)[..., None, None]
    u = one + magnus / 6
    for order in range(5, 0, -1):
        u = one + _product(magnus, u) * (1 / order)
    while u.shape[2] > 1:
        u = _product(u[:, :, 1::2], u[:, :, ::2])
    return u[:, :, 0]


def _product(a, b):
    return sum(a[:, k, None] * b[k] for k in range(len(b)))
