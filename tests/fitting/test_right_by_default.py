"""Tables that a fit must get right, or ask about, with no option given."""

import zipfile

import numpy as np
import openpyxl
import pytest

from qeed_lab import InputError, fit


def fringes(seed, frequencies, quadratures=(0, 1), start=0.0):
    t, quadrature = (each.ravel() for each in np.meshgrid(start + np.arange(41) / 10, quadratures))
    waves = [np.cos(2 * np.pi * f * t + quadrature * np.pi / 2) for f in frequencies]
    p1 = 0.5 + 0.46 * np.mean(waves, axis=0) * np.exp(-t / 8)
    counts = np.random.default_rng(seed).binomial(1000, p1)
    return {"t_us": t, "quadrature": quadrature, "p1": counts / 1000}


@pytest.mark.parametrize("seed", range(8))
def test_evenly_stepped_fringes_give_the_alias_nearest_to_the_artificial_detuning(seed):
    artificial, offset = (1, -2, 7, 0)[seed % 4], np.random.default_rng(seed).uniform(0.3, 0.6)
    table = fringes(seed, [artificial + offset], start=0.016 * seed)
    found = fit("ramsey", table, artificial_detuning=artificial * 1e6)
    assert found.values["frequency_offset"].value == pytest.approx(offset * 1e6, abs=5e3)


def test_neither_of_two_tones_is_an_alias():
    for seed in range(3):
        found = fit("ramsey", fringes(seed, [0.9, 1.7]), artificial_detuning=1e6)
        assert found.values["frequency_offset"].value == pytest.approx(0.3e6, abs=1e4)


def test_one_quadrature_stepped_too_coarsely_gives_the_fringe_that_was_asked_for():
    found = fit("ramsey", fringes(0, [7.2], quadratures=[0]), artificial_detuning=7e6)
    assert found.values["frequency"].value == pytest.approx(7.2e6, abs=1e4)


def benchmarks(name, lengths):
    rng, rows = np.random.default_rng(0), []
    for qubit, (error, own) in enumerate(zip((1e-3, 2e-3), lengths, strict=True)):
        for m in np.repeat(own, 4):
            chance = 0.5 + 0.48 * (1 - 2 * error * rng.uniform(0.3, 1.7)) ** m
            rows.append((qubit, m, len(rows), 100, rng.binomial(100, chance)))
    names = (name, "n_cliffords", "sequence", "shots", "survived")
    return dict(zip(names, np.transpose(rows), strict=True))


@pytest.mark.parametrize(
    ("name", "lengths"),
    [
        ("qubit", [(2, 30, 100, 300)] * 2),
        ("zone", [(2, 30, 100, 300)] * 2),
        ("qubit_id", [(2, 30, 100, 300), (1, 20, 80, 200)]),
    ],
)
def test_the_qubits_of_an_rb_table_are_pooled_only_when_asked(name, lengths):
    table = benchmarks(name, lengths)
    with pytest.raises(InputError, match=f"`by` {name}"):
        fit("rb", table)
    assert len(fit("rb", table, by=name)) == 2
    assert 1e-3 < fit("rb", table, pool=name).values["error_per_clifford"].value < 2e-3


@pytest.mark.parametrize("name", ["p1", "population"])
def test_populations_without_errors_get_an_error_bar_that_fits_their_scatter(name):
    t, misses = np.linspace(0, 200, 61), []
    for seed in range(50):
        counts = np.random.default_rng(seed).binomial(200, np.exp(-t / 20))
        found = fit("t1", {"t_us": t, name: counts / 200}).values["t1"]
        misses.append((found.value - 20e-6) / found.error)
    assert 0.7 < np.std(misses) < 1.4


def test_a_cell_beyond_the_last_row_of_a_sheet_is_refused():
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    book.save("near.xlsx")
    far = b'<row r="2000000000"><c r="A2000000000"><v>1</v></c></row></sheetData>'
    with zipfile.ZipFile("near.xlsx") as source, zipfile.ZipFile("far.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", far))
    with pytest.raises(InputError, match="beyond row 1,048,576"):
        fit("t1", "far.xlsx")
