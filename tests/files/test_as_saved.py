"""Files as people save them give the clean result, or a message that names the cause."""

import numpy as np
import pytest

from qeed_lab import InputError, fit, load_pulse, load_sequence
from qeed_lab.design.chip_request import read_qubits
from qeed_lab.files.table_text import read_table
from qeed_lab.files.yaml_text import place_of, read_yaml
from qeed_lab.sequences.sequence import sequence_data
from qeed_lab.units import ANGLE, DELAY, VOLTAGE


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("DELAY (MS),P1\n1,0.9\n2,0.8\n", 1e-3),
        ("Delay (µs),p1\n1,0.9\n2,0.8\n".upper(), 1e-6),
        ("Delay \uff08µs\uff09,p1\n1,0.9\n2,0.8\n", 1e-6),
        ("delay,p1\nus,-\n1,0.9\n2,0.8\n", 1e-6),
        ("delay_ns,p1\n[ns],\n1,0.9\n2,0.8\n", 1e-9),
        ("```csv\ndelay_ns,p1\n1,0.9\n2,0.8\n```\n", 1e-9),
        ("#,delay_ns,p1\n0,1,0.9\n1,2,0.8\n", 1e-9),
        ("sample,A\nshots,1000\ndelay_ns,p1\n1,0.9\n2,0.8\n", 1e-9),
        ("delay (µs),p1\n1,0.9\n2,0.8\n".encode("cp1252"), 1e-6),
    ],
)
def test_a_table_keeps_its_unit(saved, text, unit):
    table = read_table(saved(text))
    assert table.numbers(table.require("delay"), DELAY).tolist() == [unit, 2 * unit]
    assert table.numbers(table.require("p1")).tolist() == [0.9, 0.8]


def test_units_in_capitals():
    assert (ANGLE.parse("180 DEG"), VOLTAGE.parse("250 MV")) == (np.pi, 0.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t_us,p1\nn/a,0.9\n2,0.8\n3,0.7\n", "line 2: column 't_us' holds 'n/a'"),
        (
            "t_us;counts;shots\n0;1 909;2 000\n1;900;2 000\n",
            "line 2: column 'counts' holds '1 909'",
        ),
        ("t_us,signal\n1,(0.9)\n2,0.8-\n", "line 2: column 'signal'"),
        ("t_us,p1\nns,-\n1,0.9\n", "'t_us' has 'ns' under it"),
        ("t_us,signal\n1,0.9\n2,9.9e37\n", "line 3: column 'signal' holds '9.9e37'"),
        ("t_us,p1,shots\n1,0.9,10\n2,0.8,0\n", "line 3: column 'shots' holds '0'"),
        ("t_us,p1,quadrature\n1,0.9,0\n2,0.8,Q\n", "line 3: column 'quadrature' holds 'Q'"),
        ("t_us,p1\n1,0.9\n2," + "9" * 100_000 + "x\n", "line 3: column 'p1'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_cell_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        fit("ramsey", saved(text))


def test_one_far_amplitude_does_not_fill_the_memory(saved):
    rows = "".join(f"{k / 10},{k % 2}\n" for k in range(10))
    assert not fit("rabi", saved(f"amp,p1\n{rows}1e9,0.5\n")).ok


def test_a_chip_table_may_hold_remarks_but_no_total(saved):
    text = "name,duration (ns),max_rabi_Hz,Remarks\nq0,1,3e7,noisy\nq1,2,2e7,\n"
    assert read_qubits(saved(text))["q1"] == {"duration": 2e-9, "max_rabi": 2e7}
    with pytest.raises(InputError, match="line 4: 'Total' is no qubit"):
        read_qubits(saved(text + "Total,3,5e7,\n"))


def test_yaml_numbers_as_people_type_them(saved):
    text = "name:\nsteps:\n- delay: 1e-9\n- delay: 50ns\n- {gate: X90, drive_offset: 5e9}\n"
    data = sequence_data(load_sequence(saved(text, "typed.yaml")))
    assert data["name"] == "typed"
    assert data["steps"] == [{"delay": 1e-9}, {"delay": 5e-8}, {"gate": "X90", "drive_offset": 5e9}]


def test_a_quoted_format_version(saved):
    text = "format_version: '1'\ngate: X180\nduration: 50ns\nshape: {kind: cosine, angle: pi}\n"
    assert load_pulse(saved(text, "pulse.yaml")).duration == 5e-8


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (r'"C:\0001.csv"', "line 1: .* single quotes"),
        (r'"\ud800"', "line 1: .* single quotes"),
        (r'"\UFFFFFFFF"', "not valid YAML"),
        ("1e308", "line 1: .* too large"),
    ],
)
def test_yaml_values_that_nothing_can_use(saved, value, message):
    with pytest.raises(InputError, match=message):
        read_yaml(saved(f"key: {value}\n", "data.yaml"))


def test_a_unit_garbled_by_two_encodings_in_one_file_is_refused(saved):
    table = read_table(saved(b"# caf\xe9\n" + "delay (µs),p1\n1,0.9\n2,0.8\n".encode()))
    with pytest.raises(InputError, match="its unit is 'Âµs'"):
        table.numbers(table.require("delay"), DELAY)


def test_yaml_copied_with_its_markdown_fence(saved):
    data = read_yaml(saved("```yaml\na: 1\n```\n", "data.yaml"))
    assert data == {"a": 1}
    assert place_of(data, "a").endswith("line 2")


def test_a_misspelt_kind_of_shape(saved):
    text = "gate: X180\nduration: 50ns\nshape:\n  angle: pi\n  kind: COSINE\n"
    with pytest.raises(InputError, match="shape: unknown kind 'COSINE'. Did you mean 'cosine'"):
        load_pulse(saved(text, "pulse.yaml"))
