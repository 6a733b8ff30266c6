import numpy as np
import pytest
from made_up_results import array, infeasible_result, rich_result

from hedgespec.reports.files import save_result
from hedgespec.schemas.result import Result


@pytest.fixture(scope="module")
def visit_result(open_page, tmp_path_factory):
    def visit(result):
        path = tmp_path_factory.mktemp("page") / "report.html"
        save_result(result, path)
        return open_page(path)

    return visit


@pytest.fixture(scope="module")
def visit(visit_result):
    return visit_result(rich_result())


def test_every_chart_is_drawn_offline_and_without_error(visit):
    visit.assert_sound(charts=9)


def test_the_charts_hold_the_results_numbers(visit):
    assert visit.chart("The terms that add up to 1,234.5 €")["series"]["term"]["x"] == [170, 1064.5]
    probabilities = visit.chart("Probabilities of s")["series"]
    assert (probabilities["nominal"]["y"], probabilities["worst"]["y"]) == ([0.5, 0.5], [0.7, 0.3])
    band = visit.chart("xi")["series"]
    assert (band["xi, from"]["y"], band["xi"]["y"]) == ([-1, -2, -1, 0, -1], [1, 2, 3, 0, 1])
    assert visit.chart("Bounds on the objective")["series"]["upper"]["y"] == [None, 1234.5]


def test_choosing_a_scenario_redraws(visit):
    assert visit.chart("level")["series"]["level"]["y"] == [0, 1, 2, 3, 4]
    visit.page.locator("select").first.select_option(label="wet")
    visit.settle()
    assert visit.chart("level")["series"]["level"]["y"] == [5, 6, 7, 8, 9.5]


def test_the_authors_text_stays_text(visit):
    assert visit.page.locator("img, b, i, u").count() == 0
    assert "</script><img src=x>" in visit.text
    assert {"<b>", "=1+1", "50% a_b"} <= set(visit.page.locator(".legendtext").all_text_contents())
    assert "<u>running</u>" in visit.page.locator(".ytick").all_text_contents()


def test_an_infeasible_models_page_shows_the_conflict(visit_result):
    visit = visit_result(infeasible_result())
    visit.assert_sound(charts=0)
    assert all(words in visit.text for words in ("Infeasible", "size >= 5", "site = <b>", "size <= 3"))


def test_a_heat_map_has_a_row_for_each_member(visit_result):
    values = np.arange(20 * 13).reshape(20, 13)
    sets = {"t": list(range(20)), "node": list("abcdefghijklm")}
    visit = visit_result(Result(status="optimal", sets=sets, variables={"v": array(["t", "node"], values)}))
    visit.assert_sound()
    drawn = visit.chart("v by node")["series"]["v"]
    assert (drawn["y"], drawn["z"]) == (sets["node"], values.T.tolist())


def test_a_year_is_all_there_and_its_charts_zoom_together(visit_result):
    wave = np.sin(np.arange(8784) / 5)
    variables = {"a": array(["t"], wave, unit="m"), "b": array(["t"], wave, unit="kg")}
    visit = visit_result(Result(status="optimal", sets={"t": list(range(8784))}, variables=variables))
    visit.assert_sound(charts=2)
    np.testing.assert_allclose(visit.chart("b")["series"]["b"]["y"], wave, atol=1e-7)
    box = visit.page.locator(".nsewdrag").first.bounding_box()
    visit.page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    visit.page.mouse.down()
    visit.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50, steps=3)
    visit.page.mouse.up()
    visit.page.wait_for_function("() => document.querySelectorAll('.plot')[1].layout.xaxis.range[0] > 0")
    ranges = visit.page.evaluate("() => [...document.querySelectorAll('.plot')].map((p) => p.layout.xaxis.range)")
    assert ranges[0] == ranges[1] == pytest.approx([168 / 4, 168 / 2], abs=1)
