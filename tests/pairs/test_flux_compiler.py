"""What is played on flux ports, judged by a model of the lines and transmons written here."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from qeed_lab import InputError, Sequence
from qeed_lab.compiler.arc_moves import modelled_cz_phases
from qeed_lab.compiler.baseband import changes_on
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import AwgTiming
from qeed_lab.device.virtual_gates import VirtualGatesSettings
from qeed_lab.pulses.flux_pulses import flux_pulse
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.runs.setup_data import setup_data, setup_from_data

RATE, FINER = 2e9, 16
EC, PERIOD, ASYMMETRY, G = 240e6, 1.6, 0.3, 9e6
MATRIX = np.array([[1, 0.04, 0.01], [-0.03, 1, 0.05], [0.02, 0.03, 1]])
IDLE = np.array([0.05, -0.08, 0.02])
TAILS = [[0.03, 20e-9], [-0.01, 150e-9]]
C01, C12 = ["q0", "q1"], ["q1", "q2"]


def chip(frequencies=(5.42e9, 4.75e9, 5.5e9), *, limit=0.7, couplers=None, **flux):
    qubits = {
        f"q{k}": QubitSettings(
            frequency=frequency,
            anharmonicity=-EC,
            rabi_per_volt=3e8,
            lo_frequency=5.1e9,
            i_channel=2 * k + 1,
            q_channel=2 * k + 2,
            max_voltage=0.3,
            **{"flux_port": f"vZ{k}", "flux_period": PERIOD, "asymmetry": ASYMMETRY, **flux},
        )
        for k, frequency in enumerate(frequencies)
    }
    ports = {
        f"Z{k}": BasebandPortSettings(channel=10 + k, max_voltage=limit, idle_voltage=idle)
        for k, idle in enumerate(IDLE.tolist())
    }
    rows = {f"vZ{k}": dict(zip(ports, row, strict=True)) for k, row in enumerate(MATRIX.tolist())}
    couplers = couplers or {
        name: CouplerSettings(qubits=pair, kind="fixed", coupling=G)
        for name, pair in (("c01", C01), ("c12", C12))
    }
    ports["matrix"] = VirtualGatesSettings(matrix=rows)
    return Setup({"": AwgTiming(RATE, 1, 0)}, qubits, None, couplers, ports)


def with_coupler(setup, name, **changes):
    return replace(
        setup, couplers={**setup.couplers, name: setup.couplers[name].changed(**changes)}
    )


def felt(sequence, setup, tails=(), rise_time=0.0):
    """The volts at each SQUID from its idle level, on a grid that is FINER than the samples."""
    (share,) = Scheduler(sequence, setup).shares(0).values()
    real = np.zeros((3, share.length + 40))
    for k, idle in enumerate(IDLE):
        for change in changes_on(f"Z{k}", share.events, idle):
            real[k, change.start :] = change.level - idle
            real[k, change.start : change.end] = change.samples - idle
    volts = arrived = np.repeat(MATRIX @ real, FINER, axis=1)
    for size, time in tails:
        kept = math.exp(-1 / (time * RATE * FINER))
        arrived = arrived + size * math.sqrt(kept) * lfilter([1, -1], [1, -kept], volts)
    if not rise_time:
        return arrived
    return gaussian_filter1d(arrived, rise_time * RATE * FINER / 2.5631, mode="constant")


def on_arc(volts, at_rest, sweet_spot=0.0):
    def root(volts):
        angle = math.pi * (volts - sweet_spot) / PERIOD
        return (np.cos(angle) ** 2 + (ASYMMETRY * np.sin(angle)) ** 2) ** 0.25

    return (at_rest + EC) * root(volts) / root(0) - EC


def evolved(hamiltonians):
    """From Hz on the fine grid, in the frame and the basis of the first one's eigenstates."""
    energies, states = np.linalg.eigh(hamiltonians)
    turns = np.exp(-1j * math.tau * energies / (RATE * FINER))
    total = np.eye(len(energies[0]))
    for step in (states * turns[:, None]) @ states.swapaxes(1, 2):
        total = step @ total
    order = np.abs(states[0]).argmax(axis=1)
    rest = states[0][:, order]
    return (rest.T @ total @ rest) / turns[0][order][:, None] ** len(turns)


def two_levels(first, second, coupling):
    rows = np.broadcast_arrays(first, coupling, coupling, second)
    return evolved(np.stack(rows, axis=1).reshape(-1, 2, 2))


def last_phases(sequence, setup):
    """The frames in which a further gate on each qubit is played."""
    for name in setup.qubits:
        sequence = sequence.barrier().gate("X90", qubit=name)
    return {each.qubit: each.phase for each in Scheduler(sequence, setup).schedule(0).pulses}


def wrapped(angle):
    return math.remainder(angle, math.tau)


