"""The Alazar readout over the stock drivers and an emulated card, which is fed known volts."""

import threading
from copy import deepcopy
from itertools import count

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.instrument_drivers import AlazarTech

from qeed_lab import InputError, InstrumentError
from qeed_lab.compiler.readout_windows import ReadoutWindow
from qeed_lab.device.readout_tone import Discriminator
from qeed_lab.instruments import Acquisition, AlazarReadout
from qeed_lab.instruments.alazar.demodulation import Demodulator
from qeed_lab.instruments.alazar.layout import layout_for
from qeed_lab.instruments.alazar.settings import AlazarSettings
from qeed_lab.instruments.alazar.timestamps import read_footers
from qeed_lab.instruments.digitiser import Pace
from qeed_lab.simulator.emulators.alazar.api import api_for
from qeed_lab.simulator.emulators.alazar.card import Card

START, LENGTH = 203e-9, 400e-9
ECHO = ReadoutWindow(50e6, START, LENGTH)


class Rig:
    """Each point sends tones of known complex heights, which are there only in their windows."""

    def __init__(self, model="ATS9360", **settings):
        self.emulator = Card(self._source, model)
        self.card = getattr(AlazarTech, f"AlazarTech{model}")("card", api=api_for(self.emulator))
        self.readout = AlazarReadout("readout", "card", model=model, **settings)
        self.is_running, self.real_gaps = False, None

    def _source(self, rate, delay, samples):
        if not self.is_running:
            return
        asked, times = self.asked, (delay + np.arange(samples)) / rate
        volts = np.zeros((asked.points, samples), np.complex64)
        for point, heights in enumerate(self.heights):
            for echo, height in zip(asked.echoes[point], heights, strict=True):
                since = times - echo.start
                inside = (since > -1e-12) & (since < echo.duration - 1e-12)
                volts[point] += inside * height * np.exp(2j * np.pi * echo.frequency * since)
        gaps = np.array(self.real_gaps or asked.pace.gaps)
        rises = np.cumsum(gaps) - gaps
        for block in count():
            numbers = 37 * block + np.arange(37)
            rounds, own = np.divmod(numbers, len(gaps))
            yield rounds * gaps.sum() + rises[own], volts[numbers % asked.points]

    def arm(self, asked, heights):
        self.asked, self.heights = asked, np.reshape(heights, (asked.points, -1))
        self.readout.load(asked)
        self.readout.arm(asked.qubits, asked.points, asked.shots)

    def read(self, asked, heights):
        self.arm(asked, heights)
        self.is_running = True
        try:
            return self.readout.fetch()
        finally:
            self.is_running = False
            assert not self.emulator.is_capturing


@pytest.fixture
def rig():
    threads = set(threading.enumerate())
    yield Rig
    for name in filter(Instrument.exist, ("readout", "card")):
        Instrument.find_instrument(name).close()
    for thread in set(threading.enumerate()) - threads:
        thread.join(1)
        assert not thread.is_alive()


def asking(echoes=((ECHO,),) * 3, shots=5, gap=10e-6, **more):
    qubits = tuple(f"q{k}" for k in range(len(echoes[0])))
    more.setdefault("pace", Pace((gap,) * (len(echoes) - 1) + (gap + 1e-6,)))
    return Acquisition(qubits, shots, tuple(echoes), **more)


HEIGHTS = np.array([0.05, 0.07j, -0.02 - 0.03j])


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("ATS9360", {}),
        ("ATS9360", {"sample_rate": "640 MS/s", "reference_clock": "external"}),
        ("ATS9373", {"sample_rate": "2 GS/s"}),
        ("ATS9870", {"input_range": "100 mV"}),
        ("ATS9870", {"input_range": 0.1, "sample_rate": 5e8, "reference_clock": "external"}),
    ],
)
def test_a_card_that_another_experiment_left_reads_true_volts(rig, model, settings):
    found = rig(model, **settings).read(asking(), HEIGHTS).values
    np.testing.assert_allclose(found[:, 0], HEIGHTS, atol=2e-4)


