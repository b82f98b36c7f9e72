"""What a station believes of its chip: lines, qubits, couplings and timing."""
