"""A transmon's flux arc, its line and its crosstalk, from the phase that flux pulses give it."""
