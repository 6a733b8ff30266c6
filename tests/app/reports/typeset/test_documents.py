"""The typeset documents, and the explanation in the terminal."""

import re
import shutil
import subprocess

import pytest

from hedgespec.compiler.frontend.loading import load
from hedgespec.compiler.syntax.parser import parse
from hedgespec.engine import compile_document
from hedgespec.reports.files import save_model
from hedgespec.reports.typeset import explain
from hedgespec.reports.typeset.formulas import Typesetter
from hedgespec.reports.typeset.lines import break_into_lines
from hedgespec.reports.typeset.symbols import Symbols

needs_latex = pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
PAPERS = ["chen2023/life", "ding2022", "tang2024", "tang2024/affine@morning", "wang2024@small", "wei2023@small"]
AWKWARD = "[50% a_b] <b> =1+1 \\input{x} $x^2$ & #1 ~ `|* -- é ł € 风电 η ≤ 😀 \x07"
ROBUST = {
    "sets": {"t": [1, 2]},
    "uncertain": {"d": {"over": ["t"], "min": 1, "max": 2}},
    "variables": {"y": {"over": ["t"], "adapts_to": "d[t]"}},
    "constraints": {"meet": {"over": ["t"], "rule": "y[t] >= d[t]"}},
    "objective": {"minimize": "worst(sum(y[t] for t))"},
}


def awkward_spec():
    labels = {"description": AWKWARD, "unit": AWKWARD}
    return {
        "name": AWKWARD,
        "description": AWKWARD,
        "sets": {"k": {"members": [AWKWARD, "b"]} | labels, "区": [1]},
        "parameters": {"größe": {"over": ["k"], "value": [1, 2]} | labels, "η_c": 1, "価格": 2, "p0": 1, "p_0": 2},
        "variables": {"x__y": {"over": ["k"], "min": "größe[k] * η_c^2"} | labels, "_": {"over": ["区"], "min": 0}},
        "constraints": {AWKWARD: {"rule": f'abs(x__y["{AWKWARD}"] - _[1]) <= 価格 + p0 + p_0', "description": AWKWARD}},
        "objective": {"minimize": "sum(x__y[k] for k)"} | labels,
    }


def written(spec, path, explained=True):
    save_model(compile_document(load(spec)), path, explained)
    return path.read_text("utf-8")


def pdflatex(path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    return done.stdout


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("eta_c * x[g, t-1]", r"\eta^{\mathrm{c}}\,x_{g,t-1}"),
        ("eta_c^2", r"(\eta^{\mathrm{c}})^{2}"),
        ("-x^2 + (-x)^2", "-x^{2}+(-x)^{2}"),
        ("a - (b - c)", "a-(b-c)"),
        ("a * -b", r"a\,(-b)"),
        ("2 * 3 * a / (b + c) * d", r"\frac{2\cdot3\,a}{b+c}\,d"),
        ("sum(x[t] for t) * y", r"\Bigl(\sum_{t\in\mathcal{T}}x_{t}\Bigr)\,y"),
        ("sum(x[k] + 1 for k in t if k < 3)", r"\sum_{\substack{{k\in\mathcal{T}}\\{k<3}}}(x_{k}+1)"),
        ("(a * b if c > 1 else 0)^2", r"(\mathbf{1}_{[c>1]}\,a\,b)^{2}"),
        ("abs(x) <= 1e-7", r"\lvertx\rvert\le10^{-7}"),
    ],
)
def test_formulas(formula, expected):
    assert Typesetter(Symbols()).inline(parse(formula)).replace(" ", "") == expected


def test_two_names_never_share_a_symbol():
    names = ["p0", "p_0", "p", "q1", "eta", "η", "x_a", "x_alpha", "x_α"]
    symbols = Symbols(names)
    assert len({symbols.of(name).tex() for name in names} | {symbols.of("p").tex(["0"])}) == len(names) + 1


def test_a_long_formula_breaks_between_its_terms():
    terms = " + ".join(f"price[{i}] * (bought[{i}] - sold[{i}])" for i in range(12))
    first, *rest = break_into_lines(Typesetter(Symbols()).pieces(parse(terms)))
    assert len(rest) >= 2 and all(line.startswith(r"\qquad {}+") for line in rest)
    assert all(line.count("(") == line.count(")") for line in (first, *rest))


@needs_latex
@pytest.mark.parametrize("paper", PAPERS)
def test_the_papers_compile_within_their_margins(paper, tmp_path):
    written(paper, tmp_path / "model.tex")
    overfull = re.findall(r"Overfull \\hbox \((\d+)", pdflatex(tmp_path / "model.tex"))
    assert max(map(int, overfull), default=0) < 20  # points, of a margin of 57


@needs_latex
def test_without_explain_there_is_no_counterpart(tmp_path):
    assert "counterpart" not in written(ROBUST, tmp_path / "model.tex", explained=False)
    pdflatex(tmp_path / "model.tex")


@needs_latex
def test_text_stays_text_in_latex(tmp_path):
    text = written(awkward_spec(), tmp_path / "model.tex")
    assert r"\input" not in text and r"50\% a\_" in text
    pdflatex(tmp_path / "model.tex")


def test_text_stays_text_in_markdown(tmp_path):
    text = written(awkward_spec(), tmp_path / "model.md")
    assert "<b>" not in text and r"a\_b\] &lt;b&gt;" in text
    tables = [part.splitlines() for part in text.split("\n\n") if part.startswith("|")]
    borders = [{len(re.findall(r"(?<!\\)\|", row)) for row in table} for table in tables]
    assert borders == [{5}, {5}, {5}, {3}, {7}]  # the nomenclature, the blocks of one rewrite, and the sizes


def test_explain_goes_declaration_by_declaration():
    blocks = {block.split()[0]: block for block in explain(compile_document(load(ROBUST))).split("\n\n")}
    assert "affine policy (safe)" in blocks["variables.y[t]"] and "+4 variables" in blocks["variables.y[t]"]
    assert "y[t] >= d[t]" in blocks["constraints.meet[t]"] and "on a box (exact)" in blocks["constraints.meet[t]"]


def test_explain_warns_of_bad_scaling():
    spec = {"variables": {"x": {"min": 0}, "y": {"min": 0}}, "constraints": {"wide": "1e-11 * x + y >= 1"}}
    assert re.search(r"Scaling\n.*warning: .*wide", explain(compile_document(load(spec))))
