"""What a plan costs and breaks in each outcome, from the model as it is stated. No pass has a part in it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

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

ONLY = np.zeros(1, int)  # the one entry of a scalar


@dataclass
class OutcomeResults:
    """Each array has an item for each outcome. A figure is NaN where it is undefined."""

    status: np.ndarray
    objective: np.ndarray
    expressions: dict[str, np.ndarray] = field(default_factory=dict)
    broken: dict[str, np.ndarray] = field(default_factory=dict)

    @staticmethod
    def joined(parts: "list[OutcomeResults]") -> "OutcomeResults":
        def join(key: str) -> dict[str, np.ndarray]:
            return {name: np.concatenate([getattr(p, key)[name] for p in parts]) for name in getattr(parts[0], key)}

        status, objective = (np.concatenate([getattr(part, key) for part in parts]) for key in ("status", "objective"))
        return OutcomeResults(status, objective, join("expressions"), join("broken"))


class PolicyEvaluator:
    """`fixed` are the variables that are the same in every outcome. A `fixed` in `overruled` does not count."""

    def __init__(self, binding: Binding, fixed: Mapping[str, np.ndarray], overruled: set[str]) -> None:
        self.binding, self.constants, self.model = binding, binding.constants, binding.model.copy()
        self.blocks = binding.uncertain | binding.variables
        self.readers = {name: column_reader(self.constants, block) for name, block in self.blocks.items()}
        self.readers |= dict.fromkeys(map(dual_name, self.constants.spec.constraints), read_unknown)
        self.limits = [rows for rows in (*self._bounds(overruled), *self._relaxed()) if rows.frame.size]
        self.soft = {rows for penalty in self.model.penalties for rows in penalty.rows}
        self.signs = self._signs_of_measures()
        known = {name: value_reader(self.constants, ("variables", name), own) for name, own in fixed.items()}
        scalars = [name for name, declared in self.constants.spec.expressions.items() if not declared.over]
        self.expressions = {name: self._in_columns(name, self.readers | known) for name in scalars}
        self.hurting = _hurting(self.model, self.signs, binding.sign)
        self.typical = typical_columns(self.model)

    def blank(self, count: int) -> np.ndarray:
        """Room for so many outcomes: the caller fills in the uncertain values and the variables."""
        return np.full((len(self.model.columns), count), np.nan)

    def marks(self, x: np.ndarray) -> OutcomeResults:
        """The status is `feasible`, or `unverified` where a rule that has neither `prob` nor `penalty` is broken."""
        model, count = self.model, x.shape[1]
        with np.errstate(all="ignore"):
            cases.evaluate_atoms(model, x, self.hurting)
            cost, broken, failed = cases.values(model.objective, x)[0], self._no_breaches(count), np.zeros(count, bool)
            for rows in self.limits:
                unmet = cases.violated(rows.body, _excess(rows, x), x, self.typical).any(axis=0)
                broken[public_name(rows.origin)] |= unmet
                failed |= unmet & (rows not in self.soft)
            for chance in model.chances:
                unmet = cases.violated(chance.body, cases.values(chance.body, x), x, self.typical)
                broken[public_name(chance.origin)] |= unmet.any(axis=0)
            for penalty in model.penalties:
                excesses = [(rows.body, _excess(rows, x)) for rows in penalty.rows]
                paid = [
                    own.clip(min=0) * cases.violated(body, own, x, self.typical, 1e-3 * FEASIBILITY_TOL)
                    for body, own in excesses
                ]
                cost = cost + penalty.price @ np.max(paid, axis=0)
            figures = {
                name: self._one_by_one(name, x) if value is None else cases.values(value, x)[0]
                for name, value in self.expressions.items()
            }
        return OutcomeResults(
            np.where(failed, "unverified", "feasible").astype(object), self.binding.sign * cost, figures, broken
        )

    def _no_breaches(self, count: int) -> dict[str, np.ndarray]:
        names = [*self.constants.spec.constraints, *(public_name(rows.origin) for rows in self.limits)]
        return {name: np.zeros(count, bool) for name in names}

    def _bounds(self, overruled: set[str]) -> Iterator[Rows]:
        """The binder keeps bounds that are data as those of the columns, where pins overwrite them."""
        by = Evaluator(self.constants, self.model, self.readers)
        for name, block in self.binding.variables.items():
            for key, relation in statements.BOUND_RELATIONS.items():
                origin = Origin(("variables", name, key))
                tree = self.constants.names.trees.get(origin.path)
                if tree and origin not in self.binding.rules and not (key == "fixed" and name in overruled):
                    limit = by.linear(tree, block.frame)
                    yield statements.compare(origin, block.frame, Linear.of_columns(block.columns), relation, limit)

    def _relaxed(self) -> list[Rows]:
        """The model's rows. As in the check, one with `relax` is held to its cone."""
        for rows, sides in self.model.relaxed.items():
            other = replace(rows, body=-rows.body + np.where(sides > 0, -np.inf, 0), equal=False)
            rows.body, rows.equal = rows.body + np.where(sides < 0, -np.inf, 0), False
            self.model.rows.append(other)
            for penalty in self.model.penalties:
                penalty.rows += [other] * (rows in penalty.rows)
        return self.model.rows

    def _signs_of_measures(self) -> dict[int, np.ndarray]:
        """By the id of its node, which way each `worst`, `expected` or `cvar` of the rules and the objective hurts."""
        required = required_curvature(self.model)
        read = (atoms for atoms in self.model.atoms if required[atoms.columns].any())
        return {id(atoms.origin.node): np.where(required[atoms.columns] == CONCAVE, -1.0, 1.0) for atoms in read}

    def _in_columns(self, name: str, readers: Mapping[str, Reader]) -> Linear | None:
        """An expression for all outcomes at once, unless it is a function that only numbers have, such as a ratio."""
        rows = len(self.model.rows)
        with suppress(SpecError):
            value = Linear.of(entries.expression(Evaluator(self.constants, self.model, readers), name, ONLY), 1)
            # Beyond the points of a `piecewise`, a rule is broken; an expression that only reports is undefined.
            return value if len(self.model.rows) == rows or name in self.constants.names.used else None
        return None

    def _one_by_one(self, name: str, x: np.ndarray) -> np.ndarray:
        found = np.full(x.shape[1], np.nan)
        for case in range(len(found)):
            own = {key: self._numbers_reader(key, x[:, case]) for key in self.blocks}
            with suppress(SpecError):
                found[case] = np.ravel(constant_of(entries.expression(_Numbers(self, self.readers | own), name, ONLY)))[
                    0
                ]
        return found

    def _numbers_reader(self, name: str, x: np.ndarray) -> Reader:
        return lambda flat: Linear.of(self.readers[name](flat)).at(x)


