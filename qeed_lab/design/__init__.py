"""The optimiser."""

from qeed_lab.design.chip import design_chip
from qeed_lab.design.designer import design_pulse
from qeed_lab.design.gate_sets import ChipDesign, design_gate_sets
from qeed_lab.design.layer_model import LayerErrors, layer_errors
from qeed_lab.design.verdict import Design

__all__ = [
    "ChipDesign",
    "Design",
    "LayerErrors",
    "design_chip",
    "design_gate_sets",
    "design_pulse",
    "layer_errors",
]
