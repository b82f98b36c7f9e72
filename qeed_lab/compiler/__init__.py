"""Steps to events on ports, and those to samples within an AWG's limits."""
