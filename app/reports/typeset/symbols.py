"""This module chooses a mathematical symbol for each name in a spec."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hedgespec.reports.renderers.escaping import greek, in_maths


@dataclass(frozen=True)
class Symbol:
    """A symbol is a letter or a word in LaTeX, with its superscripts and subscripts."""

    base: str
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()

    def tex(self, indices: Sequence[str] = ()) -> str:
        scripts = (("^", self.above), ("_", (*self.below, *indices)))
        return self.base + "".join(f"{mark}{{{','.join(parts)}}}" for mark, parts in scripts if parts)


def spelled(name: str, font: str = "mathit") -> Symbol:
    if re.fullmatch(r"[A-Za-z0-9_.]+", name):
        return Symbol(
            name
            if re.fullmatch("[A-Za-z]", name) and font == "mathit"
            else rf"\{font}{{{name.replace('_', chr(92) + '_')}}}"
        )
    return Symbol(f"{{{in_maths(name, font)}}}")


def symbol_for(name: str) -> Symbol:
    """Choose a symbol: eta_c is a Greek letter with c above it, p0 is a letter with 0 below, and a word stays one."""
    found = re.fullmatch(r"([^\W\d_]+)(?:_?(\d+)|_(\w+))?", name)
    letter = found and (greek(found[1]) or (found[1] if len(found[1]) == 1 and found[1].isascii() else None))
    if not found or not letter:
        return spelled(name)
    above = (greek(found[3]) or spelled(found[3], "mathrm").base,) if found[3] else ()
    return Symbol(letter, above, (found[2],) if found[2] else ())


class Symbols:
    """This is the table of a spec's symbols, in which no two names share one."""

    def __init__(self, names: Iterable[str] = (), sets: Iterable[str] = (), functions: Iterable[str] = ()) -> None:
        self.known = {name: symbol_for(name) for name in names}
        # p0 must not look like p_0, nor like the entry p[0].
        uses = Counter(self.known.values())
        plain = {symbol.base for symbol in self.known.values() if not symbol.above and not symbol.below}
        for name, symbol in self.known.items():
            if uses[symbol] > 1 or (symbol.below and symbol.base in plain):
                is_zero = uses[symbol] == 1 and symbol.below == ("0",)
                self.known[name] = Symbol(symbol.base, symbol.below) if is_zero else spelled(name)
        self.sets, self.functions = set(sets), set(functions)

    def add(self, symbol: Symbol) -> str:
        """Return a name for a symbol that the spec does not have. No spec can use that name."""
        name = f"@{symbol.tex()}"
        self.known[name] = symbol
        return name

    def of(self, name: str) -> Symbol:
        """Return the name's symbol. A name may end in primes, which tell one index from another of the same name."""
        stem = name.rstrip("'")
        if name != stem and name not in self.known:
            return Symbol("{" + self.of(stem).tex() + "}" + name[len(stem) :])
        return self.known.get(name) or symbol_for(name)

    def of_set(self, name: str) -> str:
        if re.fullmatch("[A-Za-z]", name) and name.swapcase() not in self.sets:
            return rf"\mathcal{{{name.upper()}}}"
        capital = name[0].upper() + name[1:]
        return spelled(name if capital in self.sets else capital, "mathsf").base
