"""The calibration store, and applying it to a station."""
