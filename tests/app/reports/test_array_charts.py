import numpy as np
from made_up_results import array

from hedgespec.reports import array_charts
from hedgespec.reports.array_charts import ArrayCharts
from hedgespec.results.arrays import named_arrays
from hedgespec.schemas.result import Result

SETS = {"t": list(range(1, 25)), "node": list(range(1, 34)), "g": ["a", "b"], "s": [1, 2, 3]}


def blocks_of(**variables):
    result = Result(
        status="optimal",
        sets=SETS,
        set_facts={"s": {"kind": "integer", "scenarios": True}},
        spec={"constraints": {"carry": {"rule": "x[node, t] == x[node, t - 1]"}}},
        variables=variables,
    )
    return ArrayCharts(result).charts(list(named_arrays(result)))


def test_the_stepped_set_is_the_axis_and_a_large_one_the_side_of_a_map():
    values = np.arange(24 * 33).reshape(24, 33)
    (chart,) = blocks_of(x=array(["t", "node"], values))
    assert (chart.x.name, chart.y.name, list(chart.choices)) == ("t", "node", [])
    assert chart.series[0].values[4].tolist() == values[:, 4].tolist()


def test_a_small_set_gives_lines_and_scenarios_a_choice():
    values = np.arange(2 * 24 * 3).reshape(2, 24, 3)
    (chart,) = blocks_of(p=array(["g", "t", "s"], values))
    assert ([series.name for series in chart.series], [axis.name for axis in chart.choices]) == (["a", "b"], ["s"])
    assert chart.series[1].values[2].tolist() == values[1, :, 2].tolist()


def test_only_arrays_of_one_unit_and_like_size_share_a_chart():
    def level(value, unit):
        return array(["t"], np.full(24, value), unit=unit)

    *charts, zeros = blocks_of(a=level(2, "m"), b=level(5, "m"), c=level(2, "kg"), d=level(900, "m"), e=level(0, "m"))
    assert [chart.title for chart in charts] == ["a, b", "c", "d"]
    assert zeros.text.endswith("throughout: e.")


def test_an_array_too_large_for_a_page_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(array_charts, "MOST_VALUES", 48)
    (chart,) = blocks_of(x=array(["node", "t"], np.ones((33, 24))))
    assert [series.name for series in chart.series] == ["node = 1", "node = 2"]
    assert "first 2 of 33 members of node" in chart.caption
