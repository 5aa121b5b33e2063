"""Paulis, observables, layers and layered circuits."""
