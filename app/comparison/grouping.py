"""Which changes only make sense together, and the model that has some of the changes and not the others."""

import copy
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from hedgespec.comparison.declarations import SINGLE, Address, Keys, closure, reads, sets_of

# Adding or removing one of these does nothing by itself: it comes and goes with whatever reads it.
DEFINITIONS = ("sets", "parameters", "functions", "expressions")
# The keys of these depend on each other too much to be changed one at a time.
WHOLE = ("sets", "parameters", "functions", "objective", "iterate")

Group = frozenset[Address]


def owner(address: Address) -> Address:
    return address[:1] if address[0] in SINGLE else address[:2]


def merged(groups: Iterable[Group]) -> list[Group]:
    """Those that overlap, joined."""
    found: list[Group] = []
    for group in groups:
        touching = [other for other in found if other & group]
        found = [other for other in found if other not in touching] + [group.union(*touching)]
    return found


@dataclass
class Edits:
    a: dict[Address, Keys]
    b: dict[Address, Keys]
    changes: list[Address]
    changed_sets: Collection[str]  # whose members differ, if only in their order
    passive: set[Address] = field(init=False)

    def __post_init__(self) -> None:
        lone = [address for address in self.a.keys() ^ self.b.keys() if address[0] not in (*SINGLE, "constraints")]
        names = [address[1] for address in lone]
        self.passive = {address for address in lone if address[0] in DEFINITIONS and names.count(address[1]) == 1}

    def groups(self) -> list[Group]:
        """In the order of the changes. A group may hold declarations that differ only in how they are written."""
        active = [address for address in self.changes if address not in self.passive and not self._follows(address)]
        links = [frozenset({address, *self._needs(address)} - self.passive) for address in active]
        links += [frozenset(group) for name in self.changed_sets for group in self._with_set(name, active)]
        order = {address: place for place, address in enumerate(self.changes)}
        found = [group for group in merged(links) if group & order.keys()]
        return sorted(found, key=lambda group: min(order[address] for address in group & order.keys()))

    def paths(self, group: Group) -> list[Address]:
        """The changes that a group stands for, with the definitions that come and go with it."""
        needed = group.union(*map(self._needs, group))
        return [address for address in self.changes if address in needed]

    def unused(self, groups: list[Group]) -> list[Address]:
        named = {address for group in groups for address in self.paths(group)}
        return [address for address in self.changes if address in self.passive - named]

    def applied(self, group: Group) -> dict[Address, Keys]:
        """Side A with these changes."""
        mixed = {address: keys for address, keys in self.a.items() if address not in self.passive}
        for address in group:
            home = owner(address)
            if home not in self.b:
                mixed.pop(home, None)
            elif home == address or home[0] in WHOLE:
                mixed[home] = self.b[home]
            else:
                mixed[home] = _with_key(mixed.get(home, {}), self.b[home], address[len(home) :])
        available = {address: (self.a | self.b)[address] for address in self.passive} | mixed
        kept = closure(mixed, available)
        return {address: available[address] for address in self.a | self.b if address in kept}

    def _follows(self, address: Address) -> bool:
        """A set whose members changed only because a parameter did."""
        return address[0] == "sets" and self.a.get(owner(address)) == self.b.get(owner(address))

    def _needs(self, address: Address) -> set[Address]:
        """What the change cannot do without: the new things that it reads, and the old ones that it stops reading."""
        home = owner(address)
        found = {other for other in self.changes if owner(other) == home and home[0] in WHOLE}
        for own, other in ((self.a, self.b), (self.b, self.a)):
            lone = {address: keys for address, keys in own.items() if address not in other}
            keys = own.get(home, {})
            if home != address:
                keys = {key: value for key, value in keys.items() if key == address[len(home)]}
            found |= closure(reads(home, keys, lone), lone) - (own.keys() & other.keys())
        lone_addresses = self.a.keys() ^ self.b.keys()
        if home in lone_addresses and home[0] != "constraints":  # as when a parameter becomes a variable
            found |= {other for other in lone_addresses if other[1:] == home[1:] and other[0] != "constraints"}
        return found

    def _with_set(self, name: str, active: list[Address]) -> list[set[Address]]:
        """Values given by position mean something else on other members, so they change with their set."""
        home = ("sets", name)
        sources = closure([home], self.a) | closure([home], self.b)
        causes = {address for address in active if owner(address) in sources}
        rewritten = {other for other in sources if other[0] == "sets" and self.a.get(other) != self.b.get(other)}
        tied = set()
        for address in self.a.keys() & self.b.keys():
            both = self.a[address], self.b[address]
            if address[0] == "parameters" and both[0] != both[1] and any(name in sets_of(keys) for keys in both):
                positional = any(isinstance(keys.get("value"), list) or keys.get("rows") for keys in both)
                if positional or address not in self.changes:
                    tied.add(address)
        return [causes | (rewritten - self.passive) | tied] if tied else []


def _with_key(keys: Keys, new: Keys, path: Address) -> Keys:
    changed, key = copy.copy(keys), path[0]
    if len(path) > 1:
        changed[key] = _with_key(keys.get(key) or {}, new.get(key) or {}, path[1:])
    elif key in new:
        changed[key] = new[key]
    else:
        changed.pop(key, None)
    return changed
