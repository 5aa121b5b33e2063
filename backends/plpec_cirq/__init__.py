"""Cirq circuits in, and any cirq.Sampler out. Use it through `plpec`."""
