"""Pauli paths through a circuit: light cones, the surrogate, and bounds on what noise can do."""
