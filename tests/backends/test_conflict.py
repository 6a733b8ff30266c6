"""Each program here has one irreducible conflict, planted among rows that can hold."""

from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array
from small_programs import INF, cones, program

from hedgespec.backends.conflict import find_conflict
from hedgespec.backends.interface import Settings


def conflict(model, rows=None, bounds=True):
    rows = np.ones(len(model.row_lower), bool) if rows is None else np.array(rows)
    columns = np.full(len(model.cost), bounds)
    found = find_conflict(model, rows, columns, columns, [np.ones(len(one), bool) for one in model.cones], Settings())
    return [part.tolist() for part in (found.rows, found.lower, found.upper, *found.cones)]


SHORT = program([1, 1, 1], [([0, 0, 1], 1, INF), ([1, 1, 0], 5, INF), ([0, 1, 1], -INF, 3)], upper=[2.5, INF, 9])


def test_rows_and_a_bound():
    assert conflict(SHORT) == [[0, 1, 2], [], [0]]


def test_only_what_may_be_named():
    assert conflict(SHORT, rows=[True, True, False], bounds=False) == [[0, 1], [], []]


def test_crossing_bounds():
    assert conflict(program([1, 1], [([1, 1], 0, 9)], lower=[0, 3], upper=[1, 2])) == [[], [1], [1]]


def test_whole_numbers_alone():
    rows = [([1, 0, 1], 1, INF), ([2, 2, 0], 3, 3), ([0, 1, 1], -INF, 8)]
    assert conflict(program([1, 1, 1], rows, integer=[0, 1])) == [[1], [], []]


def test_a_cone():
    discs = cones("second_order", [[0, 0], [1, 0], [0, 1]] * 2, [5, 0, 0, 1, 0, 0], [0, 3, 6])
    assert conflict(program([1, 1], [([1, -1], -9, 9), ([1, 1], 2, INF)], cones=discs)) == [[1], [], [], [1]]


def test_a_few_steps_among_thousands():
    """A level that rises by at most 1 a step is held at 0, and must be 3.5 three steps later."""
    steps = 8784
    rises = (eye_array(steps - 1, steps, k=1) - eye_array(steps - 1, steps)).tocsr()
    model = replace(
        program([0] * steps), matrix=rises, row_lower=np.full(steps - 1, -INF), row_upper=np.ones(steps - 1)
    )
    model.upper[5000], model.lower[5003] = 0, 3.5
    assert conflict(model) == [[5000, 5001, 5002], [5003], [5000]]


def test_a_feasible_program_has_none():
    assert conflict(program([1], [([1], 1, 2)])) == [[], [], []]
