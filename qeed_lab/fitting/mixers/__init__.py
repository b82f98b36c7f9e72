"""Models of a mixer's leakage and image, as a meter or the qubit sees them."""
