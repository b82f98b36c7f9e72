"""Proving a driver through a cable: a known pattern, and what a trace of it shows."""
