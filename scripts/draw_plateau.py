"""Draw the picture on the manual's first page, which is the demo's measured plateau."""

import tempfile
from pathlib import Path

import qeed_lab
from qeed_lab.plots.drawing import figure_of, save_figure

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measured = qeed_lab.fit("plateau_rb", qeed_lab.demo(data_dir=folder).calibration.run)
    save_figure(figure_of(measured.panels[:1]), Path(__file__).parents[1] / "docs/img/plateau.png")
