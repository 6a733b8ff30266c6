"""The answers that a spec carries in its `#>` lines. Each comes from a closed form, a paper or a second formulation.

A line is `[@variant] CLAIM`, where CLAIM is one of
    PATH = VALUE [within TOLERANCE]   a dotted path into `solve --json`, or with `compile.` into `compile --json`
    conflict has NAME ...             the conflict names these constraints
    error has WORD ...                one error holds every word, at the line marked `# <- here` if there is one
"""

import functools
import json
from collections import defaultdict

import pytest

from hedgespec import engine
from hedgespec.compiler.frontend.loading import load
from hedgespec.results import to_json
from hedgespec.schemas.errors import SpecError


def claims_of(spec):
    """By variant, as `@a,b` or the empty text."""
    found = defaultdict(list)
    for line in spec.read_text("utf-8").splitlines():
        if line.startswith("#>"):
            claim = line[2:].strip()
            variant, claim = claim.split(None, 1) if claim.startswith("@") else ("", claim)
            found[variant].append(claim)
    return found


def verify(spec, variant, claims):
    @functools.cache
    def report(verb):
        try:
            document = load(f"{spec}{variant}", {"solver.gap": 1e-7})
            if verb == "compile":
                return engine.compile_document(document).summary.model_dump()
            result = json.loads(to_json(engine.solve_document(document)))
        except SpecError as error:
            return {"errors": [problem.as_json() for problem in error.problems]}
        assert result["status"] in ("optimal", "infeasible", "unbounded"), result["check"] or result["message"]
        return result

    for claim in claims:
        if claim.startswith("error has "):
            lines = spec.read_text("utf-8").splitlines()
            marked = [number for number, line in enumerate(lines, 1) if line.endswith("# <- here")]
            fitting = [e for e in report("solve")["errors"] if all(word in e["message"] for word in claim.split()[2:])]
            assert any(not marked or error["line"] in marked for error in fitting), report("solve")
        elif claim.startswith("conflict has "):
            assert {row["constraint"] for row in report("solve")["conflict"]} >= set(claim.split()[2:])
        else:
            path, wanted = claim.split(" = ", 1)
            wanted, _, tolerance = wanted.partition(" within ")
            got = report("compile" if path.startswith("compile.") else "solve")
            assert "errors" not in got, got
            for key in path.removeprefix("compile.").split("."):
                got = got[key]
            if '"' in wanted:
                assert got == json.loads(wanted), claim
            else:
                assert got == pytest.approx(json.loads(wanted), rel=float(tolerance or 1e-5), abs=1e-5), claim
