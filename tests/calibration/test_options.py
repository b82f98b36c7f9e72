import copy
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import SAMPLES, write

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.calibration import CalibrationStore, Fit


def interrupt_at(stage):
    def progress(doing, done, total):
        if doing == stage:
            raise KeyboardInterrupt

    return progress


def interrupted(station, routines, stage, **options):
    with pytest.raises(KeyboardInterrupt):
        qeed_lab.calibrate(station, routines, progress=interrupt_at(stage), **options)


def test_the_data_go_to_the_folder_that_the_station_was_opened_with(sim_transmon):
    sim_transmon.metadata["data_dir"] = "A"
    assert qeed_lab.calibrate(sim_transmon, "ramsey", points=12).run.path.parts[0] == "A"
    assert CalibrationStore("sim_transmon", "A").history()
    assert not Path("qeed-data").exists()


def test_without_update_steps_build_on_each_other_and_nothing_stays(sim_transmon):
    before = sim_transmon.q0.settings, copy.deepcopy(sim_transmon.metadata)
    interrupted(sim_transmon, ["ramsey", "rabi", "ramsey"], "fitting rabi", update=False)
    assert (sim_transmon.q0.settings, sim_transmon.metadata) == before
    with pytest.raises(InputError, match="update"):
        qeed_lab.calibrate(sim_transmon, ["ramsey", "rabi", "ramsey"], resume=True, update=True)
    result = qeed_lab.calibrate(sim_transmon, ["ramsey", "rabi", "ramsey"], resume=True)
    assert len(result.run.measurements) == 3
    assert abs(result.fits[2].values["frequency_offset"].value) < 1e4
    assert result.proposed["q0.frequency"] == (5.1e9, pytest.approx(5.1012e9, abs=1e4))
    assert (result.changes, Path("qeed-data/calibration").exists()) == ({}, False)
    assert (sim_transmon.q0.settings, sim_transmon.metadata) == before
    assert sim_transmon.q0.frequency.cache.get() == 5.1e9
    assert "Nothing was stored" in result.report.read_text()


def test_no_update_on_the_command_line(qeed):
    line = "calibrate ramsey --points 12 --no-update --station sim_transmon"
    result = json.loads(qeed(line, "--json")[1])
    assert (result["changes"], list(result["proposed"])) == ({}, ["q0.frequency"])
    status, out, _ = qeed(line, "--resume")
    assert (status, "q0.frequency" in out, "Nothing was stored" in out) == (0, True, True)


def test_resume_takes_the_recorded_options_and_refuses_others(sim_transmon):
    routines, pulse = ["t1", "tomography"], qeed_lab.load_pulse("cosine", gate="Y90")
    interrupted(sim_transmon, routines, "t1", shots=300, span="200 ms", points=9, pulse=pulse)
    for other in {"shots": 400}, {"span": "1 ms"}, {"pulse": "cosine"}:
        with pytest.raises(InputError, match=f"began with.*{next(iter(other))}"):
            qeed_lab.calibrate(sim_transmon, routines, resume=True, **other)
    run = qeed_lab.calibrate(sim_transmon, routines, resume=True, shots="300", qubit="q0").run
    assert [(m.shots, m.columns["delay"].max()) for m in run.measurements] == [(300, 0.2)]


def test_a_bare_resume_finds_a_tune_up_that_was_to_go_on_to_robust_gates(sim_transmon):
    interrupted(sim_transmon, (), "spectroscopy", detuning="2 MHz", shots=200)
    interrupted(sim_transmon, (), "rabi", resume=True)
    (folder,) = Path("qeed-data").glob("2*")
    assert [each.shots for each in qeed_lab.load_run(folder).measurements] == [200] * 3


def test_resume_keeps_to_the_qubit_that_the_run_began_with(sim_spin_pair):
    interrupted(sim_spin_pair, "readout", "readout of q1", qubit="q1")
    with pytest.raises(InputError, match="began with.*qubit"):
        qeed_lab.calibrate(sim_spin_pair, "readout", resume=True, qubit="q0")
    run = qeed_lab.calibrate(sim_spin_pair, "readout", resume=True).run
    assert [each.subject for each in run.measurements] == ["q1"]


def test_a_run_of_the_first_release_resumes_without_a_record():
    (folder := Path("qeed-data/20260101-000000-001_ramsey-chevron")).mkdir(parents=True)
    (folder / "run.h5").write_bytes((SAMPLES / "v1" / "run.h5").read_bytes())
    station = shutil.copy(SAMPLES / "v1" / "station.yaml", ".")
    result = qeed_lab.calibrate(station, ["ramsey", "chevron"], qubit="q0", resume=True)
    assert "nothing was measured" in result.notes[-1]


