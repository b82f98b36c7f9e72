"""What a newcomer with flux-tuned transmons gets wrong, and what is then said."""

from pathlib import Path

import pytest
from flux_chips import known_chip

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.design.cz import design_cz_for
from qeed_lab.fitting.results import Estimate
from qeed_lab.instruments.station import Bench
from qeed_lab.reports.changes import change_rows

BUNDLED = Path(__file__).parents[2] / "instruments" / "sim_flux_chip.yaml"


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("anharmonicity: -240 MHz", "anharmonicity: 240 MHz", "Write -240 MHz"),
        ("flux_port: vZ0", "flux_port: drive0", "q0: its `flux_port`, drive0, is not"),
        ("flux_port: vZ0", "flux_settling: [2%, 20 ns], flux_port: vZ0", "double brackets"),
    ],
)
def test_a_slip_in_the_station_file_is_named_with_its_remedy(right, wrong, said):
    text = BUNDLED.read_text(encoding="utf-8").replace(right, wrong, 1)
    Path("mine.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=said):
        qeed_lab.run(Sequence().gate("CZ", qubits=["q0", "q1"]).measure("q0"), "mine.yaml")


def test_a_design_names_all_that_it_lacks_at_once():
    with pytest.raises(InputError, match=r"--frequency-difference, --anharmonicity, --flux-period"):
        qeed_lab.design_pulse("CZ", coupling="9 MHz", frequency="6 GHz")


def test_a_setting_that_ends_where_it_began_is_not_listed_as_changed():
    rows = change_rows({"q0.sweet_spot": (0.0, 0.0), "q0.flux_period": (0.9, 0.95)})
    assert rows[1:] == [["q0.flux_period", "900 mV", "950 mV"]]


def test_a_computed_value_claims_no_error_bar():
    assert str(Estimate(2.064e-3, 0, "V")) == "2.064 mV"


def test_each_phase_of_a_gate_says_whose_it_is():
    with known_chip() as station:
        station.c01.gates({"CZ": design_cz_for(Bench.of(station).setup, "c01").pulse})
        fits = qeed_lab.calibrate(station, "gate_phases", qubit="q0", shots=100).fits
    assert [fit.reading for fit in fits] == [
        (f"the phase left on {name} by each gate",) for name in ("q0", "q1", "q2")
    ]
