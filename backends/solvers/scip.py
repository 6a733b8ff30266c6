"""SCIP: branch and bound with squares and second-order cones."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import cast

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPSOLSTAT, Expr, ExprCons, Model, Variable, quicksum
from pyscipopt.scip import Event, Term
from scipy.sparse import csr_array

from hedgespec.backends.interface import Settings, SolveContext, SolverUpdate
from hedgespec.backends.programs import FINEST_GAP, is_linear, large_big_ms, with_integers_fixed, within_gap
from hedgespec.backends.solvers.polishing import solve_continuous
from hedgespec.compiler.program import Cones, Program, Solution

NAME = "SCIP"
ACCEPTS = frozenset({"LP", "QP", "SOCP", "MILP", "MIQP", "MISOCP"})

PATIENCE, STALLED = 3, 5000  # nodes with one choice of integers, before it is polished and before SCIP gives up
COSTLY_HEURISTICS = ("rens", "rins", "alns", "crossover", "gins", "undercover")  # each solves a smaller copy


@dataclass
class Loaded:
    model: Model
    columns: list[Variable] = field(default_factory=list)

    def sums(self, matrix: csr_array) -> Iterator[Expr]:
        """Each row as an expression, built whole: adding term by term takes several times as long."""
        terms = [Term(column) for column in self.columns]
        entries = list(zip([terms[column] for column in matrix.indices.tolist()], matrix.data.tolist(), strict=True))
        return (Expr(dict(entries[start:end])) for start, end in pairwise(matrix.indptr.tolist()))

    def plan(self) -> np.ndarray:
        best = self.model.getBestSol()
        assert best is not None
        return np.array([best[column] for column in self.columns])


def _finite(values: np.ndarray) -> list[float | None]:
    return [value if abs(value) < 1e20 else None for value in values.tolist()]


def load(program: Program, settings: Settings) -> Loaded:
    model = Model()
    model.hideOutput()
    # The NLP heuristics have aborted the process, and polishing does their work.
    model.setParams({"nlp/disable": True, "misc/catchctrlc": False})
    model.setParams({"limits/gap": 0.99 * settings.gap, "limits/absgap": 1e-9})
    coefficients = [program.cost, program.matrix.data, *(family.matrix.data for family in program.cones)]
    if any(((values != 0) & (np.abs(values) < 1e-8)).any() for values in coefficients):
        model.setParams({"numerics/epsilon": 1e-13, "numerics/sumepsilon": 1e-10})  # it drops what is below epsilon
    if not is_linear(program):
        # SCIP forgets a tangent that is slack for a few rounds, and must then find it again: the bound stalls.
        model.setParams({"lp/rowagelimit": -1, "lp/cleanuprowsroot": False, "lp/cleanuprows": False})
        model.setParams({"separating/cutagelimit": -1, "separating/maxstallroundsroot": 50})
    loaded = Loaded(model)
    described = zip(program.integer, _finite(program.lower), _finite(program.upper), program.cost.tolist(), strict=True)
    for whole, low, high, cost in described:
        kind = "C" if not whole else "B" if (low, high) == (0, 1) else "I"
        loaded.columns.append(model.addVar(vtype=kind, lb=low, ub=high, obj=cost))
    model.addObjoffset(program.offset)
    _add_rows(loaded, program)
    if program.squares is not None:
        for column in np.flatnonzero(program.squares):
            # With the weight inside, each square is in units of the objective. Outside, the weight would magnify
            # the tolerance on the square, and SCIP would branch without end on a miss that no tangent removes.
            root = _kept_column(model, np.sqrt(program.squares[column]) * loaded.columns[column], None)
            model.addCons(root**2 <= model.addVar(obj=1.0))
    for family in program.cones:
        _add_cones(loaded, family)
    return loaded


def _add_rows(loaded: Loaded, program: Program) -> None:
    """A row with a very large big-M becomes an indicator constraint for each value of its binary."""
    model, matrix, places = loaded.model, program.matrix.copy(), large_big_ms(program)
    rows = np.searchsorted(matrix.indptr, places, "right") - 1
    switches = dict(zip(rows.tolist(), zip(matrix.indices[places], matrix.data[places], strict=True), strict=True))
    matrix.data[places] = 0
    matrix.eliminate_zeros()
    limits = zip(loaded.sums(matrix), _finite(program.row_lower), _finite(program.row_upper), strict=True)
    for row, (total, low, high) in enumerate(limits):
        if row in switches:
            column, big_m = switches[row]
            for value, (sign, limit) in product((0, 1), ((-1, low), (1, high))):
                if limit is not None:
                    rule = sign * total <= sign * (limit - value * big_m)
                    model.addConsIndicator(rule, loaded.columns[column], activeone=bool(value))
        elif low is not None or high is not None:
            model.addCons(ExprCons(total, low, high))


def _kept_column(model: Model, value: Expr, low: float | None) -> Variable:
    """A new column with that value, which presolving does not substitute away."""
    column = model.addVar(lb=low)
    model.addCons(column - value == 0)
    model.markDoNotAggrVar(column)
    model.markDoNotMultaggrVar(column)
    return column


def _add_cones(loaded: Loaded, family: Cones) -> None:
    """SCIP recognises a cone only in single variables, so each entry that is not a constant gets one."""
    model = loaded.model
    sums = list(loaded.sums(family.matrix))

    def entry(number: int, low: float | None) -> Variable | float:
        constant = float(family.constant[number])
        if not sums[number].terms and (low is None or constant >= low):
            return constant
        return _kept_column(model, sums[number] + constant, low)

    for start, end in pairwise(family.starts.tolist()):
        first = entry(start, 0)
        second, tail = (entry(start + 1, 0), start + 2) if family.kind == "rotated" else (first, start + 1)
        model.addCons(quicksum(entry(number, None) ** 2 for number in range(tail, end)) - first * second <= 0)


class _Polisher:
    """Ends SCIP's search on a nonlinear program once it can no longer gain.

    At a tight tolerance SCIP may branch for ever on continuous columns, since no point of its outer approximation
    counts as feasible. An interior-point method finds the best point for a choice of integers at once.
    """

    def __init__(self, loaded: Loaded, program: Program, context: SolveContext) -> None:
        self.loaded, self.program, self.context = loaded, program, context
        self.integers = [loaded.columns[column] for column in np.flatnonzero(program.integer)]
        self.visits: Counter[bytes] = Counter()
        self.best: Solution | None = None

    def on_node(self, model: Model, event: Event) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            found = model.getBestSol()
        elif model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL and not model.getNLPBranchCands():
            found = None  # stands for the node's own solution
        else:
            return
        x = np.zeros(len(self.program.cost))
        x[self.program.integer] = np.round([model.getSolVal(found, column) for column in self.integers]) + 0.0
        self.visits[choices := x[self.program.integer].tobytes()] += 1
        if self.visits[choices] == PATIENCE:
            self._keep(solve_continuous(with_integers_fixed(self.program, x), self.context))
        if self.best is not None and self.best.x is not None:
            closed = within_gap(
                self.program, self.best.x, model.getDualbound(), max(self.context.settings.gap, FINEST_GAP)
            )
            if closed or self.visits[choices] > STALLED:
                model.interruptSolve()

    def _keep(self, plan: Solution) -> None:
        if plan.objective is not None and (self.best is None or plan.objective < cast(float, self.best.objective)):
            self.best = plan
            self.context.report(SolverUpdate(plan=plan))


def solve(program: Program, context: SolveContext) -> Solution:
    loaded = load(program, context.settings)
    model = loaded.model
    if context.tight_tolerances:
        model.setParam("numerics/feastol", 1e-9)
    elif context.settings.gap < 1e-5 and not is_linear(program):
        model.setParam("numerics/feastol", 1e-7)
    if context.start is not None and context.start.x is not None and not len(large_big_ms(program)):
        _suggest(loaded, program, context.start.x)
        if within_gap(program, context.start.x, context.start.bound, 0.02):  # what is left to find is mostly the proof
            model.setParams({f"heuristics/{name}/freq": -1 for name in COSTLY_HEURISTICS})

    def report(_: Model, event: Event) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            context.report(SolverUpdate(incumbent=loaded.plan()))
        elif abs(bound := model.getDualbound()) < model.infinity():
            context.report(SolverUpdate(bound=bound))

    model.attachEventHandlerCallback(report, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED])
    polisher = _Polisher(loaded, program, context)
    if not is_linear(program):
        model.attachEventHandlerCallback(polisher.on_node, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.NODESOLVED])
    model.optimizeNogil()
    status = model.getStatus()
    if status == "userinterrupt" and polisher.best is not None:
        return replace(polisher.best, bound=model.getDualbound())
    if status in ("optimal", "gaplimit"):
        x = loaded.plan()
        return Solution("optimal", x, program.value(x), model.getDualbound())
    if status in ("infeasible", "unbounded", "inforunbd"):
        return Solution("infeasible" if status == "infeasible" else "unbounded")
    return Solution("stopped", message=f"SCIP ended with the status '{status}'.")


def _suggest(loaded: Loaded, program: Program, x: np.ndarray) -> None:
    """Give SCIP the plan, with the values of the columns that `load` added, in their order."""
    values = [x]
    if program.squares is not None:
        roots = (np.sqrt(program.squares) * x)[program.squares != 0]
        values.append(np.c_[roots, roots**2].ravel())
    for family in program.cones:
        values.append((family.matrix @ x + family.constant)[np.diff(family.matrix.indptr) > 0])
    start = loaded.model.createSol()
    columns = sorted(loaded.model.getVars(), key=Variable.getIndex)
    for column, value in zip(columns, np.concatenate(values).tolist(), strict=False):
        start[column] = value
    loaded.model.addSol(start)