@pytest.mark.parametrize(
    ("routines", "options", "words"),
    [
        (["ramsey", "rabi"], {"span": "4 us"}, "rabi: span"),
        (["readout", "rb"], {"sequences": 1}, "sequences"),
        (["readout", "plateau"], {"pulse": "R1_pie"}, "R1_pi"),
        (["readout", "tomography"], {"gate": "Q90"}, "gate"),
        (["readout", "tomography"], {"gate": "X90", "pulse": "R1_pi"}, "X90"),
        (["readout", "interleaved_rb"], {"drive_offset": ["1 MHz", "1 us"]}, "drive_offset"),
        (["readout", "swap_phases"], {"gate": "iSWAP"}, "iSWAP"),
        (["spectroscopy"], {"span": 0}, "span"),
        ([], {"detuning": "2 MHz", "seed": -1}, "seed"),
    ],
)
def test_every_option_is_checked_before_anything_is_played(sim_spin_pair, routines, options, words):
    with pytest.raises(InputError, match=words):
        qeed_lab.calibrate(sim_spin_pair, routines, progress=pytest.fail, **options)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit t1 short.csv --gate X90", "`gate` does not apply"),
        ("fit t1 short.csv --plot t1.png", "nothing to draw"),
        ("fit t1 short.csv --plot t1.doc", ".png"),
        ("calibrate t1 --station sim_ideal --option delay=1us", "`delay` does not apply"),
        ("calibrate t1 --station sim_ideal --option shots", "NAME=VALUE"),
        ("calibrate t1 --station sim_ideal --option resume=1", "`resume`"),
        ("calibrate t1 --station sim_ideal --shots 5 --option shots=6", "twice"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(qeed, line, words):
    write("short.csv", "t_us,p1\n0,1\n1,0.5\n")
    status, _, error = qeed(line)
    assert (status, words in error) == (2, True), error


def relaxation(amplitude=1, **axes):
    swept = Sequence().sweep(**axes, wait=np.linspace(0, 300e-6, 12))
    return swept.gate("X180", amplitude=amplitude).delay("$wait").measure()


def test_a_run_with_two_axes_is_not_pooled(sim_transmon, caplog):
    run = qeed_lab.run(relaxation("$size", size=[0.9, 1]), sim_transmon, db="lab.db")
    for source in run, "lab.db":
        with pytest.raises(InputError, match="size and wait"):
            qeed_lab.fit("t1", source)
    assert qeed_lab.fit("t1", qeed_lab.run(relaxation("$size", size=[1]), sim_transmon)).ok
    repeated = qeed_lab.fit("t1", qeed_lab.run(relaxation(again=[1, 2]), sim_transmon))
    assert (repeated.ok, "$again" in caplog.text) == (True, True)


def test_a_run_with_very_long_delays_is_fitted(sim_ideal):
    slow = Sequence().sweep(wait=["0 ms", "200 ms"]).delay("$wait").measure()
    assert "too short" in qeed_lab.fit("t1", qeed_lab.run(slow, sim_ideal)).reason


def test_results_show_themselves_briefly(sim_transmon):
    result = qeed_lab.calibrate(sim_transmon, ["ramsey", "tomography"], points=12)
    fit, version = result.fits[0], CalibrationStore("sim_transmon").version()
    for each in result, *result.fits, fit.values["frequency"], version:
        assert len(repr(each)) < 300
    assert "MHz" in repr(fit.values["frequency"])
    assert fit.figure().axes
    assert fit._repr_png_().startswith(b"\x89PNG")
    empty = Fit(routine="t1", reason="no points")
    assert empty._repr_png_() is None
    with pytest.raises(InputError, match="nothing to draw.*no points"):
        empty.figure()


def test_an_outer_axis_is_not_pooled_but_may_have_one_value(sim_transmon):
    scan = relaxation().outer_sweep("sim.q0.t1", ["60 us", "90 us"], name="T1")
    for source in qeed_lab.run(scan, sim_transmon, db="lab.db"), "lab.db":
        with pytest.raises(InputError, match="each value of the outer axis T1"):
            qeed_lab.fit("t1", source)
    one = relaxation().outer_sweep("sim.q0.t1", ["60 us"], name="T1")
    for source in qeed_lab.run(one, sim_transmon, db="lab.db"), "lab.db":
        found = qeed_lab.fit("t1", source)
        assert (found.values["t1"].value, found.warnings) == (pytest.approx(60e-6, rel=0.2), ())


def test_pooled_repeats_are_among_the_fits_warnings(sim_transmon):
    for source in qeed_lab.run(relaxation(again=[1, 2]), sim_transmon, db="lab.db"), "lab.db":
        found = qeed_lab.fit("t1", source)
        assert (found.ok, "$again" in found.to_data()["warnings"][0]) == (True, True)


@pytest.mark.parametrize(
    "line",
    [
        "calibrate rabi --station sim_ideal --shots 1.000",
        "calibrate rabi --station sim_ideal --points 21.000",
        "calibrate rabi --station sim_ideal --option points=21.000",
        "calibrate rb --station sim_ideal --sequences 5.000",
        "calibrate rb --station sim_ideal --seed 1.000",
        "design X180 --harmonics 4.000",
        "fit t1 lab.db --run-id 1.000",
        "diff 1.000 --station sim_ideal",
        "diff 0 1.000 --station sim_ideal",
        "rollback 1.000 --station sim_ideal",
        "emulate --station nowhere.yaml --port 5.025",
    ],
)
def test_a_point_in_a_whole_number_is_refused_by_every_command(qeed, line):
    Path("lab.db").touch()
    status, _, error = qeed(line)
    assert (status, "may mark thousands" in error) == (2, True), error


def test_a_whole_number_may_have_an_exponent(qeed):
    assert qeed("calibrate rabi --station sim_ideal --shots 1e3 --points 12")[0] == 0
    assert qeed_lab.load_run(next(Path("qeed-data").glob("2*"))).measurements[0].shots == 1000
