"""A lab's own x180 is read, and the gates are judged on a transmon that shares no code with us."""

import copy
import json
import re
import warnings

import numpy as np
import pytest
from lab_transmon import Transmon, gaussian_drag, qua_config, samples_of

import qeed_lab
from qeed_lab import InputError, add_to_qua, read_pi_pulse, read_qua
from qeed_lab.instruments import Qubit

FLAT, ASKED = Transmon(), {"anharmonicity": "-250 MHz"}
COSINE = qeed_lab.load_pulse("cosine", duration=40e-9, drag=0.5, anharmonicity=-250e6)


@pytest.fixture(scope="module")
def x180():
    return FLAT.x180(16)


def test_one_call_adds_gates_that_hold_across_the_range():
    truth = Transmon(-0.22, 0.27, inverted=True, line_drag=-0.25)
    config = qua_config(own := truth.x180(24))
    asked = {"anharmonicity": "-220 MHz", "detuning": "2 MHz"}
    with pytest.raises(InputError, match="inverted=True, with line_drag=-0.2") as question:
        add_to_qua(config, "xy", **asked)
    answer = float(re.findall(r"line_drag=(\S+)", str(question.value))[0])
    names = add_to_qua(config, "xy", line_drag=answer, **asked)
    assert len(names) == 8
    assert truth.error(own, "x180") > 1e-3
    for name in "x180", "y180", "x90", "-y90":
        assert truth.error(samples := samples_of(config, name), name) < 1e-4
        assert len(samples) % 4 == 0
        assert np.abs(samples).max() < 1.1 * np.abs(own).max()


def test_gates_bear_an_anharmonicity_that_is_only_nominal():
    truth = Transmon(-0.22)
    add_to_qua(config := qua_config(truth.x180(40)), "xy", **ASKED, detuning="2 MHz")
    assert truth.error(samples_of(config, "x180"), "x180") < 1e-4


@pytest.mark.parametrize(
    ("layout", "name"), [("mixInputs", "pi"), ("RF_inputs", "x180_DragCosine"), ("MWInput", "X180")]
)
def test_a_short_pulse_is_not_read_by_its_area(x180, layout, name):
    config = qua_config(x180, layout, name)
    config["elements"]["xy"]["operations"] |= {"x180_ef": "other", "pi_half": "other"}
    qubit = read_qua(json.loads(json.dumps(config)), "xy", **ASKED)
    assert 0.5e9 / abs(x180.sum()) != pytest.approx(310e6, rel=4e-3)
    assert qubit.rabi_per_unit == pytest.approx(310e6, rel=2e-4)
    assert (qubit.inverted, qubit.frequency) == (False, 5.1e9)
    assert qubit.line_drag == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("inverted", [False, True])
def test_drag_for_leakage_with_a_detuning_in_the_samples_is_not_the_lines(inverted):
    truth, sign = Transmon(inverted=inverted, line_drag=0.04), -1 if inverted else 1

    def shape(amplitude, detuning):
        samples = gaussian_drag(amplitude, 20, sign * 1.04, -0.25, detuning)
        return samples * np.exp(2j)  # nor does its phase matter

    qubit = read_pi_pulse(truth.calibrated(shape, (-0.015, 0.015)), "1 GS/s", **ASKED)
    assert qubit.inverted == inverted
    assert qubit.line_drag == pytest.approx(0.04, abs=0.01)
    assert qubit.rabi_per_unit == pytest.approx(310e6, rel=1e-3)


def test_a_drag_with_two_readings_is_a_question():
    for_leakage = FLAT.calibrated(lambda a, alpha: gaussian_drag(a, 40, alpha, -0.25), (1, 1))
    with pytest.raises(InputError, match=r"line_drag=0\.5[01]\d .*phase.* line_drag=0\.0[01]\d"):
        read_pi_pulse(for_leakage, 1e9, **ASKED)
    qubit = read_pi_pulse(for_leakage, 1e9, line_drag=0, inverted=False, **ASKED)
    assert qubit.rabi_per_unit == pytest.approx(310e6, rel=1e-3)


