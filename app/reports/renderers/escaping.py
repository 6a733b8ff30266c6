"""These functions escape a user's text, so that it stays text in a terminal, in LaTeX, in Markdown and in a formula."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from hedgespec.reports.document import Cell, plain_text

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = frozenset(f"{_LOWER} omega {_UPPER}".split())

# These are the control characters, and those that reverse the direction of the text after them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_IN_LATEX = {mark: "\\" + mark for mark in "#$%&{}"} | {
    "\\": r"\textbackslash{}",
    "_": r"\_\allowbreak{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after \\ or \item, a bracket would start an argument
    "]": "{]}",
    "*": "{*}",
}
# These work in maths mode under LaTeX, KaTeX and MathJax alike, which do not agree on escapes within \text.
_IN_MATHS = {mark: "\\" + mark for mark in "#$%&_"} | {
    "\\": r"\backslash ",
    "{": r"\lbrace ",
    "}": r"\rbrace ",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "<": "{<}",
    ">": "{>}",
    "|": r"\vert ",
    "*": r"{\ast}",
    "`": r"\grave{}",
    "[": r"\lbrack ",
    "]": r"\rbrack ",
}
_SIGNS = {
    "≤": "le",
    "≥": "ge",
    "≠": "ne",
    "≈": "approx",
    "∞": "infty",
    "∈": "in",
    "∑": "sum",
    "∀": "forall",
    "⋅": "cdot",
}


def printable(text: str) -> str:
    """Spell out every character that a terminal would take as a command."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: object) -> str:
    """Remove the line breaks, and spell out the characters that cannot be seen."""
    joined = unicodedata.normalize("NFC", " ".join(str(text).split()))
    return "".join(f"[U+{ord(mark):04X}]" if unicodedata.category(mark) in ("Cc", "Cs") else mark for mark in joined)


def in_latex(text: object) -> str:
    escaped = "".join(_IN_LATEX.get(mark, mark) for mark in one_line(text))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # doubled, these would join into another sign


def in_markdown(text: object) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~#]|^[-+=]|(?<=^\d)[.)]|(?<=^\d\d)[.)]", r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def in_maths(text: object, font: str = "text") -> str:
    runs = re.findall(r"[#$%&_\\{}^~<>|*`\[\]]|[^#$%&_\\{}^~<>|*`\[\]]+", one_line(text))
    return "".join(_IN_MATHS.get(run) or rf"\{font if run.isascii() else 'text'}{{{run}}}" for run in runs)


def escaped_words(words: Cell, escape: Callable[[str], str], inline_formula: Callable[[str], str]) -> str:
    """Join text and formulas into one line of LaTeX or Markdown."""

    def spaced(text: str) -> str:
        return " " * text.startswith(" ") + escape(text) + " " * text.endswith(" ")

    parts = words if isinstance(words, Sequence) and not isinstance(words, str) else [plain_text(words)]
    return "".join(spaced(part) if isinstance(part, str) else inline_formula(part.latex) for part in parts).strip()


def greek(word: str) -> str | None:
    """Return the LaTeX command for a Greek letter, which is given by its name or as itself."""
    if len(word) == 1 and (found := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(word, ""))):
        name = found[2].lower().replace("lamda", "lambda")
        word = name if found[1] == "SMALL" else name.capitalize()
    return f"\\{word}" if word in GREEK else None


def substitutes(document: str) -> dict[str, str]:
    """Map each character beyond ASCII to what pdfLaTeX is to print if its fonts lack it."""

    def substitute(mark: str) -> str:
        if command := greek(mark) or (mark in _SIGNS and f"\\{_SIGNS[mark]}"):
            return rf"\ensuremath{{{command}}}"
        plain = "".join(part for part in unicodedata.normalize("NFKD", mark) if not unicodedata.combining(part))
        return in_latex(plain) if plain.isascii() and plain.strip() else rf"\allowbreak{{\tiny[U+{ord(mark):04X}]}}"

    return {mark: substitute(mark) for mark in sorted(set(document)) if not mark.isascii()}
