import pytest
from made_up_results import infeasible_result, rich_result

from hedgespec.results import wording
from hedgespec.schemas.result import Result


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (153.675, "153.675"),
        (1200.0, "1,200"),
        (123456789.4, "123,456,789"),
        (-0.0, "0"),
        (0.99999999, "1"),
        (0.00123456789, "0.00123457"),
        (-2.5e-7, "-2.5e-07"),
        (float("inf"), "inf"),
        (float("nan"), "undefined"),
        (None, "undefined"),
    ],
)
def test_numbers_read_well(value, text):
    assert wording.number(value) == text


def test_a_safe_result_names_the_line_and_limits_its_claims():
    facts = wording.facts(rich_result())
    assert ("", "safe because of variables.pair (m.toml:7): affine only") in facts
    assert "rewritten model" in dict(facts)["Bound"]
    infeasible = infeasible_result()
    assert "rewritten" not in wording.status_meaning(infeasible)
    infeasible.exactness = "safe"
    assert "rewritten model has no plan" in wording.status_meaning(infeasible)


def test_a_long_chain_in_a_conflict_shows_both_its_ends():
    result = Result(status="infeasible", conflict=[{"constraint": "up", "at": {"t": t}} for t in range(1, 13)])
    assert wording.conflict_rows(result) == [("up", "", "t = 1; t = 2; t = 3; 8 more; t = 12")]
