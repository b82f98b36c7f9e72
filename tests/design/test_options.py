"""An option that would change nothing is refused, and so is a frequency without its unit."""

import re

import pytest
from support import edited_station, write

from qeed_lab import InputError, design_pulse, inspect_pulse, load_pulse, stop
from qeed_lab.design import Design
from qeed_lab.design.chip_request import read_qubits

RANGE = "--duration 50ns --max-rabi 40MHz"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("inspect R1_pi --unit MHz", "unit"),
        ("inspect saved.yaml --unit MHz", "unit"),
        ("inspect saved.csv --unit rad/ns", "unit"),
        ("inspect wide_X180 --printed", "printed"),
        ("inspect cosine --printed", "printed"),
        ("inspect R1c_pi --printed", "printed"),
        ("inspect saved.yaml --printed", "printed"),
        ("sample R1_pi --rate 1GS/s -o a.csv --anharmonicity -260MHz", "--drag"),
        ("design X180 --duration 50ns --threshold 1e-3", "threshold"),
        ("design X180 --max-rabi 40MHz --t1 50us --threshold 1e-3", "threshold"),
        (f"design X180 {RANGE} --detuning 1MHz --if-frequency 100MHz", "line_response"),
        ("design X180 --max-rabi 40MHz --detuning 1MHz --start R1_pi", "start"),
        (f"design X180 {RANGE} --t1 50us --start R1_pi", "start"),
        ("design X180 --duration 50ns --form amplitude-phase --start R1_pi", "start"),
        (f"design-chip chip.csv -o out {RANGE} --detuning 1MHz", "max_rabi"),
        ("inspect R1_pi --detuning 2", "'2 MHz'"),
        ("inspect R1_pi --detuning 2mHz", "MHz"),
        (f"design X180 {RANGE} --zz 3.5", "'3.5 MHz'"),
        (f"design X180 {RANGE} --frequency-noise 150", "'150 MHz'"),
        ("design-chip chip.csv -o out --duration 50ns", "q0: zz: .*'3.5 MHz'"),
    ],
)
def test_a_command_names_the_option(qeed, command, message):
    load_pulse("R1_pi").save("saved.yaml")
    load_pulse("R1_pi").save("saved.csv", rate=1e9)
    write("chip.csv", "name,max_rabi (MHz),zz\nq0,37,3.5\n")
    status, _, error = qeed(command)
    assert status == 2
    assert re.search(message, error)


@pytest.mark.parametrize(
    "call",
    [
        lambda: inspect_pulse("R1_pi", detuning=1.5),
        lambda: design_pulse("X180", duration=50e-9, max_rabi=4e7, zz=3.5),
        lambda: stop(edited_station("sim_spin_pair", ("per_volt: 200 MHz", "per_volt: 200"))),
    ],
)
def test_a_frequency_without_its_megahertz(call):
    with pytest.raises(InputError, match="Did you mean '.* MHz"):
        call()


def test_a_few_hertz_with_their_unit():
    assert inspect_pulse("R1_pi", detuning="10 Hz").detuning == 10
    assert read_qubits(write("chip.csv", "name,zz (Hz)\nq0,37\n")) == {"q0": {"zz": "37.0 Hz"}}


def test_a_pulse_in_memory_has_no_printed_form():
    with pytest.raises(InputError, match="printed"):
        load_pulse(load_pulse("R1_pi"), printed=True)


def test_results_print_in_a_line():
    pulse = load_pulse("R1c_pi")
    missed = Design(pulse=pulse, worst_infidelity=2e-3, reason="too short")
    for result, words in [(missed, "missed: too short"), (inspect_pulse(pulse), "plateau")]:
        assert "X180 in 50 ns" in repr(result)
        assert words in repr(result)
        assert len(repr(result)) < 160
