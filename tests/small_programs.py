"""Programs small enough to solve by hand."""

from dataclasses import dataclass
from math import e, inf, log, sqrt

import numpy as np
from scipy.sparse import csr_array

from hedgespec.compiler.program import Cones, Program

INF = inf


def cones(kind, matrix, constant, starts=None):
    starts = np.array([0, len(constant)] if starts is None else starts)
    return (Cones(kind, csr_array(np.array(matrix, float)), np.array(constant, float), starts),)


def program(cost, rows=(), lower=None, upper=None, integer=(), squares=None, **more):
    """Each row is (coefficients, lower, upper). Columns are not negative unless told."""
    count = len(cost)
    return Program(
        cost=np.array(cost, float),
        lower=np.zeros(count) if lower is None else np.array(lower, float),
        upper=np.full(count, inf) if upper is None else np.array(upper, float),
        integer=np.isin(np.arange(count), integer),
        matrix=csr_array(np.array([row[0] for row in rows], float).reshape(len(rows), count)),
        row_lower=np.array([row[1] for row in rows], float),
        row_upper=np.array([row[2] for row in rows], float),
        squares=None if squares is None else np.array(squares, float),
        **more,
    )


def market_split(rows=5, columns=40):
    """Has plans at once, and no proof for hours (Cornuéjols and Dawande 1999, doi:10.1287/ijoc.11.2.205)."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, columns))
    halves = weights.sum(axis=1) // 2
    equations = zip(np.c_[weights, np.eye(rows), -np.eye(rows)], halves, halves, strict=True)
    cost, upper = [0.001] * columns + [1] * 2 * rows, [1] * columns + [inf] * 2 * rows
    return program(cost, list(equations), upper=upper, integer=range(columns))


@dataclass
class Solved:
    program: Program
    objective: float
    x: list
    row_duals: list | None = None
    cone_duals: list | None = None


FREE = [-inf] * 3
NORM = cones("second_order", np.eye(3), [0, 0, 0])
SWITCH = [([1, 0, -4], -inf, 0), ([0, 1, 4], -inf, 4)]  # at most one of the first two columns, up to 4

CASES = {
    "no columns": Solved(program([], offset=3.0), 3, [], []),
    "no rows": Solved(program([1, -1], upper=[2, 2]), -2, [0, 2], []),
    "no objective": Solved(program([0, 0], [([1, 1], 2, 2), ([1, -1], 0, 0)]), 0, [1, 1], [0, 0]),
    "linear": Solved(
        program([-3, -5], [([1, 0], -inf, 4), ([0, 2], 1, 12), ([-3, -2], -18, inf)], offset=6.0),
        -30, [2, 6], [0, -1.5, 1],
    ),
    "knapsack": Solved(
        program([-5, -4, -1], [([3, 2, 1], -inf, 4.5)], upper=[1, 1, inf], integer=[0, 1]), -6.5, [1, 0, 1.5], [-1]
    ),
    "squares": Solved(program([0, 0], [([1, 1], 3, 3)], squares=[1, 2]), 6, [2, 1], [4]),
    "large squares": Solved(program([0, 0], [([1, 1], 3e4, 3e4)], squares=[1, 2]), 6e8, [2e4, 1e4], [4e4]),
    "integer squares": Solved(
        program([0, 0], [([1, 1], 2.4, inf)], squares=[1, 2], integer=[0]), 4.32, [2, 0.4], [1.6]
    ),
    "norm": Solved(
        program([1, 0, 0], [([0, 3, 4], 10, inf)], FREE, cones=NORM), 2, [2, 1.2, 1.6], [0.2], [1, -0.6, -0.8]
    ),
    "integer norm": Solved(
        program([1, 0, 0], [([0, 3, 4], 10, inf)], FREE, cones=NORM, integer=[1]),
        sqrt(65) / 4, [sqrt(65) / 4, 1, 1.75], [1.75 / sqrt(65)],
    ),
    "rotated": Solved(  # x * y >= 4
        program([1, 4], cones=cones("rotated", [[1, 0], [0, 1], [0, 0]], [0, 0, 2])), 8, [4, 1], [], [1, 4, -4]
    ),
    "lopsided": Solved(  # x * 1 >= y^2
        program([1, -2000], cones=cones("rotated", [[1, 0], [0, 0], [0, 1]], [0, 1, 0])),
        -1e6, [1e6, 1e3], [], [1, 1e6, -2000],
    ),
    "exponential": Solved(  # y >= exp(x)
        program([-2, 1], cones=cones("exponential", [[1, 0], [0, 0], [0, 1]], [0, 1, 0])),
        2 - 2 * log(2), [log(2), 2], [], [-2, 2 * log(2) - 2, 1],
    ),
    "integer exponential": Solved(
        program([-2, 1], cones=cones("exponential", [[1, 0], [0, 0], [0, 1]], [0, 1, 0]), integer=[0]), e - 2, [1, e]
    ),
    "switch": Solved(program([-2, 1, 0], SWITCH, upper=[4, 4, 1], integer=[2], squares=[1, 1, 0]), -1, [1, 0, 1]),
    "binding switch": Solved(
        program([-2, -4, 0], SWITCH, upper=[4, 4, 1], integer=[2], squares=[1, 1, 0]), -4, [0, 2, 0], [-2, 0]
    ),
}  # fmt: skip