@pytest.mark.parametrize("sweet_spot", [0.0, 0.04, -0.11, 1.65])
def test_the_arc_and_its_inverse(sweet_spot):
    arc, volts = chip(sweet_spot=sweet_spot).qubits["q0"].arc, np.linspace(-0.5, 0.5, 21)
    assert arc.frequency_at(volts) == pytest.approx(on_arc(volts, 5.42e9, sweet_spot), abs=1)
    slopes = (arc.shift_at(volts + 1e-6) - arc.shift_at(volts - 1e-6)) / 2e-6
    assert arc.slope_at(volts) == pytest.approx(slopes, abs=100)
    assert arc.bottom + EC == pytest.approx((arc.top + EC) * math.sqrt(ASYMMETRY))
    assert arc.volts_for(0.0) == pytest.approx(0, abs=1e-9)
    low, high = (arc.volts_for(-400e6, side) for side in (-1, 1))
    assert -0.5 < low < 0 < high < 0.5
    assert on_arc(np.array([low, high]), 5.42e9, sweet_spot) == pytest.approx([5.02e9] * 2, abs=1)


def test_close_pulses_and_levels_all_arrive_as_they_were_meant():
    idle = float(MATRIX[0] @ IDLE)
    sequence = Sequence().gate("CZ", qubits=C01).gate("CZ", qubits=C01).gate("CZ", qubits=C12)
    sequence = sequence.play("cosine", port="vZ0", amplitude=0.2, duration=10e-9)
    sequence = sequence.level(idle - 0.25, port="vZ0", ramp=4e-9).delay(30e-9)
    sequence = sequence.level(idle + 0.1, port="vZ0").delay(3e-6)

    def means(volts):
        return volts.reshape(3, -1, FINER).mean(axis=2)

    meant, arrived = means(felt(sequence, chip())), means(felt(sequence, chip(), TAILS))
    assert np.abs(arrived - meant).max() > 5e-3
    arrived = means(felt(sequence, chip(flux_settling=TAILS), TAILS))
    meant = np.pad(meant, [(0, 0), (0, arrived.shape[1] - meant.shape[1])])
    assert np.abs(arrived - meant).max() < 1e-5
    assert np.abs(arrived[1]).max() < 1e-12


def test_the_plain_pulse_is_near_a_cz():
    setup = chip()
    upper = on_arc(felt(Sequence().delay(2e-9).gate("CZ", qubits=C01), setup)[0], 5.42e9)
    both = two_levels(upper + 4.75e9, 2 * upper - EC, math.sqrt(2) * G)[0, 0]
    ones = np.diag(two_levels(upper, 4.75e9, G))
    assert abs(both) ** 2 > 0.99
    assert abs(wrapped(np.angle(-both / ones.prod()))) < 0.15


@pytest.mark.parametrize(("coupler", "upper"), [("c01", 0), ("c12", 2)])
def test_frames_follow_the_phases_of_a_bipolar_pulse(coupler, upper):
    setup = chip(flux_settling=TAILS, flux_rise_time=1.2e-9, sweet_spot=0.01)
    lobe = np.full(40, setup.crossing(coupler).volts(1))
    pulse = flux_pulse(np.pad(np.r_[lobe, -lobe], 6), RATE)
    pair, setup = setup.couplers[coupler].qubits, with_coupler(setup, coupler, gates={"CZ": pulse})
    sequence = Sequence().delay(5e-9).gate("CZ", qubits=pair).gate("CZ", qubits=pair, amplitude=0.9)
    volts = felt(sequence, setup, TAILS, 1.2e-9)[upper, : 400 * FINER]
    moved = on_arc(volts, setup.qubits[f"q{upper}"].frequency, 0.01)
    true, frames = np.angle(np.diag(two_levels(moved, 4.75e9, G))), last_phases(sequence, setup)
    assert abs(wrapped(frames[f"q{upper}"] - true[0])) < 0.01
    assert abs(wrapped(frames["q1"] - true[1])) < 0.01 < abs(true[1])


def test_measured_phases_are_taken_out_on_the_pair_and_beside_it():
    setup, angles = chip(), {"q0": 0.3, "q1": -0.2, "q2": 0.05}
    sequence = Sequence().gate("CZ", qubits=C01).gate("CZ", qubits=C01[::-1])
    before = last_phases(sequence, setup)
    setup = with_coupler(setup, "c01", phases={"CZ": modelled_cz_phases(setup, "c01")})
    for name, angle in angles.items():
        changes = setup.couplers["c01"].with_phase_taken_out(name, angle, RATE)
        setup = with_coupler(setup, "c01", **changes)
    after = last_phases(sequence, setup)
    for name, angle in angles.items():
        undone = last_phases(Sequence().rz(-2 * angle, qubit=name), setup)[name]
        assert wrapped(after[name] - before[name] - undone) == pytest.approx(0, abs=1e-9)


