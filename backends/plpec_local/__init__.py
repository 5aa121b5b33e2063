"""Stim circuits in, and the embedded simulator. Use it through `plpec`."""
