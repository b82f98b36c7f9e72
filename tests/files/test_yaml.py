"""YAML is read as QCoDeS reads it, with its lines, and never as other numbers than were meant."""

import json

import pytest
import yaml
from hypothesis import given, strategies as st
from qcodes.station import Station
from support import write

from qeed_lab import InputError, load_pulse, load_sequence
from qeed_lab.files.yaml_text import place_of, read_yaml, yaml_text

VALUES = r"""
0x10 | -0x1F | 0o17 | 017 | 0b11 | 1_000 | 1_0.5 | +3 | 1e9 | 1E-3 | 1. | .5 | -.5 | .5e3 | 1.000
.inf | +.INF | -.Inf | .nan | on | off | yes | No | y | true | FALSE | tRue | ~ | Null | 12:30 | 0X1
2024-01-05 | 2024-01-05 10:11:12.5 | 2024-01-05T10:11:12+02:00 | 2024_01_05 | 2024-1-5 | '0x10'
"1e9" | '1_000' | '0o17' | 'on' | '2024-01-05' | '<<' | '=' | '' | "a\tb\n" | 4 µs | 1,5 | a#b
!!str 5 | !!float 5 | !!int '0x10' | !!bool yes | !!null '' | !!binary aGk= | !!seq [1]
!!map {a: 1} | !!set {a, b} | !!omap [b: 1, a: 2] | !!timestamp 2024-01-05
{1: a, 2.5: b, true1: c, ~: d}
[1,2, 3,4] | [0,5 MHz] | {a: 1,5} | [TCPIP::10.0.0.1::INSTR, FREQ?, C:\data] | {a:} | [a: 1]
[&a {x: 1}, &b {x: 2, y: 3}, {<<: [*a, *b], z: 4}, {x: 0, <<: *b}, {'<<': *a}]
[&a 1, *a, &a 2, *a] | [&q0.x 1, *q0.x] | [&a {x: 1}, &b {<<: *a, y: 2}, {<<: *b}]
"""


def as_qcodes_reads(text):
    station = Station(default=False, use_monitor=False)
    station.load_config(text)
    return comparable(station.config["instruments"]["other"]["init"]["value"])


def comparable(value):
    if isinstance(value, dict):
        return [(comparable(key), comparable(each)) for key, each in value.items()]
    if isinstance(value, list):
        return list(map(comparable, value))
    if hasattr(value, "isdisjoint"):
        return set(value)
    for kind in (bool, int, float):
        if isinstance(value, kind):
            return kind, repr(kind(value))
    # QCoDeS wraps what is tagged `!!str` in an object that prints as the text.
    return value.isoformat() if hasattr(value, "isoformat") else ("text", str(value))


@pytest.mark.filterwarnings("ignore::ruamel.yaml.error.ReusedAnchorWarning")
@pytest.mark.parametrize(
    ("head", "value"),
    [("", value) for line in VALUES.strip().split("\n") for value in line.split(" | ")]
    + [("%YAML 1.1\n---\n", "[on, n, 017, 12:30, 1:30.5, 1.0e+9]"), ("%YAML 1.2\n---\n", "on")],
)
def test_a_station_file_reaches_qcodes_as_qcodes_would_read_it(head, value):
    text = f"{head}instruments:\n  other:\n    type: a.B\n    init:\n      value: {value}\n"
    data = read_yaml(write("station.yaml", text), as_qcodes=True)
    assert as_qcodes_reads(yaml_text(data)) == as_qcodes_reads(text)


@given(st.text("0123456789_.eE+-xob:<=~ ntyY,?#'µ\n", max_size=6) | st.floats(-1e99, 1e99))
def test_what_is_written_is_read_back(value):
    data = {"a": value, "b": [value], "c": {value: 1}}
    assert read_yaml(write("data.yaml", yaml_text(data))) == data


def test_what_is_written_means_the_same_in_yaml_1_1():
    data = {"z": ["on", "No", "12:30", "1e9", "017", 1e-9, 1e22, -2.5e-7], "a": {"y": None}}
    assert list(yaml.safe_load(yaml_text(data)).items()) == list(data.items())


@pytest.mark.parametrize("name", ["2024-01-05", "2024_01_05", "1_2"])
def test_a_name_that_looks_like_a_date_stays_a_name(name):
    sequence = load_sequence(write("s.yaml", f"name: {name}\nshots: 10_000\nsteps: [measure]"))
    assert (sequence.name, sequence.shots) == (name, 10_000)


