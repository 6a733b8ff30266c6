"""This module makes names that every reader of LP and MPS files accepts."""

import re
import unicodedata
from collections.abc import Sequence

LONGEST = 200  # readers stop at 255, and a suffix may follow

_BRACKETS = str.maketrans("[]", "()", "'\"")
_ILLEGAL = re.compile(r"[^A-Za-z0-9_(),.\n]")
# A reader takes these for keywords in any letter case. Of a keyword of two words, the first is enough.
_LP_KEYWORDS = (
    r"max|maximi[sz]e|maximum|min|minimi[sz]e|minimum|st\.?|s\.t\.|subject|such|lazy|user|bounds?|free|bins?|binary|"
    "binaries|gens?|generals?|ints?|integers?|semis?|sos|s1|s2|pwl|pwlobj|gencons|scenario|end"
)
_MPS_KEYWORDS = (
    "name|objsense|objname|rows|columns|rhs|ranges|quadobj|qmatrix|qcmatrix|qsection|csection|sets|endata|marker"
)
# C reads the start of "inflow" as infinity, and CPLEX reads "e", "e1", "e.x" and "eel" as the exponent of a number.
_NUMBER_STARTS = r"[\d.]|inf|nan|e(?:[\d.e]|$)"
_MISLEADING = re.compile(
    rf"^(?=[,()]|{_NUMBER_STARTS}|(?:{_LP_KEYWORDS}|{_MPS_KEYWORDS})?$)", re.IGNORECASE | re.MULTILINE
)


def legal_names(names: Sequence[str]) -> list[str]:
    """Turn `flow[Zürich, new york]` into `flow(Zurich,new_york)`. A name that is taken gets ~2, ~3 and so on."""
    if not len(names):
        return []
    text = "\n".join(names)  # One pass over one string is many times quicker than a pass over each.
    if text.count("\n") >= len(names):
        text = "\n".join(name.replace("\n", " ") for name in names)
    text = unicodedata.normalize("NFKD", text).replace(", ", ",").translate(_BRACKETS)
    legal = _MISLEADING.sub("_", _ILLEGAL.sub(_replacement, text)).split("\n")
    if max(map(len, legal)) > LONGEST:
        legal = [name[:LONGEST] for name in legal]
    return legal if len(set(legal)) == len(legal) else _made_unique(legal)


def _replacement(match: re.Match[str]) -> str:
    character = match[0]
    if unicodedata.combining(character):
        return ""
    return f"u{ord(character):04x}" if character.isalnum() else "_"


def _made_unique(names: list[str]) -> list[str]:
    counts: dict[str, int] = {}
    unique = []
    for name in names:
        counts[name] = count = counts.get(name, 0) + 1
        unique.append(name if count == 1 else f"{name}~{count}")
    return unique
