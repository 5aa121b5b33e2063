"""Pauli-Lindblad channels, noise models and their files."""
