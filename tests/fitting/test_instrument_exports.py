"""Exports of network analysers and spreadsheets, made here with known answers."""

import numpy as np
import pytest

from qeed_lab import InputError, fit
from qeed_lab.files.table_text import read_table

F, WIDTH = np.linspace(6.198e9, 6.202e9, 101), 500e3
NOISE = np.random.default_rng(3).normal(0, 2e-4, (2, 101))
S21 = 0.05 * np.exp(1j) * (1 - 0.6 / (1 + 2j * (F - 6.2e9) / WIDTH)) + NOISE[0] + 1j * NOISE[1]
DB, DEGREES = 20 * np.log10(abs(S21)), np.angle(S21, deg=True)


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "trace.csv").write_text(text, encoding="utf-8")
        return tmp_path / "trace.csv"

    return save


def assert_true_line(found):
    assert found.ok
    assert not found.warnings
    assert found.values["frequency"].value == pytest.approx(6.2e9, abs=5e3)
    assert found.values["linewidth"].value == pytest.approx(WIDTH, rel=0.02)


def test_keysights_real_and_imag_are_quadratures_and_its_end_is_no_row(saved):
    top = "!CSV A.01.01\n!Source: Standard\n\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)\n"
    text = top + rows("{:.0f},{:g},{:g}", F, S21.real, S21.imag) + "END\n"
    assert_true_line(fit("resonator", saved(text)))


def test_rohde_and_schwarz_name_the_part_before_a_colon(saved):
    text = "freq[Hz];re:Trc1_S21;im:Trc1_S21;\n" + rows("{:E};{:E};{:E};", F, S21.real, S21.imag)
    assert_true_line(fit("resonator", saved(text)))
    path = saved("freq[Hz];db:Trc1_S21;ang:Trc1_S21;\n" + rows("{:E};{:E};{:E};", F, DB, DEGREES))
    with pytest.raises(InputError, match="neither deg nor rad") as question:
        fit("resonator", path)
    assert_true_line(fit("resonator", path, **question.value.answers[0]))


@pytest.mark.parametrize("header", ["S21(REAL)", "im:Trc1_S21", "I (mV)", "phase"])
def test_one_part_of_a_resonators_signal_is_not_taken_for_its_magnitude(header):
    with pytest.raises(InputError, match="alone cannot be fitted") as question:
        fit("resonator", {"f": F, header: abs(S21)})
    assert_true_line(fit("resonator", {"f": F, header: abs(S21)}, **question.value.answers[0]))


@pytest.mark.parametrize("marks", [".,", ",."])
@pytest.mark.parametrize(("unit", "form", "size"), [("MHz", ",.3f", 1e6), ("Hz", ",.0f", 1)])
def test_thousands_separators_that_can_be_nothing_else_are_read(saved, marks, unit, form, size):
    body = rows(f"{{:{form}}};{{:.4f}}", F / size, DB).translate(str.maketrans(".,", marks))
    assert_true_line(fit("resonator", saved(f"Frequenz [{unit}];Betrag [dB]\n{body}")))


def test_a_remark_beside_one_point_is_no_second_axis(saved):
    remarks = ["Kühlung" * (k == 4) for k in range(len(F))]
    found = fit("resonator", saved("f;mag (dB);Bemerkung\n" + rows("{};{};{}", F, DB, remarks)))
    assert_true_line(found)
    assert "columns left out: Bemerkung" in found.reading


def test_a_thousands_separator_holds_for_its_whole_column_or_for_none_of_it(saved):
    column = read_table(saved("f\tn\n500\t1\n999.501\t2\n1.000.502\t3\n")).columns[0]
    assert column.cells == ("500", "999501", "1000502")
    column = read_table(saved("f\tn\n0.5\t1\n999.501\t2\n1.000.502\t3\n")).columns[0]
    assert column.cells == ("0.5", "999.501", "1.000.502")


def test_the_german_for_degrees_is_no_gigaradian():
    data = {"Frequenz [Hz]": F, "Betrag [dB]": DB, "Phase [Grad]": DEGREES}
    with pytest.raises(InputError, match="neither deg nor rad") as question:
        fit("resonator", data)
    assert_true_line(fit("resonator", data, **question.value.answers[0]))
