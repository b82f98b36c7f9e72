import h5py
import numpy as np
import pytest
from support import exact_p1, set_if

from qeed_lab import InputError, Sequence, compile_sequence, load_pulse
from qeed_lab.compiler.program import AwgLimits, ChannelSettings, Output
from qeed_lab.compiler.render import quantise, render
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.setup import MarkerSettings, QubitSettings, Setup
from qeed_lab.device.timing import AwgTiming

QUBIT = QubitSettings(
    frequency=5.11e9, lo_frequency=5e9, rabi_per_volt=400e6, max_voltage=0.5, reset_time=0
)


def rendered(sequence, qubit=QUBIT, granularity=1, delay=0.0):
    setup = Setup({"awg": AwgTiming(1e9)}, {"q0": qubit}, MarkerSettings())
    scheduler = Scheduler(sequence, setup)
    channels = {1: ChannelSettings(amplitude=1, delay=delay), 2: ChannelSettings(amplitude=1)}
    limits = AwgLimits(256, 10**7, granularity, 10**7, 1000, 1000, 16, 2)
    return render(
        map(scheduler.schedule, range(scheduler.points)), setup.on("awg"), channels, limits
    )


def iq(program, point=0):
    return program.volts(1, point) + 1j * program.volts(2, point)


def test_full_scale_is_the_top_code_and_beyond_it_is_refused():
    output = Output(amplitude=2.0, offset=0.0, bits=16)
    assert quantise(np.array([1.0, -1.0]), output, 5, 0, 1e9).tolist() == [32767, -32767]
    for bad, fault in (1.0001, "full scale"), (np.nan, "not a finite number"):
        with pytest.raises(InputError, match=f"at 2 ns .*{fault}"):
            quantise(np.array([0, 0, bad, 0]), output, 5, 0, 1e9)


def test_an_overflow_names_the_channel_and_the_time():
    with pytest.raises(InputError, match=r"point 2 of 2: channel \d: at .* ns .*max_voltage"):
        rendered(Sequence().sweep(a=[1, 20]).gate("X180", amplitude="$a"))


@pytest.mark.parametrize(("offset", "fraction"), [(0.0, 0.5), (0.1, 0.3)])
def test_amplitude_is_peak_to_peak(offset, fraction):
    code = quantise(np.array([0.25]), Output(1.0, offset, 16), 5, 0, 1e9)[0]
    assert code / 32767 == pytest.approx(fraction, abs=2e-5)


def test_the_samples_follow_the_mixer_convention():
    pulse = load_pulse("R1_all_pi", drag=0.5, anharmonicity=-2e8)
    times = (np.arange(50) + 13.5) * 1e-9
    expected = pulse.sample(1e9).conj() * np.exp(2j * np.pi * 110e6 * times) / 400e6
    np.testing.assert_allclose(
        iq(rendered(Sequence().delay(13e-9).play(pulse)))[13:], expected, atol=3e-5
    )


def test_i_and_q_scale_alike():
    sequence = Sequence().sweep(a=[1, 0.5, -0.5]).gate("X180", amplitude="$a")
    program = rendered(sequence, QUBIT.changed(drag=1, anharmonicity=-1e8))
    for point, scale in (1, 0.5), (2, -0.5):
        np.testing.assert_allclose(iq(program, point), scale * iq(program), atol=4e-5)


def test_pulses_off_the_grid_keep_their_angle_and_phase_and_are_padded_only_at_the_end():
    sequence = Sequence().repeat(1000, Sequence().play("cosine", gate="X90", duration=10.4e-9))
    program = rendered(sequence.play("cosine", duration=11e-9), granularity=16)
    assert (program.shots[0].length, program.entries[0].length) == (10_011, 10_016)
    envelope = iq(program) * np.exp(-2j * np.pi * 0.11 * (np.arange(10_011) + 0.5)) * 400e6
    angles = 2 * np.pi * 1e-9 * envelope[:10_000].reshape(1000, 10).sum(axis=1)
    np.testing.assert_allclose(angles, np.pi / 2, atol=5e-4)


