"""The models and fits behind the routines for a readout resonator."""
