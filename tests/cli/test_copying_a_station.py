from pathlib import Path

from support import ROOT

from qeed_lab.cli import main


def test_a_copy_is_the_bundled_file_and_never_replaces_an_edited_one(capsys):
    assert main(["station"]) == 0
    assert "sim_spin" in capsys.readouterr().out.split()
    assert main(["station", "sim_spin", "-o", "mine.yaml"]) == 0
    assert Path("mine.yaml").read_text() == (ROOT / "instruments" / "sim_spin.yaml").read_text()
    assert main(["compile", "rabi", "--station", "mine.yaml"]) == 0
    Path("mine.yaml").write_text("edited")
    assert main(["station", "sim_spin", "-o", "mine.yaml"]) == 2
    assert Path("mine.yaml").read_text() == "edited"
    assert main(["station", "sim_spinn"]) == 2
    assert "sim_spin" in capsys.readouterr().err
