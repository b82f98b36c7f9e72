import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from qeed_lab import InputError, load_pulse, units


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (units.DURATION, "50 ns", 50e-9),
        (units.DURATION, "50ns", 50e-9),
        (units.DURATION, "5e-8", 50e-9),
        (units.DELAY, "4 µs", 4e-6),
        (units.DELAY, "4 \u03bcs", 4e-6),
        (units.RABI, "27MHz", 27e6),
        (units.RABI, "27 mhz", 27e6),
        (units.ANHARMONICITY, "\u2212260 MHz", -260e6),
        (units.ANGLE, "90 deg", math.pi / 2),
        (units.ANGLE, "-3pi/2", -1.5 * math.pi),
        (units.FRACTION, "5%", 0.05),
        (units.RATE, "2.5 GS/s", 2.5e9),
    ],
)
def test_quantities_are_read_as_si(kind, text, value):
    assert kind.parse(text) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        (units.DURATION, 50, "Did you mean '50 ns'"),
        (units.RABI, 27, "Did you mean '27 MHz'"),
        (units.ANGLE, 90, "Did you mean '90 deg'"),
        (units.DURATION, "50 MHz", "not a unit for it"),
        (units.DURATION, "1,5 ns", "must be a number"),
        (units.DURATION, "-5 ns", "> 0"),
        (units.NUMBER, math.nan, "finite"),
        (units.NUMBER, True, "must be a number"),
    ],
)
def test_mistakes_are_named(kind, value, message):
    with pytest.raises(InputError, match=message):
        kind.parse(value)


@given(st.floats(1e-11, 1e-2))
def test_what_is_shown_reads_back(time):
    assert units.DELAY.parse(units.show(time, "s", 12)) == pytest.approx(time, rel=1e-10)


def test_errors_set_the_digits_shown():
    assert units.show_with_error(1203456.0, 8123.0, "Hz") == "1.2035 MHz +- 8.1 kHz"


HERTZ_KINDS = [
    kind for kind in vars(units).values() if isinstance(kind, units.Kind) and kind.unit == "Hz"
]


@pytest.mark.parametrize("kind", HERTZ_KINDS, ids=lambda kind: kind.name)
@pytest.mark.parametrize("typed", ["1.5 mHz", "150mHz", "150", 150, 1.5])
def test_no_frequency_is_silently_a_few_hertz(kind, typed):
    with pytest.raises(InputError, match="[MG]Hz"):
        kind.parse_typed(typed)


def test_an_option_without_its_megahertz():
    with pytest.raises(InputError, match="'2 MHz'.*'2 Hz'"):
        units.OFFSET.parse("2")


@pytest.mark.parametrize("value", [0, 1e-10, 37.218340112, np.float64(100), 1000, "10 Hz", 2e6])
def test_computed_and_explicit_offsets_pass(value):
    assert units.OFFSET.parse_typed(value) == (10 if value == "10 Hz" else value)
    assert units.OFFSET.parse(37.0) == 37


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (units.OFFSET, np.linspace(-10, 10, 21), "item 1: .*'-10 MHz'"),
        (units.OFFSET, [0, 0.002, 0.004], "item 3: .*MHz"),
        (units.OFFSET, [1, 2, "3 MHz"], "item 2: .*'2 MHz'"),
        (units.OFFSET, [0, "1.5 mHz"], "item 2: .*MHz"),
        (units.OFFSET, [1e6, True], "item 2: .*must be a number"),
        (units.OFFSET, [1e6, 10**400], "item 2: .*finite"),
        (units.OFFSET, [1e6, math.nan], "item 2: .*finite"),
        (units.DELAY, [0, 1e-6, -1e-6], "item 3: .*negative"),
        (units.DELAY, range(0, 100, 10), "has no unit"),
        (units.DURATION, [5e-8, 50], "item 2: .*'50 ns'"),
        (units.ANGLE, np.linspace(0, 360, 13), "deg"),
        (units.ANGLE, np.linspace(0, 360, 1000), "'360 deg'"),
        (units.ANGLE, range(360), "deg"),
        (units.ANGLE, range(46), "deg"),
        (units.ANGLE, range(25, 36), "deg"),
        (units.ANGLE, [0, 10, 20], "deg"),
        (units.ANGLE, [22.5], "'22.5 deg'"),
        (units.ANGLE, [0, 90, "180 deg"], "item 2: .*'90 deg'"),
    ],
)
def test_a_sweep_is_judged_whole(kind, values, message):
    with pytest.raises(InputError, match=message):
        kind.parse_all(values)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (units.OFFSET, [-1e6, 1e-10, 37, 1e6]),
        (units.OFFSET, [0, 1e-10]),
        (units.ANGLE, np.linspace(0, 20, 41)),
        (units.ANGLE, np.linspace(25, -25, 51)),
        (units.ANGLE, np.random.default_rng(0).uniform(-1e3, 1e3, 10_000)),
        (units.ANGLE, math.tau * 3e6 * np.linspace(0, 20e-6, 101)),
    ],
)
def test_computed_sweeps_pass(kind, values):
    assert kind.parse_all(values) == tuple(values)


def test_a_stored_sweep_is_not_doubted():
    assert units.OFFSET.parse_all([-10.0, 10.0], typed=False) == (-10, 10)


