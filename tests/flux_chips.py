"""`sim_flux_chip` with the truth for its belief, and its physics once more in QuTiP."""

import itertools
import math
import tempfile

import numpy as np
import qutip
from chips import known_flux_chip
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import ndtr

from qeed_lab import open_station

FINE = 16


def known_chip(seed=None, noise=True):
    with tempfile.TemporaryDirectory() as folder:
        return open_station(known_flux_chip(seed, folder, noise))


def qutip_gate(station, qubits, length, point=0):
    """What the flux does in the `length` s before a point's trigger, with the others in state 0.

    It is 3^N by 3^N, between the dressed states at rest, and without their own phases at rest but
    for ZZ. Drives are left out. It takes only the played volts and the stated truth from the bench.
    """
    sim = station.sim
    scene = sim._scene([], is_timed=True)
    end = scene.ends[scene.triggers.steady[point]]
    names = list(sim._qubits)
    truths = [sim.submodules[name].settings.record for name in names]
    rate = scene.rate(sim.submodules[truths[0].flux_gate].settings.record.awg)
    count, early = round(length * rate), 40
    played = end + (np.arange(-count - early, 0) + 0.5) / rate
    times = (np.arange(count * FINE) + 0.5) / (rate * FINE)
    arrived, rest = [], []
    for truth in truths:
        volts = sim.gate_volts(truth.flux_gate, played)
        arrived.append(_through_line(volts, truth, rate)[early * FINE :])
        rest.append(volts[0])
    ladders = [
        qutip.expand_operator(qutip.destroy(3), [3] * len(names), k) for k in range(len(names))
    ]
    numbers = [a.dag() * a for a in ladders]
    couplers = [each.settings.record for each in sim._couplers.values()]
    frame = np.mean([each.frequency for each in truths])

    def terms(volts, bare):
        """Operators, each with its size in Hz."""
        shifts = [_arc(truth, own) for truth, own in zip(truths, volts, strict=True)]
        for n, truth, shift, (f, alpha) in zip(numbers, truths, shifts, bare, strict=True):
            yield n, f + shift - frame
            growth = 9 / 4 * truth.anharmonicity / truth.frequency * shift / truth.frequency
            yield n * (n - 1) / 2, alpha + truth.anharmonicity * growth
        for coupler in couplers:
            i, j = map(names.index, coupler.qubits)
            shares = math.prod(1 + shifts[k] / truths[k].frequency for k in (i, j))
            hop = ladders[i].dag() * ladders[j]
            yield hop + hop.dag(), coupler.coupling * np.sqrt(shares)

    def eigenstates(volts, bare):
        whole = sum(operator * float(size) for operator, size in terms(volts, bare))
        energies, vectors = np.linalg.eigh((whole + frame * sum(numbers)).full().real)
        order = np.abs(vectors).argmax(axis=1)
        return energies[order], vectors[:, order] * np.sign(vectors[:, order].diagonal())

    # The stated values are the dressed ones with every line at 0 V.
    ones = 3 ** np.arange(len(names))[::-1]
    stated = np.array([[each.frequency, each.anharmonicity] for each in truths])
    bare = stated
    for _ in range(2):
        energies = eigenstates([-each.flux_offset for each in truths], bare)[0]
        bare = bare + stated - np.c_[energies[ones], energies[2 * ones] - 2 * energies[ones]]
    energies, vectors = eigenstates(rest, bare)
    levels = np.zeros((3 ** len(qubits), len(names)), int)
    levels[:, list(map(names.index, qubits))] = list(
        itertools.product(range(3), repeat=len(qubits))
    )
    kept = vectors[:, levels @ ones]
    hamiltonian = qutip.QobjEvo(
        [[op.to("csr"), math.tau * size * 1e-9] for op, size in terms(arrived, bare)],
        tlist=times * 1e9,
    )
    options = {"atol": 1e-9, "rtol": 1e-8, "nsteps": 10**6, "method": "vern7"}
    whole = qutip.propagator(hamiltonian, count / rate * 1e9, options=options).full()
    back = np.exp(1j * math.tau * levels @ (energies[ones] - frame) * count / rate)
    return back[:, None] * (kept.T @ whole @ kept)


def _through_line(volts, truth, rate):
    step = 1 / (rate * FINE)
    fine = np.repeat(volts - volts[0], FINE)
    ages = (np.arange(-16 * FINE, 16 * FINE + 2) - 0.5) * step - truth.flux_delay
    edge = np.diff(ndtr(ages / max(truth.flux_rise_time / 2.5631, 1e-15)))
    fine = np.convolve(np.pad(fine, 16 * FINE, "edge"), edge, "valid")
    tails = (
        lfilter([share * math.exp(-step / time / 2)], [1, -math.exp(-step / time)], steps)
        for steps in [np.diff(fine, prepend=0)]
        for share, time in truth.flux_settling
    )
    return volts[0] + fine + sum(tails)


def _arc(truth, volts):
    """The shift from 0 V, by the transmon's series in xi = sqrt(2 Ec / Ej)."""
    charging = -truth.anharmonicity / (1 - 9 / 4 * truth.anharmonicity / truth.frequency)

    def frequency(total, flux):
        angle = math.pi * (flux - truth.sweet_spot) / truth.flux_period
        josephson = total * np.hypot(np.cos(angle), truth.asymmetry * np.sin(angle))
        xi = np.sqrt(2 * charging / josephson)
        return np.sqrt(8 * josephson * charging) - charging * (1 + xi / 4)

    total = brentq(lambda each: frequency(each, 0) - truth.frequency, 1e9, 1e12)
    return frequency(total, volts + truth.flux_offset) - truth.frequency
