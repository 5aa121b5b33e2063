"""PennyLane's tapes, observables and QNodes."""
