"""This module finds what a plan costs and violates in each outcome. It reads the stated model, and uses no pass."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hedgespec.compiler.analysis.curvature import required_curvature
from hedgespec.compiler.analysis.sizes import typical_columns
from hedgespec.compiler.binding import entries, statements
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.binding.evaluator import Evaluator, Reader
from hedgespec.compiler.binding.values import Allow, Value, constant_of, read_unknown
from hedgespec.compiler.binding.variables import column_reader
from hedgespec.compiler.check import cases
from hedgespec.compiler.check.plan_evaluation import value_reader
from hedgespec.compiler.frontend.builtins import RISK_MEASURES
from hedgespec.compiler.frontend.names import dual_name
from hedgespec.compiler.ir.atoms import CONCAVE
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.lowering.labels import public_name
from hedgespec.compiler.program import FEASIBILITY_TOL
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import SpecError

ONLY_ENTRY = np.zeros(1, int)  # the one entry of a scalar


@dataclass
class OutcomeResults:
    """These are the results of a plan, with an item for each outcome in each array. An undefined figure is NaN."""

    status: np.ndarray
    objective: np.ndarray
    expressions: dict[str, np.ndarray] = field(default_factory=dict)
    violated_rules: dict[str, np.ndarray] = field(default_factory=dict)

    @staticmethod
    def joined(parts: "list[OutcomeResults]") -> "OutcomeResults":
        def join(key: str) -> dict[str, np.ndarray]:
            return {name: np.concatenate([getattr(p, key)[name] for p in parts]) for name in getattr(parts[0], key)}

        status, objective = (np.concatenate([getattr(part, key) for part in parts]) for key in ("status", "objective"))
        return OutcomeResults(status, objective, join("expressions"), join("violated_rules"))

    def to_plain(self) -> dict[str, Any]:
        """Return lists and dicts, which a worker can send and a journal can hold."""
        return {
            "status": self.status.tolist(),
            "objective": self.objective.tolist(),
            "expressions": {name: values.tolist() for name, values in self.expressions.items()},
            "violated_rules": {name: np.flatnonzero(mask).tolist() for name, mask in self.violated_rules.items()},
        }

    @staticmethod
    def from_plain(plain: Mapping[str, Any]) -> "OutcomeResults":
        status, objective = np.array(plain["status"], object), np.array(plain["objective"], float)
        expressions = {name: np.array(values, float) for name, values in plain["expressions"].items()}
        rules = {name: np.isin(np.arange(len(status)), where) for name, where in plain["violated_rules"].items()}
        return OutcomeResults(status, objective, expressions, rules)


class PolicyEvaluator:
    """This evaluates the objective, the rules and the scalar expressions of a spec, for many outcomes at once."""

    def __init__(self, binding: Binding, fixed: Mapping[str, np.ndarray], pinned: set[str]) -> None:
        """`fixed` has the variables that are the same in every outcome. A `pinned` one ignores its key `fixed`."""
        self.binding, self.constants, self.model = binding, binding.constants, binding.model.copy()
        self.blocks = binding.uncertain | binding.variables
        self.readers = {name: column_reader(self.constants, block) for name, block in self.blocks.items()}
        self.readers |= dict.fromkeys(map(dual_name, self.constants.spec.constraints), read_unknown)
        self.rows = [rows for rows in (*self._bound_rows(pinned), *self._model_rows()) if rows.frame.size]
        self.soft = {rows for penalty in self.model.penalties for rows in penalty.rows}
        self.signs = self._signs_of_measures()
        known = {name: value_reader(self.constants, ("variables", name), own) for name, own in fixed.items()}
        scalars = [name for name, declared in self.constants.spec.expressions.items() if not declared.over]
        self.expressions = {name: self._in_columns(name, self.readers | known) for name in scalars}
        self.worst_signs = _worst_signs(self.model, self.signs, binding.sign)
        self.typical = typical_columns(self.model)

    def columns_for(self, outcomes: np.ndarray) -> np.ndarray:
        """Return the value of each column in each outcome. The variables are NaN, for the caller to fill in."""
        x = np.full((len(self.model.columns), outcomes.shape[1]), np.nan)
        x[: len(outcomes)] = outcomes
        return x

    @np.errstate(all="ignore")
    def evaluate(self, x: np.ndarray) -> OutcomeResults:
        """Evaluate each outcome. It is `feasible`, or `unverified` if it violates a rule that is hard."""
        model, count = self.model, x.shape[1]
        cases.evaluate_atoms(model, x, self.worst_signs)
        names = [*self.constants.spec.constraints, *(public_name(rows.origin) for rows in self.rows)]
        violated_rules = {name: np.zeros(count, bool) for name in names}
        status = np.full(count, "feasible", object)
        for rows in self.rows:
            violated = cases.violated(rows.body, _excess(rows, x), x, self.typical).any(axis=0)
            violated_rules[public_name(rows.origin)] |= violated
            if rows not in self.soft:
                status[violated] = "unverified"
        for chance in model.chances:
            violated = cases.violated(chance.body, cases.values(chance.body, x), x, self.typical)
            violated_rules[public_name(chance.origin)] |= violated.any(axis=0)
        cost = cases.values(model.objective, x)[0]
        for penalty in model.penalties:
            cost = cost + penalty.price @ np.max([self._priced_excess(rows, x) for rows in penalty.rows], axis=0)
        expressions = {
            name: self._evaluate_one_by_one(name, x) if value is None else cases.values(value, x)[0]
            for name, value in self.expressions.items()
        }
        return OutcomeResults(status, self.binding.sign * cost, expressions, violated_rules)

    def _priced_excess(self, rows: Rows, x: np.ndarray) -> np.ndarray:
        """Return the violation of a soft rule, without the rounding errors that a high price would magnify."""
        excess = _excess(rows, x)
        return excess.clip(min=0) * cases.violated(rows.body, excess, x, self.typical, 1e-3 * FEASIBILITY_TOL)

    def _bound_rows(self, pinned: set[str]) -> Iterator[Rows]:
        """Rebuild as rows the bounds that are data. The binder put them on the columns, where pins overwrite them."""
        evaluator = Evaluator(self.constants, self.model, self.readers)
        for name, block in self.binding.variables.items():
            for key, relation in statements.BOUND_RELATIONS.items():
                origin = Origin(("variables", name, key))
                tree = self.constants.names.trees.get(origin.path)
                if tree and origin not in self.binding.rules and not (key == "fixed" and name in pinned):
                    limit = evaluator.linear(tree, block.frame)
                    yield statements.compare(origin, block.frame, Linear.of_columns(block.columns), relation, limit)

    def _model_rows(self) -> list[Rows]:
        """Return the model's rows. As in the check, an equality with `relax` keeps only its convex side."""
        for rows, sides in self.model.relaxed.items():
            other = replace(rows, body=-rows.body + np.where(sides > 0, -np.inf, 0), equal=False)
            rows.body, rows.equal = rows.body + np.where(sides < 0, -np.inf, 0), False
            self.model.rows.append(other)
            for penalty in self.model.penalties:
                penalty.rows += [other] * (rows in penalty.rows)
        return self.model.rows

    def _signs_of_measures(self) -> dict[int, np.ndarray]:
        """Map the node of each risk measure that the model uses to 1 if its worst case is high, or else to -1."""
        required = required_curvature(self.model)
        read = (atoms for atoms in self.model.atoms if required[atoms.columns].any())
        return {id(atoms.origin.node): np.where(required[atoms.columns] == CONCAVE, -1.0, 1.0) for atoms in read}

    def _in_columns(self, name: str, readers: Mapping[str, Reader]) -> Linear | None:
        """State an expression in the model's columns. Return None if it needs numbers, as a ratio does."""
        rows = len(self.model.rows)
        with suppress(SpecError):
            value = Linear.of(entries.expression(Evaluator(self.constants, self.model, readers), name, ONLY_ENTRY), 1)
            # A `piecewise` adds rows for its domain. They count only if a rule or the objective uses the expression.
            return value if len(self.model.rows) == rows or name in self.constants.names.used else None
        return None

    def _evaluate_one_by_one(self, name: str, x: np.ndarray) -> np.ndarray:
        found = np.full(x.shape[1], np.nan)
        for case in range(len(found)):
            own = {key: self._numbers_reader(key, x[:, case]) for key in self.blocks}
            with suppress(SpecError):
                value = entries.expression(_OneOutcomeEvaluator(self, self.readers | own), name, ONLY_ENTRY)
                found[case] = np.ravel(constant_of(value))[0]
        return found

    def _numbers_reader(self, name: str, x: np.ndarray) -> Reader:
        return lambda flat: Linear.of(self.readers[name](flat)).at(x)