@pytest.mark.parametrize(
    ("length", "line_drag", "alpha"),
    [(20, 0, 0.37), (20, 0, 0.8), (40, -0.25, 0.75), (40, 0, -0.3)],
    ids=["untuned and low", "untuned and high", "for leakage on a slope", "of the wrong sign"],
)
def test_a_drag_that_would_spoil_the_gates_if_not_the_lines_is_a_question(length, line_drag, alpha):
    def shape(amplitude, _):
        return gaussian_drag(amplitude, length, alpha, -0.25)

    own = Transmon(line_drag=line_drag).calibrated(shape, (0, 0))
    with pytest.raises(InputError, match="never tuned"):
        read_pi_pulse(own, 1e9, **ASKED)


def test_a_slow_pulse_shows_the_lines_drag_without_a_question():
    qubit = read_pi_pulse(Transmon(inverted=True, line_drag=0.2).x180(80), 1e9, **ASKED)
    assert qubit.inverted and qubit.line_drag == pytest.approx(0.2, abs=0.01)


def test_a_qubits_own_gates_do_not_get_the_lines_drag_twice():
    line = {"lo_frequency": 5e9, "max_voltage": 1, "i_channel": 1, "q_channel": 2}
    qubit = Qubit("own", frequency=5.1e9, rabi_per_volt=310e6, drag=0.7, **ASKED, **line)
    config = qua_config(Transmon(line_drag=0.2).x180(24), "MWInput")
    try:
        add_to_qua(config, "xy", qubit, line_drag=0.2)
    finally:
        qubit.close()
    assert Transmon(line_drag=0.2).error(samples_of(config, "x180"), "x180", reach=0) < 3e-5


@pytest.mark.parametrize("told", [{}, {"rabi_per_unit": "310 MHz"}])
def test_a_pulse_for_another_anharmonicity_is_refused_where_that_matters(x180, told):
    other = qeed_lab.load_pulse("cosine", duration=24e-9, drag=0.5, anharmonicity=-150e6)
    with pytest.raises(InputError, match="made for an anharmonicity of -150 MHz"):
        add_to_qua(config := qua_config(x180), "xy", other, **ASKED, **told)
    assert config == qua_config(x180)
    add_to_qua(config, "xy", other.rescaled(duration=120e-9), **ASKED, **told)
    assert FLAT.error(samples_of(config, "x180"), "x180", reach=0) < 1e-4


def test_a_square_pulse_shows_no_sign():
    config = qua_config(FLAT.calibrated(lambda a, _: np.full(100, a + 0j), (0, 0)))
    assert config["waveforms"]["i"]["type"] == "constant"
    with pytest.raises(InputError, match="no DRAG.*inverted=False"):
        read_qua(config, "xy", **ASKED)
    for told in {**ASKED, "line_drag": 0, "inverted": True}, {"anharmonicity": 0}:
        assert read_qua(config, "xy", **told).rabi_per_unit == pytest.approx(310e6, rel=1e-3)
    with pytest.raises(InputError, match="sign of Q"):
        add_to_qua(config, "xy", anharmonicity=0, zz="1 MHz")


def test_an_anharmonicity_of_the_wrong_sign_is_questioned_where_no_mixer_can_invert(x180):
    with pytest.raises(InputError, match="anharmonicity and its sign"):
        read_qua(qua_config(x180, "MWInput"), "xy", anharmonicity="250 MHz")


def test_a_second_call_reads_the_labs_own_pulse_and_then_its_next(x180):
    config = qua_config(x180)
    add_to_qua(config, "xy", COSINE)
    once = copy.deepcopy(config)
    add_to_qua(config, "xy", COSINE)
    assert config == once
    assert FLAT.error(samples_of(config, "x180"), "x180", reach=0) < 1e-4
    np.testing.assert_array_equal(samples_of(config, "x180_before_qeed"), x180)
    config["pulses"]["newer"] = {**config["pulses"]["own_pulse"], "waveforms": {"I": "j", "Q": "r"}}
    for part, row in ("j", x180.real), ("r", x180.imag):
        config["waveforms"][part] = {"type": "arbitrary", "samples": (1.03 * row).tolist()}
    config["elements"]["xy"]["operations"]["x180"] = "newer"
    for _ in range(2):
        add_to_qua(config, "xy", COSINE)
        np.testing.assert_allclose(samples_of(config, "x180"), 1.03 * samples_of(once, "x180"))


