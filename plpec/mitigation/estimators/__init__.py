"""The ways to turn the bits of PEC instances into values."""
