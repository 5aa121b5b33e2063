"""Sparse non-negative least squares.

Large models are solved by conjugate gradients (`learning/solver/iterative.py`), and those of up to
700 unknowns by a dense factorisation, which is faster there. A direction that the data fix weakly
must lie within one of the blocks of `learning/blocks.py`, or many more steps are needed.
"""