@pytest.mark.parametrize(
    "left",
    [
        {"coupling1": "AC"},
        {"bwlimit2": "ENABLED"},
        {"impedance1": 1_000_000},
        {"channel_range2": 4},
        {"sample_rate": 500_000_000},
        {"trigger_source1": "DISABLE"},
        {"trigger_source1": "DISABLE", "timeout_ticks": 1},
        {"trigger_slope1": "TRIG_SLOPE_NEGATIVE"},
        {"trigger_level1": 200},
        {"trigger_delay": 0},
        {"aux_io_mode": "AUX_IN_TRIGGER_ENABLE"},
    ],
    ids=" ".join,
)
def test_the_emulated_card_punishes_a_wrong_setting(rig, monkeypatch, left):
    lab, whole = rig("ATS9870", input_range=0.1, timeout="1 ms"), AlazarSettings.card_parameters
    monkeypatch.setattr(AlazarSettings, "card_parameters", lambda *a: whole(*a) | left)
    asked = asking([(ReadoutWindow(0.0, START, LENGTH), ECHO)])
    try:
        is_punished = abs(lab.read(asked, [0.02, 0.02]).values - 0.02).max() > 2e-3
    except InstrumentError as error:
        is_punished = "timed out" in str(error)
    assert is_punished


def test_codes_become_volts_by_the_vendors_rule():
    """A before B, 12 bits at the top of 16, and 0 V halfway between the two middle codes."""
    asked, settings = asking([(ReadoutWindow(0.0, 0.0, 2e-9),)], 1, keeps="mean"), AlazarSettings()
    demodulator = Demodulator(asked, settings, layout_for(asked, settings))
    demodulator.add(np.array([[0xC000, 0x0010] * 256], np.uint16))
    expected = 0.4 * (3072 - 2047.5 + 1j * (1 - 2047.5)) / 2047.5
    assert demodulator.readings().values[0, 0] == pytest.approx(expected, rel=1e-6)


def test_footers_are_read_as_the_vendor_lays_them_out():
    words = [0xFFFF, 0x3333, 0x2222, 0x0011, 0x5555, 0x0044, 0xEEEE, 0x00DD]
    shared = [words[k] for k in (0, 4, 1, 5, 2, 6, 3, 7)]
    for inputs, tail in (1, words), (2, shared):
        found = read_footers(np.array([[7] * 8 + tail], np.uint16), inputs)
        assert np.ravel(found).tolist() == [0x1122223333, 0x445555]


@pytest.mark.parametrize(("inputs", "expected"), [("BA", 0), ("A", 0.5), ("B", -0.5j)])
def test_swapped_inputs_see_the_other_sideband_and_one_input_sees_half(rig, inputs, expected):
    lab = rig(inputs=inputs)
    np.testing.assert_allclose(
        lab.read(asking(), HEIGHTS).values[:, 0], expected * HEIGHTS, atol=1e-4
    )
    if inputs == "BA":
        lab.arm(asking([(ECHO, ECHO._replace(frequency=-50e6))]), [0.1, 0])
        lab.is_running = True
        np.testing.assert_allclose(lab.readout.fetch().values, [[0, 0.1j]], atol=1e-4)


def test_every_shot_of_every_point_has_its_own_tones_across_many_buffers(rig):
    random, lab = np.random.default_rng(1), rig()
    echoes = [
        (
            ReadoutWindow(5e6 * k, START + k * 8e-9, LENGTH),
            ReadoutWindow(-100e6 - 5e6 * k, START + k * 8e-9, LENGTH),
        )
        for k in range(23)
    ]
    heights = random.uniform(-0.1, 0.1, (23, 2, 2)) @ [1, 1j]
    found = lab.read(asking(echoes, 1301, keeps="shots"), heights).values
    assert lab.card.buffers_per_acquisition() > lab.card.allocated_buffers()
    np.testing.assert_allclose(found, np.repeat(heights[:, None], 1301, axis=1), atol=1e-4)


def test_weights_states_and_traces(rig):
    lab = rig()
    weighted = asking([(ECHO._replace(weights=(1j, 0)),)])
    assert lab.read(weighted, 0.1).values[0, 0] == pytest.approx(0.1 / 2j, abs=1e-4)
    states = (Discriminator(centres=list(HEIGHTS[[2, 0, 1]])),)
    counts = lab.read(asking(discriminators=states), HEIGHTS).values
    assert counts.tolist() == [[0, 5, 0], [0, 0, 5], [5, 0, 0]]
    volts, times = lab.read(asking([(ECHO,)], 500, keeps="traces"), 0.1j).checked("readout")
    np.testing.assert_allclose(times, np.arange(1603) * 1e-9)
    expected = 0.1j * np.exp(2j * np.pi * 0.05 * np.arange(400))
    np.testing.assert_allclose(volts, np.pad(expected, (203, 1000)), atol=1.5e-4)