def test_a_range_is_judged_as_its_values_are():
    assert units.ANGLE.parse_range(0, 20, 41) == tuple(np.linspace(0, 20, 41))
    assert units.OFFSET.parse_range("-10 Hz", "10 Hz", 3) == (-10, 0, 10)
    assert units.OFFSET.parse_range(0, "10 Hz", 2) == (0, 10)
    for ends in [(-10, 10), (-10, "10 MHz"), ("-10", "10")]:
        with pytest.raises(InputError, match="'-10 MHz'"):
            units.OFFSET.parse_range(*ends, 21)
    with pytest.raises(InputError, match="'360 deg'"):
        units.ANGLE.parse_range(0, 360, 50)


@pytest.mark.parametrize("angle", [15, 22.5, 45, -67.5, 90.0, "180"])
def test_a_bare_angle_in_degrees(angle):
    with pytest.raises(InputError, match="deg"):
        units.ANGLE.parse(angle)


@given(
    st.sampled_from([units.OFFSET, units.ANGLE, units.DELAY]),
    st.lists(st.floats(0, 100) | st.sampled_from([0.0, 10.0, 22.5, 90.0]), min_size=1),
)
def test_what_is_written_reads_back_exactly(kind, values):
    assert kind.parse_all(kind.written_all(values)) == tuple(values)
    assert [kind.parse_typed(kind.written(value)) for value in values] == values


def test_only_doubtful_values_are_written_as_text():
    assert units.OFFSET.written_all((0.0, 10.0, 1e6)) == [0, 10, 1e6]
    assert (units.OFFSET.written(10.0), units.OFFSET.written(1e6)) == ("10.0 Hz", 1e6)


def test_a_record_keeps_a_value_that_was_given_with_its_unit():
    pulse = load_pulse("R1_pi", phase="22.5 rad").rescaled(duration="70 ns")
    assert load_pulse(pulse.save("turned.yaml")).phase == 22.5


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        *[(units.PEAK_TO_PEAK, text, 0.75) for text in ("0.75 Vpp", "750 mVpp", "750 mV")],
        *[(units.PEAK_TO_PEAK, text, 0.75) for text in ("0.75 Vp-p", "0.75 V pp", "750MVPP")],
        *[(units.RABI_PER_VOLT, text, 350e6) for text in ("350 MHz/V", "0.35 MHz/mV", "350 MHz")],
        (units.OFFSET_PER_VOLT, "-1.2 GHz / V", -1.2e9),
    ],
)
def test_units_as_data_sheets_write_them(kind, text, value):
    assert kind.parse(text) == value


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (units.VOLTAGE_SPAN, "0.75 Vpp", "peak to peak.*half"),
        (units.RABI_PER_VOLT, "350 MHz/Vpp", "peak to peak"),
        (units.RABI_PER_VOLT, "350 mHz/V", "MHz"),
        (units.RABI_PER_VOLT, "350 MHz/", "not a unit"),
        (units.RABI, "350 MHz/V", "not a unit"),
        (units.OFFSET_PER_VOLT, 350, "'350 MHz/V'"),
        (units.OFFSET, "1,5 MHz", "comma"),
    ],
)
def test_a_unit_that_does_not_fit(kind, text, message):
    with pytest.raises(InputError, match=message):
        kind.parse(text)


@pytest.mark.parametrize(
    ("text", "mark"),
    [("1.000", "point"), ("2.500", "point"), ("1.000.000", "point"), ("1,000", "comma")],
)
def test_a_count_with_a_thousands_separator(text, mark):
    with pytest.raises(InputError, match=mark):
        units.whole_number(text, 1, 10**9)


def test_counts_that_have_one_reading():
    for text in ("1000.0", "1e3", "1000.000"):
        assert units.whole_number(text, 1, 10**9) == 1000
    assert units.whole_number("2.000", 1, 64) == 2


@pytest.mark.parametrize(
    ("value", "unit", "number"),
    [
        ("5 mT", "T", 0.005),
        ("0.1 V", "mV", 100),
        ("5 T", "mT", 5000),
        (5, "mT", 5),
        ("5", "Hz", 5),
        ("-20 dBm", "dBm", -20),
        ("20 mK", "K", 0.02),
        ("5.1 ghz", "MHz", 5100),
        ("3 µA", "nA", 3000),
        ("5 mm", "m", 0.005),
        ("2 mT/min", "T/min", 0.002),
        ("10 kΩ", "Ohm", 1e4),
        ("200 mVpp", "Vpp", 0.2),
        ("5%", "", 0.05),
        ("5%", "%", 5),
        ("pi/2", "deg", 90),
        ("180°", "rad", math.pi),
        (90, "rad", 90),
        ("3 a.u.", "a.u.", 3),
        ("2 V/m^2", "V/m^2", 2),
    ],
)
def test_a_value_for_any_parameter(value, unit, number):
    assert units.parse_in(value, unit) == number


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        *[("5 mV", "T"), ("5 m", "T"), ("5 m", ""), ("5 T", ""), ("3 dB", "dBm"), ("1 mW", "dBm")],
        *[("5 MT", "T"), ("5 MV", "V"), ("5 mHz", "Hz"), ("5 mS", "s"), ("1 Vpp", "V")],
        *[("1 min", "in"), ("1,5 mT", "T"), ("1 T/s", "T"), (math.inf, "T"), (True, "T")],
    ],
)
def test_a_value_in_another_unit_than_the_parameters(value, unit):
    with pytest.raises(InputError):
        units.parse_in(value, unit)
