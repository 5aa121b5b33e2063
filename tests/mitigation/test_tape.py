"""The tape's reverse pass, against products of dense matrices."""

import itertools

import numpy as np
import pytest

from plpec.paths.propagation import Branching
from plpec.paths.tape import Tape


def test_each_reading_sees_the_transpose_of_all_later_steps():
    rng, tape, sizes = np.random.default_rng(0), Tape(), [2, 5, 3, 4]
    matrices = []
    for old, new in itertools.pairwise(sizes):
        matrix, signs = rng.normal(size=(new, old)), rng.choice([-1, 1], new)
        children, parents = np.nonzero(matrix)
        tape.read_here(np.copy)
        tape.record(Branching(parents, children, matrix[children, parents], old).pull)
        tape.record_signs(signs)
        matrices.append(signs[:, None] * matrix)
    final = rng.normal(size=sizes[-1])
    readings = tape.reverse(final)
    assert len(readings) == len(matrices)
    for k, reading in enumerate(readings):
        assert reading == pytest.approx(np.linalg.multi_dot([final, *matrices[k:][::-1]]))