class _Numbers(Evaluator):
    """Gives each expression as a number, in one outcome."""

    def __init__(self, judge: PolicyEvaluator, readers: Mapping[str, Reader]) -> None:
        super().__init__(
            judge.constants, StatedModel(judge.model.solve, scenarios=judge.model.scenarios), readers, Allow.ABSENT
        )
        self.judge = judge

    def call(self, node: n.Call, frame: Frame) -> Value:
        value = super().call(node, frame)
        if node.name not in RISK_MEASURES or not isinstance(value, Linear):
            return value
        x = np.zeros((len(self.model.columns), 1))
        cases.evaluate_atoms(self.model, x, _hurting(self.model, self.judge.signs, self.judge.binding.sign))
        return value.at(x[:, 0])


def _hurting(model: Model, signs: Mapping[int, np.ndarray], otherwise: float) -> np.ndarray:
    """A term that only an expression reads is worst as in the model; else where it would hurt the objective."""
    hurting = np.full(len(model.columns), otherwise)
    for atoms in model.atoms:
        if (known := signs.get(id(atoms.origin.node))) is not None:
            hurting[atoms.columns] = known[0]
    required = required_curvature(model)
    return np.where(required == 0, hurting, np.where(required == CONCAVE, -1.0, 1.0))


def _excess(rows: Rows, x: np.ndarray) -> np.ndarray:
    value = cases.values(rows.body, x)
    return np.abs(value) if rows.equal else value