@pytest.mark.parametrize("inputs", ["AB", "A"])
def test_no_footer_reaches_a_window_that_would_fill_its_record(rig, inputs):
    lab = rig(inputs=inputs)
    for samples in 503, 504, 505, 508, 509, 512:
        found = lab.read(asking([(ReadoutWindow(0.0, 0.0, samples * 1e-9),)]), 0.1).values
        assert found[0, 0].real == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("shots", [1, 2, 150])
def test_any_lost_trigger_is_an_error_and_the_next_batch_is_right(rig, shots):
    lab, last = rig(), 3 * shots - 1
    for lost in {0}, {0, 1}, {1}, {last}, {last // 2}, {last // 2 + 1}, range(1, 999, 2):
        lab.emulator.trigger.lost = lost
        with pytest.raises(InstrumentError, match="card: a trigger was missed"):
            lab.read(asking(shots=shots), HEIGHTS)
    lab.emulator.trigger.lost = {last + 2}
    found = lab.read(asking(shots=shots), HEIGHTS).values
    np.testing.assert_allclose(found[:, 0], HEIGHTS, atol=1e-4)


@pytest.mark.parametrize("inputs", ["AB", "A"])
@pytest.mark.parametrize("waits", [False, True])
@pytest.mark.parametrize("in_samples", [True, False])
def test_a_footer_may_count_samples_or_cycles_of_its_clock(rig, in_samples, waits, inputs):
    lab, asked = rig(inputs=inputs), asking(shots=20, pace=Pace((4e-6, 4e-6, 6e-6), waits))
    lab.emulator.trigger.is_stamped_in_samples = in_samples
    lab.real_gaps = (50e-6,) * 3 if waits else None
    found = lab.read(asked, HEIGHTS).values[:, 0] * (2 if inputs == "A" else 1)
    np.testing.assert_allclose(found, HEIGHTS, atol=3e-4)
    lab.emulator.trigger.lost = {10}
    gap = "" if waits else r"(8|7\.9\d+) us"
    with pytest.raises(InstrumentError, match=f"missed.*trigger 11 came {gap}"):
        lab.read(asked, HEIGHTS)


@pytest.mark.parametrize("settings", [{"model": "ATS9870"}, {"check_triggers": False}])
def test_without_timestamps_the_shots_show_a_lost_trigger(rig, settings):
    lab, asked = rig(**settings), asking(shots=150)
    for lost in 20, 200, 400:
        lab.emulator.trigger.lost = {lost}
        with pytest.raises(InstrumentError, match="a trigger was missed"):
            lab.read(asked, HEIGHTS)
    # The loss of the first leaves exactly the records of a sweep that begins one point later.
    lab.emulator.trigger.lost = {0}
    shifted = lab.read(asked, HEIGHTS).values
    lab.emulator.trigger.lost = ()
    np.testing.assert_allclose(lab.read(asked, np.roll(HEIGHTS, -1)).values, shifted, atol=1e-7)


@pytest.mark.parametrize("gaps", [(1e-7, 1e-7, 1e-6), (10e-6, 4e-6, 6e-6, 11e-6)])
def test_triggers_during_a_record_and_stray_ones_are_errors(rig, gaps):
    lab = rig()
    lab.real_gaps = gaps
    with pytest.raises(InstrumentError, match="missed, or a stray one came"):
        lab.read(asking(), HEIGHTS)


def test_an_awg_that_ran_before_the_card_was_armed_is_an_error(rig):
    lab = rig()
    lab.is_running = True
    with pytest.raises(InstrumentError, match="a trigger was missed"):
        lab.read(asking(), HEIGHTS)


@pytest.mark.parametrize("error", [-5e-5, 5e-5])
def test_a_clock_that_is_a_little_off_is_no_fault_even_over_a_long_rest(rig, error):
    lab, pace = rig(), Pace((2e-6, 2e-6, 0.03))
    lab.real_gaps = [gap * (1 + error) for gap in pace.gaps]
    np.testing.assert_allclose(
        lab.read(asking(pace=pace), HEIGHTS).values[:, 0], HEIGHTS, atol=1e-4
    )


def test_a_card_without_footers_is_named_and_can_still_be_used(rig):
    lab = rig()
    lab.emulator.board = lab.emulator.board._replace(has_footers=False, firmware=(18, 0))
    with pytest.raises(InstrumentError, match="writes no footers.*check_triggers: false"):
        lab.read(asking(), HEIGHTS)
    lab.readout.check_triggers(False)
    np.testing.assert_allclose(lab.read(asking(), HEIGHTS).values[:, 0], HEIGHTS, atol=1e-4)


@pytest.mark.parametrize(("model", "advice"), [("ATS9360", "attenuate"), ("ATS9870", "raise")])
def test_clipping_at_either_end_names_the_input_and_the_point(rig, model, advice):
    lab, asked = rig(model), asking([(ReadoutWindow(0.0, START, LENGTH),)] * 3)
    for height, where in (0.41, "A"), (-0.41j, "B"):
        with pytest.raises(InstrumentError, match=f"input {where} clipped.*point 2.*{advice}"):
            lab.read(asked, [0.1, height, 0.1])
    assert lab.read(asked, [0.39, -0.39, 0]).values[1, 0] == pytest.approx(-0.39, abs=3e-3)


def test_time_counts_from_the_fetch_and_grows_with_the_work(rig):
    lab = rig(timeout="1 ms")
    lab.arm(asking(), HEIGHTS)
    assert lab.emulator.is_capturing
    threading.Event().wait(0.05)
    lab.is_running = True
    assert lab.readout.fetch().values.shape == (3, 1)
    slow = layout_for(asking(gap=5.0), lab.readout.settings)
    assert slow.patience > 5.0 * slow.per_buffer


def test_connecting_changes_nothing_and_the_labs_driver_is_left_as_it_was(rig):
    lab = rig()
    before, api = deepcopy(lab.emulator.state), lab.card.api
    lab.readout.connect()
    assert lab.emulator.state == before
    lab.arm(asking(), HEIGHTS)
    lab.readout.close()
    assert (lab.card.api, lab.card.buffer_list, lab.emulator.is_capturing) == (api, [], False)
    assert lab.emulator.state.holds_off


def test_the_wrong_card_and_the_wrong_order_are_named(rig):
    lab = rig()
    with pytest.raises(InstrumentError, match="Call arm before fetch"):
        lab.readout.fetch()
    with pytest.raises(InstrumentError, match="Call load before arm"):
        lab.readout.arm(["q0"], 1, 1)
    lab.readout.model("ATS9373")
    with pytest.raises(InputError, match="card is an ATS9360, but readout's model is ATS9373"):
        lab.readout.connect()


@pytest.mark.parametrize(
    ("settings", "asked", "message"),
    [
        ({"sample_rate": 7e8}, None, "takes 1, 2, .* 1800 MS/s"),
        ({"sample_rate": 2e8, "reference_clock": "external"}, None, "300 to 1800 whole MS/s"),
        ({"input_range": 1}, None, "the ATS9360 has 400 mV"),
        ({"trigger_level": 3}, None, "less than 2.5 V"),
        ({}, asking([(ReadoutWindow(-5e8, 0, 1e-6),)]), "records only below 500 MHz"),
        ({}, asking([(ReadoutWindow(0, -2e-8, 1e-6),)]), "begins 20 ns before the trigger"),
        ({}, asking([(ReadoutWindow(0, 0, 1e-10),)]), "shorter than a sample"),
        ({}, asking([(ReadoutWindow(0, 0, 5e-3),)], gap=1), "holds 4,194,304 at most"),
        ({}, asking([(ReadoutWindow(0, 0.011, 1e-6),)], gap=1), "the card waits 10 ms at most"),
        (
            {},
            asking([(ReadoutWindow(k, 0, 1e-3),) for k in range(99)], gap=1),
            "Set max_points to 67",
        ),
        ({}, asking(gap=0.9e-6), "as little as 900 ns apart.* busy for 960 ns"),
        ({"inputs": "A"}, asking([(ECHO, ECHO._replace(frequency=-51e6))]), "cannot tell them"),
    ],
)
def test_what_cannot_be_recorded_is_refused_without_a_card(rig, settings, asked, message):
    with pytest.raises(InputError, match=message):
        AlazarReadout("readout", "absent", **settings).check(asked)
