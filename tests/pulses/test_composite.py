"""BB1, CORPSE, SK1, SCROFULOUS and detuned segments, against closed forms, QuTiP and the bench."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from support import exact_p1, infidelity, replayed, write

import qeed_lab
from qeed_lab import Gate, InputError, Sequence, geometry, load_pulse
from qeed_lab.dynamics import TwoLevel
from qeed_lab.pulses.gates import PAULI

# The first Magnus term that is not zero, for an amplitude error and for a detuning.
ORDERS = {"BB1": (3, 1), "CORPSE": (1, 2), "SK1": (2, 1), "SCROFULOUS": (2, 1)}
STORED = Path(__file__).parents[1] / "samples" / "v3" / "ramped_steps.yaml"
# In ns, MHz, degrees and MHz.
DETUNED = [(17.3, 22, 0, 4), (41.9, 9, 110, -11), (6.1, 0, 0, 30), (9.4, 15, -40, 0)]


def detuned_pulse():
    rows = [",".join(map(str, row)) for row in DETUNED]
    header = "duration_ns,amplitude_MHz,phase_deg,detuning_MHz"
    return load_pulse(write("detuned.csv", "\n".join([header, *rows])))


def detuned_rotation(detuning=0.0, gain=1.0):
    unitary = np.eye(2)
    for ns, size, degrees, own in DETUNED:
        xi = gain * size * np.exp(1j * np.radians(degrees))
        field = np.tensordot([xi.real, xi.imag, -own - detuning / 1e6], PAULI, 1)
        unitary = expm(-1e-3j * np.pi * ns * field) @ unitary
    return unitary


@pytest.mark.parametrize("gate", ["X180", "Y-90", "X23", "(1,1,0)250"])
@pytest.mark.parametrize("name", ORDERS)
def test_each_makes_its_gate_to_its_order(name, gate):
    pulse = load_pulse(name, gate=gate, max_rabi="20 MHz")
    for noise, order in zip(("amplitude", "z"), ORDERS[name], strict=True):
        terms = geometry.magnus_terms(pulse, noise, order=3)
        sizes = np.linalg.norm(terms, axis=1)
        assert sizes[: order - 1].max(initial=0) < 1e-9 < 1e-6 < sizes[order - 1]
        curve = geometry.error_curve(pulse, noise)
        assert curve.infidelity < 1e-13
        np.testing.assert_allclose([curve.points[-1], curve.area], terms[:2], atol=1e-7)


def test_the_closed_forms_of_a_half_turn():
    error = 0.03

    def loss(name):
        return geometry.error_curve(load_pulse(name).changed(amplitude=1 + error)).infidelity

    # 1 - |tr U / 2| is 5 pi^6 e^6 / 1024 for BB1, and 1 - F is 4 / 3 of that.
    assert loss("BB1") == pytest.approx(5 * np.pi**6 * error**6 / 768, rel=0.02)
    assert loss("SK1") == pytest.approx(5 * np.pi**4 * error**4 / 32, rel=0.02)
    assert loss("CORPSE") == pytest.approx((np.pi * error) ** 2 / 6, rel=1e-3)
    shape = load_pulse("SCROFULOUS").shape
    np.testing.assert_allclose(shape.values, 3 * np.pi * np.exp(1j * np.radians([60, 300, 60])))
    np.testing.assert_allclose(load_pulse("CORPSE").shape.edges, np.array([0, 7, 12, 13]) / 13)


@pytest.mark.parametrize("name", ORDERS)
def test_qutip_agrees_off_resonance_and_off_amplitude(name):
    qutip = pytest.importorskip("qutip")
    pulse, unitary = load_pulse(name, gate="Y70", max_rabi=2e7), qutip.qeye(2)
    edges = np.array(pulse.shape.edges) * pulse.duration
    for length, xi in zip(np.diff(edges), 1.1 * pulse.envelope(edges[:-1] + 1e-12), strict=True):
        field = xi.real * qutip.sigmax() + xi.imag * qutip.sigmay() - 3e6 * qutip.sigmaz()
        unitary = (-1j * np.pi * length * field).expm() * unitary
    ours = TwoLevel(detuning=3e6, gain=1.1).propagator(pulse)
    assert infidelity(ours, unitary.full()) < 1e-9


@pytest.mark.parametrize(("name", "gate"), [("BB1", "X800"), ("SCROFULOUS", "I"), ("SK1", "H")])
def test_a_gate_for_which_one_is_not_defined_is_refused(name, gate):
    with pytest.raises(InputError, match=name):
        load_pulse(name, gate=gate)


@pytest.mark.parametrize("rate", [0.3e9, 1e9, 2.4e9])
@pytest.mark.parametrize("name", ORDERS)
def test_samples_keep_the_rotation_and_the_peak_wherever_the_edges_fall(name, rate):
    pulse = load_pulse(name, gate="X100", duration=61e-9).on_grid(rate)
    samples = pulse.sample(rate)
    assert infidelity(replayed(samples, 1 / rate), pulse.gate.unitary) < 1e-12
    assert np.abs(samples).max() <= pulse.max_rabi * (1 + 1e-12)


def test_too_few_samples_are_refused():
    with pytest.raises(InputError, match="too few"):
        load_pulse("BB1", duration=2e-9).sample(1e9)


def test_detuned_segments_are_a_phase_ramp_and_a_virtual_z():
    pulse = detuned_pulse()
    ours = TwoLevel(detuning=2e6, gain=0.9).propagator(pulse)
    assert infidelity(ours, detuned_rotation(2e6, 0.9)) < 1e-9
    quick = pulse.rescaled(duration=30e-9)
    made = np.diag([1, np.exp(1j * quick.z_after)]) @ replayed(quick.sample(1e9), 1e-9)
    assert infidelity(made, detuned_rotation()) < 1e-12
    slope = infidelity(detuned_rotation(1e3), detuned_rotation()) / 1e6
    assert geometry.filter_function(pulse, [0.0])[0] == pytest.approx(slope, rel=1e-3)
    assert set(np.round(geometry.frenet_frame(pulse).torsion / 2e6 / np.pi, 3)) == {4, -11, 0}


def test_a_stored_pulse_with_ramps_opens_whole():
    stored = load_pulse(STORED)
    assert infidelity(TwoLevel().propagator(stored), detuned_rotation()) < 1e-12
    assert load_pulse(stored.save("again.yaml")) == stored


def test_the_bench_plays_them(sim_ideal):
    pulses = [*(load_pulse(n, gate="Y70", max_rabi=2e7) for n in ORDERS), detuned_pulse()]
    gates = [*[Gate.parse("Y70").unitary] * 4, detuned_rotation()]
    ends = [Gate.parse(name) for name in ("X90", "Y90")]
    cases = [Sequence().gate("X45").play(p).gate(end.name) for p in pulses for end in ends]
    start = Gate.parse("X45").unitary
    expected = [abs((end.unitary @ gate @ start)[1, 0]) ** 2 for gate in gates for end in ends]
    found = exact_p1(Sequence().sweep(k=range(10)).choose("$k", cases).measure(), sim_ideal)
    assert found == pytest.approx(expected, abs=2e-3)


def test_on_the_bench_each_resists_its_own_error(sim_ideal):
    def missed(name):
        return 1 - exact_p1(Sequence().play(name, max_rabi="20 MHz").measure(), sim_ideal).item()

    sim_ideal.sim.q0.rabi_per_volt(1.08 * sim_ideal.q0.rabi_per_volt())
    assert min(missed("square"), missed("CORPSE")) > 0.014
    assert max(map(missed, ("BB1", "SK1", "SCROFULOUS"))) < 1e-3
    sim_ideal.sim.q0.rabi_per_volt(sim_ideal.q0.rabi_per_volt())
    sim_ideal.sim.q0.frequency(sim_ideal.q0.frequency() + 2e6)
    assert missed("CORPSE") < 1e-3 < 0.009 < missed("square")


def test_a_plateau_scan_of_detuned_segments_is_fitted():
    offsets = np.linspace(-30e6, 30e6, 61)
    p1 = np.array([abs(detuned_rotation(0.7e6 - f, 1.03)[1, 0]) ** 2 for f in offsets])
    ones = np.random.default_rng(0).binomial(4000, 0.03 + 0.93 * p1)
    table = {"drive_offset (Hz)": offsets, "ones": ones, "shots": np.full(61, 4000)}
    found = qeed_lab.fit("plateau", table, pulse=detuned_pulse()).values["frequency_offset"]
    assert abs(found.value - 0.7e6) < 4 * found.error < 2e5