def test_our_own_x180_is_no_calibration(x180):
    config = qua_config(x180, name="saturation")
    add_to_qua(config, "xy", COSINE, rabi_per_unit="200 MHz")
    with pytest.raises(InputError, match="no pi pulse was found"):
        read_qua(config, "xy", **ASKED)
    qubit = read_qua(config, "xy", pi_pulse="saturation", **ASKED)
    assert qubit.rabi_per_unit == pytest.approx(310e6, rel=2e-4)


def test_a_scale_or_a_sign_that_the_x180_contradicts_is_questioned(x180):
    with pytest.warns(UserWarning, match=r"\+[12]\.\d% from the 31"):
        add_to_qua(qua_config(x180), "xy", COSINE, rabi_per_unit="317 MHz")
    with pytest.raises(InputError, match="pi_pulse=False"):
        add_to_qua(qua_config(x180), "xy", COSINE, rabi_per_unit="155 MHz")
    with pytest.raises(InputError, match="inverted=True"):
        add_to_qua(qua_config(x180.conj()), "xy", COSINE, rabi_per_unit="310 MHz")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        add_to_qua(qua_config(x180), "xy", COSINE, rabi_per_unit="310 MHz")
        add_to_qua(qua_config(x180), "xy", COSINE, rabi_per_unit="155 MHz", pi_pulse=False)


@pytest.mark.parametrize("told", [{}, ASKED, {"rabi_per_unit": "310 MHz"}])
def test_a_pulse_for_two_levels_is_refused_on_a_transmon_unless_it_is_slow(x180, told):
    wide = qeed_lab.load_pulse("wide_X180")
    with pytest.raises(InputError, match="made for two levels"):
        add_to_qua(config := qua_config(x180), "xy", wide.rescaled(duration=48e-9), **told)
    assert config == qua_config(x180)
    add_to_qua(config, "xy", wide.rescaled(duration=400e-9), **told)
    assert FLAT.error(samples_of(config, "x180"), "x180", reach=0) < 1e-4


@pytest.mark.parametrize(
    ("told", "message"),
    [
        ({"detuning": "2 MHz"}, "does not state the anharmonicity"),
        (ASKED, "a range to design them for"),
        ({**ASKED, "detuning": "2 MHz", "duration": "50 ns"}, "next on its grid is 52 ns"),
        ({**ASKED, "detunning": "2 MHz", "zz": "1 MHz"}, "detunning"),
        ({**ASKED, "detunning": "2 MHz"}, "Did you mean 'detuning'"),
        ({"anharmonicty": "-250 MHz", "detuning": "2 MHz"}, "Did you mean 'anharmonicity'"),
        ({**ASKED, "gate": "X90", "detuning": "2 MHz"}, "Did you mean 'gates'"),
        ({**ASKED, "gates": COSINE, "detuning": "2 MHz"}, "detuning is not an option"),
        ({"anharmonicity": -250, "detuning": "2 MHz"}, "MHz"),
        ({**ASKED, "pi_pulse": [0.1, np.nan]}, "finite samples"),
        ({**ASKED, "pi_pulse": [0.0] * 16}, "not a plain pi pulse"),
        ({**ASKED, "pi_pulse": [0.1] * 30 + [-0.1] * 20}, "not a plain pi pulse"),
        ({**ASKED, "pi_pulse": "x181"}, "x180"),
    ],
)
def test_a_refusal_names_its_cause_and_adds_nothing(x180, told, message):
    with pytest.raises(InputError, match=message):
        add_to_qua(config := qua_config(x180), "xy", **told)
    assert config == qua_config(x180)


def test_a_list_of_elements_is_refused(x180):
    with pytest.raises(InputError, match="one element's name is needed"):
        add_to_qua(qua_config(x180), ["xy"], **ASKED, detuning="2 MHz")


def test_two_pi_pulses_are_a_question(x180):
    config = qua_config(x180, name="x180_DragCosine")
    config["elements"]["xy"]["operations"]["x180_Square"] = "other"
    with pytest.raises(InputError, match="several pi pulses"):
        read_qua(config, "xy", **ASKED)