def test_neighbours_are_not_moved_at_once():
    setup = chip((4.75e9, 5.42e9, 6.4e9))
    fourth = setup.qubits["q0"].changed(i_channel=7, q_channel=8, frequency=5.7e9, flux_port="Z3")
    setup = replace(
        setup,
        qubits={**setup.qubits, "q3": fourth},
        ports={**setup.ports, "Z3": BasebandPortSettings(channel=13, max_voltage=0.7)},
        couplers={**setup.couplers, "c23": setup.couplers["c12"].changed(qubits=["q2", "q3"])},
    )
    sequence = Sequence().gate("CZ", qubits=C01).gate("CZ", qubits=["q2", "q3"])
    first, second = Scheduler(sequence, setup).schedule(0).couplings
    assert second.start >= first.start + round(first.pulse.duration * setup.timebase.rate)


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (lambda: chip(asymmetry=0.95), r"q0: .* go to 4.99 GHz, but its arc reaches only"),
        (lambda: chip((4.9e9, 4.75e9, 5.5e9)), "within its anharmonicity"),
        (lambda: chip((4.75e9, 5.5e9, 4.9e9)), r"q1 collides with q2 at 5.14 GHz, .* leaks to q1"),
        (lambda: chip(limit=0.3), r"would take Z0 to .* over its max_voltage"),
        (lambda: chip(limit=0.35, flux_settling=[[-0.2, 20e-9]]), "over its max_voltage"),
        (lambda: chip(flux_period=None), "q0: the qubit's arc is not known"),
        (lambda: chip(flux_port=None, flux_period=None, asymmetry=0), "q0 has no `flux_port`"),
        (lambda: with_coupler(chip(), "c01", gates={"CZ": "cosine"}), "flux pulses in volts"),
    ],
)
def test_what_cannot_be_played_is_refused(setup, message):
    Scheduler(Sequence().gate("CZ", qubits=C01), chip(limit=0.35)).shares(0)
    with pytest.raises(InputError, match=message):
        Scheduler(Sequence().gate("CZ", qubits=C01), setup()).shares(0)


def test_a_probe_that_meets_a_third_qubit_is_played_with_a_note():
    setup = chip((4.75e9, 5.5e9, 4.9e9))
    scheduler = Scheduler(Sequence().play(setup.gate_pulse("c01", CZ), qubits=C01), setup)
    assert scheduler.schedule(0).couplings
    assert any("collides with q2" in note for note in scheduler.notes)


def test_parking_moves_one_squid_alone():
    levels = chip().parking({"q1": 0.03})
    assert MATRIX @ (np.array(list(levels.values())) - IDLE) == pytest.approx([0, 0.03, 0])


def test_a_run_file_keeps_the_arc_and_the_gate():
    setup = chip(flux_settling=TAILS, sweet_spot=0.01, park=False)
    gates = {"CZ": flux_pulse([0, 0.2, -0.2, 0], RATE, designed_for={"height": 0.2})}
    setup = with_coupler(setup, "c01", gates=gates, spectator_phases={"q2": 0.1})
    assert setup_from_data(setup_data(setup)) == setup


def swapping(frequencies=(4.9e9, 5.2e9, 4.0e9), **keys):
    coupler = CouplerSettings(
        qubits=C01,
        kind="coupler",
        channel=20,
        max_voltage=0.4,
        max_rabi=30e6,
        transfer=[[-0.3, -30e6], [0.3, 30e6]],
        detuning_port="vZ1",
        **{"detuning_channel": 11, **keys},
    )
    return chip(frequencies, couplers={"c01": coupler})


def test_a_swap_meets_the_resonance_through_the_arc():
    sequence = Sequence().gate("iSWAP", qubits=C01, drive_offset=2e6)
    volts = felt(sequence, swapping(settling=TAILS, detuning_gain=1.05), TAILS)[1]
    during = 1.05 * volts.reshape(-1, FINER).mean(axis=1)[:100]
    assert on_arc(during, 5.2e9) == pytest.approx(4.898e9, abs=5e3)
    with pytest.raises(InputError, match="its arc reaches only"):
        felt(sequence, swapping((5.2e9, 4.9e9, 4e9)))


def test_a_partial_swap_aligns_any_frames_through_the_edges():
    setup, found = swapping(rise_time=1.2e-9), []
    for angle in np.linspace(-3, 3, 7):
        sequence = Sequence().delay(5e-9).rz(angle, qubit="q1").gate("sqrt_iSWAP", qubits=C01)
        volts = felt(sequence, setup, rise_time=1.2e-9)[1, : 30 * FINER]
        gained = -math.tau * (on_arc(volts, 5.2e9) - 5.2e9).sum() / (RATE * FINER)
        found.append(gained - angle)
    assert np.abs(np.angle(np.exp(1j * (found - found[0])))).max() < 0.01


@pytest.mark.parametrize("per_volt", [0.0, -1e9])
def test_a_measured_difference_corrects_the_detuning_line(per_volt):
    setup, sequence = swapping(detuning_per_volt=per_volt), Sequence().gate("iSWAP", qubits=C01)

    def difference(setup):
        volts = 0.97 * felt(sequence, setup)[1, 50]
        return (5.2e9 + per_volt * volts if per_volt else on_arc(volts, 5.2e9)) - 4.9e9

    changes = setup.detuning_line("c01").that_leaves(difference(setup)).settings
    assert abs(difference(with_coupler(setup, "c01", **changes))) < 1 < 5e6 < difference(setup)