def test_rounded_times_are_reported_and_become_the_axis():
    sequence = Sequence().sweep(wait=[10.4e-9, 30e-9]).delay("$wait").measure()
    scheduler = Scheduler(sequence, Setup({"awg": AwgTiming(1e9)}, {"q0": QUBIT}, MarkerSettings()))
    assert [scheduler.schedule(k).marker[0] for k in (0, 1)] == [10, 30]
    assert scheduler.played_values()["wait"].tolist() == [10e-9, 30e-9]
    assert scheduler.notes == ("a delay of 10.4 ns takes 10 ns (10 samples)",)


@pytest.mark.parametrize("delay", [0, 7])
def test_the_marker_keeps_its_place_against_the_pulse(delay):
    sequence = Sequence().play("square", duration=101e-9).measure()
    program = rendered(sequence, QUBIT.changed(lo_frequency=5.11e9), 16, delay * 1e-9)
    assert np.flatnonzero(program.volts(1)).tolist() == list(range(delay, 101 + delay))
    assert np.flatnonzero(program.markers(1)).tolist() == list(range(101 + delay, 201 + delay))


def test_long_waits_cost_no_memory_and_keep_their_length():
    program = rendered(Sequence().sweep(t=[50.003e-6, 2e-3]).gate("X90").delay("$t").measure())
    assert program.memory < 8000
    assert [np.argmax(program.markers(1, k)) for k in (0, 1)] == [50_043, 2_000_040]


@pytest.mark.parametrize("frequency", [110e6, -110e6, 0])
def test_virtual_z_and_phase_continuity(sim_ideal, frequency):
    set_if(sim_ideal, frequency)
    sim_ideal.q0.gate_duration(25e-9)
    cases = [Sequence().rz("90 deg").gate("Y90"), Sequence().gate("X90"), Sequence().gate("X-90")]
    sequence = Sequence().sweep(k=range(3)).gate("X90").choose("$k", cases).measure()
    np.testing.assert_allclose(exact_p1(sequence, sim_ideal), [1, 1, 0], atol=1e-5)


def test_a_drive_offset_meets_a_qubit_that_has_moved(sim_ideal):
    sim_ideal.sim.q0.frequency(5.108e9)
    sequence = Sequence().sweep(f=[8e6, -8e6]).gate("X180", drive_offset="$f").measure()
    on, off = exact_p1(sequence, sim_ideal)
    assert on > 0.99999
    assert off < 0.7


@pytest.mark.parametrize(
    ("true", "believed"),
    [
        ({"mixer_gain": 1.2}, {"mixer_gain": 1.2}),
        ({"mixer_phase": 0.3}, {"mixer_phase": 0.3}),
        ({"leakage_i": 0.05}, {"mixer_offset_i": -0.05}),
        ({"leakage_q": 0.05}, {"mixer_offset_q": -0.05}),
        ({"invert_q": True}, {"invert_q": True}),
        ({"compression": 20}, {"compression": 20}),
    ],
)
def test_each_correction_undoes_its_fault(sim_ideal, true, believed):
    set_if(sim_ideal, 15e6)
    sequence = Sequence().gate("X180").gate("X180").gate("X90").measure()
    for name, value in true.items():
        sim_ideal.sim.q0.parameters[name](value)
    assert abs(exact_p1(sequence, sim_ideal)[0] - 0.5) > 0.01
    sim_ideal.q0.configure(**believed)
    assert exact_p1(sequence, sim_ideal)[0] == pytest.approx(0.5, abs=1e-3)


def test_csv_and_hdf5_hold_the_same_volts():
    sequence = Sequence().sweep(a=[0.5, 1, 0.5]).gate("X180", amplitude="$a").measure()
    compile_sequence(sequence, "awg5208", "out.csv")
    compile_sequence(sequence, "awg5208", "out.h5")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    with h5py.File("out.h5") as file:
        first = [file["steps/waveforms"][list(file["steps/point"]).index(k)][0] for k in range(3)]
        scale = file["channels/amplitude_Vpp"][0] / 2 / file["channels/top_code"][0]
        volts = file[f"waveforms/{first[1]}/codes"][:350] * scale
    assert first[0] == first[2] != first[1]
    np.testing.assert_allclose(table["ch1_V"][table["point"] == 1], volts, atol=1e-12)
    assert table["ch1_marker1"].sum() == 3 * 250
