"""Solve a rewritten model: directly or by generation, and then once more for the scenarios that have no weight."""

from dataclasses import replace

import numpy as np

from hedgespec.backends.answers import Answer, Session
from hedgespec.backends.methods.ccg import generate
from hedgespec.backends.methods.ccg_outcomes import WorstOutcome
from hedgespec.backends.methods.ccg_probabilities import WorstProbabilities
from hedgespec.backends.settings import Progress
from hedgespec.compiler.ir.blocks import ConeRows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import OBJECTIVE, Model
from hedgespec.compiler.lowering.arrays import Lowered


def solve_model(lowered: Lowered, session: Session) -> Answer:
    model = lowered.model
    if not (model.recourse or model.by_cuts):
        answer = session.solve(lowered)
    else:
        master = model.copy()
        answer = generate(
            master, WorstOutcome(master, session) if model.recourse else WorstProbabilities(master), session
        )
    if model.recourse and answer.solution.status == "unbounded":
        # The master is unbounded on the outcomes that it knows. Another may have no answer at all.
        master = _without_costs(model)
        search = generate(master, WorstOutcome(master, session), session)
        return answer if search.x is not None else replace(search, iterations=[])
    if answer.x is None or not model.weightless or answer.solution.interrupted:
        return answer
    session.tell(
        Progress("planning the scenarios that have no weight", answer.solution.objective, answer.solution.bound)
    )
    return _second_solve(answer, Session(session.settings, None, session.began))


def _without_costs(stated: Model) -> Model:
    model = stated.copy()
    model.objective = model.squares = Linear.of(0.0, 1)
    model.recourse = [rows for rows in model.recourse if rows.label != "worst"]
    return model


def _second_solve(first: Answer, session: Session) -> Answer:
    """Hold the objective and what has no scenario index, and optimise the plain sum over scenarios."""
    assert first.x is not None and first.solution.objective is not None
    best = first.solution.objective
    # An interior-point method needs some room within the objective that is held.
    for room in (1e-7, 1e-6) if first.lowered.model.cones or first.lowered.model.squares.terms else (1e-10, 1e-7):
        model = _held(first.lowered.model, first.x, best + room * max(first.solution.objective_unit, abs(best)))
        second = generate(model, WorstProbabilities(model), session) if model.weighings else session.solve(model)
        if second.x is not None:
            if model.weightless and second.solution.status == "optimal":
                second = _second_solve(second, session)
            solution = replace(first.solution, interrupted=second.solution.interrupted)
            unfinished = ("The plans of scenarios that have no weight may not be their best.",)
            return replace(
                first,
                solution=solution,
                x=second.x,
                notes=second.notes if second.solution.status == "optimal" else unfinished,
            )
        if second.solution.interrupted or second.solution.status == "unbounded":
            break
    note = f"The second solve ended as {second.solution.status}, so scenarios without weight have arbitrary plans."
    return replace(first, solution=replace(first.solution, interrupted=second.solution.interrupted), notes=(note,))


def _held(stated: Model, x: np.ndarray, limit: float) -> Model:
    model = stated.copy()
    columns = model.columns
    for block in columns.blocks:
        in_scenario = any(axis.set.root.name in model.scenario_sets for axis in block.frame.axes)
        if (block.declared or block.origin.path[-1] == "adapts_to") and not in_scenario:
            columns.lower[block.columns] = columns.upper[block.columns] = x[block.columns]
    room, squares = limit - model.objective, model.squares
    if squares.terms:
        size = max(abs(limit), float(squares.at(x**2)[0]), 1e-300) ** 0.5
        body = Linear.stack(
            [room * (1 / size), Linear.of(size, 1), Linear.reading(squares.columns) * np.sqrt(squares.weights)]
        )
        model.cones.append(ConeRows(OBJECTIVE, Frame(1), body, "rotated", np.array([0, len(body)]), "held"))
    else:
        model.require("held", OBJECTIVE, Frame(1), -room)
    model.objective, model.squares = model.weightless.pop(0), Linear.of(0.0, 1)
    return model