class _OneOutcomeEvaluator(Evaluator):
    """This evaluator gives each expression as a number, in one outcome."""

    def __init__(self, parent: PolicyEvaluator, readers: Mapping[str, Reader]) -> None:
        model = StatedModel(parent.model.solve, scenarios=parent.model.scenarios)
        super().__init__(parent.constants, model, readers, Allow.ABSENT)
        self.parent = parent

    def call(self, node: n.Call, frame: Frame) -> Value:
        value = super().call(node, frame)
        if node.name not in RISK_MEASURES or not isinstance(value, Linear):
            return value
        x = np.zeros((len(self.model.columns), 1))
        cases.evaluate_atoms(self.model, x, _worst_signs(self.model, self.parent.signs, self.parent.binding.sign))
        return value.at(x[:, 0])


def _worst_signs(model: Model, signs: Mapping[int, np.ndarray], default: float) -> np.ndarray:
    """Return 1 for each column whose worst case is its highest value, and -1 for its lowest.

    A term that only an expression reads takes the sign of the same call in the model, or else the objective's.
    """
    worst_signs = np.full(len(model.columns), default)
    for atoms in model.atoms:
        if (known := signs.get(id(atoms.origin.node))) is not None:
            worst_signs[atoms.columns] = known[0]
    required = required_curvature(model)
    return np.where(required == 0, worst_signs, np.where(required == CONCAVE, -1.0, 1.0))


def _excess(rows: Rows, x: np.ndarray) -> np.ndarray:
    value = cases.values(rows.body, x)
    return np.abs(value) if rows.equal else value