@pytest.mark.parametrize("anchor", ["a", "only.qcodes.reads.this"])
def test_aliases_share_one_object_and_merged_keys_keep_their_lines(anchor):
    text = f"a: &{anchor}\n  x: [1]\nb: *{anchor}\nc:\n  y: 2\n  <<: *{anchor}\n"
    data = read_yaml(write("d.yaml", text))
    assert data["a"] is data["b"]
    assert [place_of(data["c"], key)[-6:] for key in "xy"] == ["line 2", "line 5"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is repeated"),
        ("a: 1\n[b]: 2", "line 2: the key a list"),
        ("a: 1\nb: {<<: 5}", "line 2: `<<`"),
        ("a: 1\nb: !!int x", "line 2: 'x'"),
        ("a: 1\nb: !!bool x", "line 2: 'x'"),
        ("a: 1\nb: !!map [x]", "line 2: "),
        ("a: 1\nb: !!omap [x]", "line 2: "),
        ("a: 1\nb: !!python/name:os.sep ''", "line 2: the tag .* is not allowed"),
        ("a: 1\nb: " + "9" * 5000, "line 2: .* too large"),
        ("a:\n\tb: 1", "line 2: .* not tabs"),
        ("a: *b", "line 1: .b is undefined"),
        ("a: 1\n---\nb: 2", "2 YAML documents"),
        ("# nothing", "0 YAML documents"),
        ("a: &x.y 1\nb: " + "[" * 100_000, "line 2: .* 32 levels"),
        ("- " * 100_000, "line 1: .* 32 levels"),
        ("a: &a " + "[" * 20 + "]" * 20 + "\nb: " + "[" * 20 + "*a" + "]" * 20, "line 2: .* 32 l"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_given_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read_yaml(write("bad.yaml", text))


@pytest.mark.parametrize(
    "values",
    [
        *["[1,5 MHz, 2,5 MHz]", "[1,5 MHz,2,5 MHz]", "[0,5 MHz]", "[0, 0,5, 1]", "[-1,5e6, 1e6]"],
        *["[1,000,000, 2,000,000]", "[0,05,0,1]", "[1,5e6,\n  2,5e6]", "[0,5 MHz; 1,5 MHz]"],
        *["{start: 1,5 MHz, stop: 2,5 MHz, points: 3}", "{start: 0, stop: 1 MHz, points: 1,000}"],
    ],
)
def test_a_decimal_comma_in_brackets(values):
    text = f"steps: [{{gate: X90, drive_offset: $f}}]\nsweep:\n f: {values}"
    with pytest.raises(InputError, match="line 3: .*comma"):
        load_sequence(write("s.yaml", text))


@pytest.mark.parametrize(
    "text",
    [
        *["a: [1,2,3]", "a: [0,0.5,1]", "a: [0,1]", "a: [0,10ns,20ns]", "a: [1,2,3,\n 4,5]"],
        *["a: [[0,1 MHz], [0.1,2 MHz]]", "cliffords: [1,2, 3,4]", "a: {b: 1,c: 2}", "cos: [1,2]"],
        "a: {0: 1,1: 2}",
        json.dumps({"a": [[1, 20], [0, 0.5, 1e-7, "5 MHz"]]}, separators=(",", ":")),
    ],
)
def test_commas_that_only_separate(text):
    assert read_yaml(write("d.yaml", text))


@pytest.mark.parametrize("cos", ["[0,511, -12,939]", "[0,511,-12,939]", "[4,935]", "[0,5, 1]"])
def test_a_decimal_comma_in_a_pulse(cos):
    text = f"gate: X180\nduration: 50 ns\nshape:\n  kind: fourier\n  x:\n    cos: {cos}"
    with pytest.raises(InputError, match="line 6: .*comma"):
        load_pulse(write("p.yaml", text))


@pytest.mark.parametrize(
    "text",
    ["shots: 1.000\nsteps: [measure]", "steps: [{repeat: 20.000, steps: [gate: X90]}]"],
)
def test_a_count_with_a_point_for_thousands(text):
    with pytest.raises(InputError, match="line 1: .*point"):
        load_sequence(write("s.yaml", text))


@pytest.mark.parametrize("shots", ["1000.0", "1e3", "1000"])
def test_a_point_that_has_one_reading(shots):
    text = f"shots: {shots}\nsteps: [{{gate: X90, amplitude: 1.000}}]"
    assert load_sequence(write("s.yaml", text)).shots == 1000


def test_deep_brackets_are_refused_at_their_line():
    with pytest.raises(InputError, match="line 2: .* 32 levels"):
        read_yaml(write("deep.yaml", "a: 1\nb: " + "[" * 100_000))
