"""The symbol for each of the author's names, and for each unknown that a rewrite adds."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from hedgespec.reports.typeset.escaping import greek, in_maths


@dataclass(frozen=True)
class Symbol:
    base: str
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()

    def tex(self, indices: Sequence[str] = ()) -> str:
        scripts = (("^", self.above), ("_", (*self.below, *indices)))
        return self.base + "".join(f"{mark}{{{','.join(parts)}}}" for mark, parts in scripts if parts)

    def signed(self, sign: str) -> "Symbol":
        return replace(self, above=(*self.above[:-1], self.above[-1] + sign))

    def marked(self, mark: str) -> "Symbol":
        return replace(self, above=(*self.above, mark))


def spelled(name: str, font: str = "mathit") -> Symbol:
    if re.fullmatch(r"[A-Za-z0-9_.]+", name):
        return Symbol(
            name
            if re.fullmatch("[A-Za-z]", name) and font == "mathit"
            else rf"\{font}{{{name.replace('_', chr(92) + '_')}}}"
        )
    return Symbol(f"{{{in_maths(name, font)}}}")


def symbol_for(name: str) -> Symbol:
    """eta_c is a Greek letter with c above it, and p0 a letter with 0 below. A word stays a word."""
    found = re.fullmatch(r"([^\W\d_]+)(?:_?(\d+)|_(\w+))?", name)
    letter = found and (greek(found[1]) or (found[1] if len(found[1]) == 1 and found[1].isascii() else None))
    if not found or not letter:
        return spelled(name)
    above = (greek(found[3]) or spelled(found[3], "mathrm").base,) if found[3] else ()
    return Symbol(letter, above, (found[2],) if found[2] else ())


class Symbols:
    def __init__(self, names: Iterable[str] = (), sets: Iterable[str] = (), functions: Iterable[str] = ()) -> None:
        self.known = {name: symbol_for(name) for name in names}
        # p0 must not pass for p_0, nor for the entry p[0].
        uses = Counter(self.known.values())
        plain = {symbol.base for symbol in self.known.values() if not symbol.above and not symbol.below}
        for name, symbol in self.known.items():
            if uses[symbol] > 1 or (symbol.below and symbol.base in plain):
                is_nought = uses[symbol] == 1 and symbol.below == ("0",)
                self.known[name] = Symbol(symbol.base, symbol.below) if is_nought else spelled(name)
        self.known.setdefault("ell", Symbol(r"\ell"))
        self.sets, self.functions = set(sets), set(functions)

    def of(self, name: str) -> Symbol:
        """An index that had to be told from another of its name ends in primes."""
        stem = name.rstrip("'")
        if name != stem and name not in self.known:
            return Symbol("{" + self.of(stem).tex() + "}" + name[len(stem) :])
        return self.known.get(name) or symbol_for(name)

    def of_set(self, name: str) -> str:
        if name.startswith("@"):  # one that a rewrite brings in
            return rf"\mathfrak{{{name[1:]}}}"
        if re.fullmatch("[A-Za-z]", name) and name.swapcase() not in self.sets:
            return rf"\mathcal{{{name.upper()}}}"
        capital = name[0].upper() + name[1:]
        return spelled(name if capital in self.sets else capital, "mathsf").base
