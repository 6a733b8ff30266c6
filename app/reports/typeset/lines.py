"""This module breaks a long formula into lines, by preference at the operators that bind least tightly."""

import re
from dataclasses import dataclass

WIDTH = 84  # in average characters: a line of an A4 page at 10 pt, less the equation's number
INDENT = 4
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_UNSEEN = re.compile(r"\\(math[a-z]+|text|operatorname|[bB]ig+[lr]?|substack|hat|bar|overline|underline|tilde|limits)$")
_WIDE = {"+": 2.5, "-": 2.5, "=": 2.7, "<": 2.7, ">": 2.7, r"\le": 2.7, r"\ge": 2.7, r"\ne": 2.7, r"\in": 2.5}
_WIDE |= {r"\quad": 2, r"\qquad": 4, r"\max": 4, r"\min": 3.6, r"\sup": 3.4, r"\cdot": 1.5, r"\,": 0.35, r"\sum": 2.4}
_WIDE |= (
    dict.fromkeys("iljtf.,()|", 0.75) | dict.fromkeys("mw", 1.55) | {" ": 0.15, r"\sqrt": 2, r"\log": 3, r"\exp": 3.4}
)


@dataclass(frozen=True)
class Piece:
    """A piece is a stretch of LaTeX within which no line may break."""

    tex: str
    break_cost: float | None = None  # the cost of starting a line with it; None where no line may start
    width: float | None = None  # where it cannot be told from `tex`
    depth: int = 0  # of the brackets around it


def width_of(tex: str) -> float:
    """Estimate the printed width of some LaTeX, in average characters."""
    total, scales, script = 0.0, [1.0], False
    for token in _TOKEN.findall(tex):
        if token == "{":
            scales.append(scales[-1] * (0.8 if script else 1))
        elif token == "}":
            scales.pop()
        elif token not in "^_" and not _UNSEEN.match(token):
            wide = _WIDE.get(token, 1.5 if token.isupper() else 1.07)
            total += scales[-1] * (wide if scales[-1] == 1 else min(wide, 1.6))
        script = token in "^_"
    return total


def width(pieces: list[Piece]) -> float:
    return sum(width_of(piece.tex) if piece.width is None else piece.width for piece in pieces)


def joined(pieces: list[Piece]) -> str:
    return " ".join(piece.tex for piece in pieces if piece.tex)


def break_into_lines(pieces: list[Piece], room: float = WIDTH) -> list[str]:
    """Find the lines of least cost by dynamic programming.

    A line has a fixed cost, the cost of the break before it, and a cost for being too short or too long.
    """
    starts = [0, *(place for place, piece in enumerate(pieces) if place and piece.break_cost is not None), len(pieces)]
    reach = [0.0]
    for piece in pieces:
        reach.append(reach[-1] + width([piece]))
    best: dict[int, tuple[float, int]] = {0: (0.0, 0)}
    for count, end in enumerate(starts[1:], 1):
        options: list[tuple[float, int]] = []
        for start in reversed(starts[:count]):
            spare = room - INDENT * bool(start) - (reach[end] - reach[start])
            if spare < 0 and options:
                break
            break_cost = (pieces[start].break_cost or 0) + 3 * pieces[start].depth if start else 0
            ragged = 100 * -spare if spare < 0 else 0 if end == len(pieces) else 4 * (spare / room) ** 2
            options.append((best[start][0] + 10 + break_cost + ragged, start))
        best[end] = min(options)
    lines, end = [], len(pieces)
    while end:
        start = best[end][1]
        first = pieces[start].tex
        lead = "" if not start or first == r"\qquad" else r"\qquad {}" if first[:1] in "+-" else r"\qquad "
        lines.append(lead + joined(pieces[start:end]))
        end = start
    return lines[::-1]
