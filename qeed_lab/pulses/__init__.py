"""Envelopes, the library, rescaling, phase, DRAG and pulse files."""

from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.library import pulse_names
from qeed_lab.pulses.loading import load_pulse
from qeed_lab.pulses.noise import NoiseSpectrum
from qeed_lab.pulses.pulse import Pulse

__all__ = ["Gate", "NoiseSpectrum", "Pulse", "load_pulse", "pulse_names"]
