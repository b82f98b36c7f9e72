"""Models of two qubits that swap an excitation."""
