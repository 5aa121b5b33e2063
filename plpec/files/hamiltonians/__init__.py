"""Observables as people have them: typed, printed by another library, or in a table."""

from plpec.files.hamiltonians.reader import from_file, from_text

__all__ = ["from_file", "from_text"]
