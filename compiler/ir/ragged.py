"""Lists of lists as flat arrays, so that no Python loop runs for each row or term."""

import numpy as np


def starts_of(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def owners_of(counts: np.ndarray) -> np.ndarray:
    """[2, 0, 1] gives [0, 0, 2]."""
    return np.repeat(np.arange(len(counts)), counts)


def ranges(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ranges first[i] : first[i] + counts[i] end to end, after the i that owns each item."""
    starts = starts_of(counts)
    return owners_of(counts), np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)


def items_of(starts: np.ndarray, lists: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The items of the chosen lists, after the place in `lists` that owns each."""
    return ranges(starts[lists], starts[lists + 1] - starts[lists])


def distinct_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct (first, second) in sorted order, and which of them each given pair is."""
    width = int(second.max(initial=0)) + 1
    keys, which = np.unique(first.astype(np.int64) * width + second, return_inverse=True)
    return keys // width, keys % width, which


def find(haystack: np.ndarray, needles: np.ndarray) -> np.ndarray:
    """The place of each needle in a sorted haystack, or -1."""
    if not len(haystack):
        return np.full(len(needles), -1)
    place = np.searchsorted(haystack, needles).clip(max=len(haystack) - 1)
    return np.where(haystack[place] == needles, place, -1)


def total(owner: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(owner, values, size).astype(float, copy=False)


def largest(owner: np.ndarray, values: np.ndarray, size: int, empty: float = -np.inf) -> np.ndarray:
    found = np.full(size, empty, float)
    with np.errstate(invalid="ignore"):
        np.maximum.at(found, owner, values)
    return found


def smallest(owner: np.ndarray, values: np.ndarray, size: int, empty: float = np.inf) -> np.ndarray:
    return -largest(owner, -values, size, -empty)


def quantile(owner: np.ndarray, values: np.ndarray, size: int, share: float) -> np.ndarray:
    """For each owner, the largest of its values that has at most `share` of the others below it; NaN if it has none."""
    counts = np.bincount(owner, minlength=size)
    ordered = np.append(values[np.lexsort((values, owner))], np.nan)
    return ordered[np.where(counts > 0, starts_of(counts)[:-1] + (share * (counts - 1)).astype(int), -1)]


def argmax(owner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each owner that has any, in order, the place of its largest value."""
    order = np.lexsort((-values, owner))
    return order[np.diff(owner[order], prepend=-1) != 0]


def mask_of(places: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, bool)
    mask[places] = True
    return mask


def components(item: np.ndarray, link: np.ndarray, size: int) -> np.ndarray:
    """A number for each of `size` items, shared by all that are joined. Items that have a link in common are joined."""
    from scipy.sparse import csgraph, csr_array

    nodes = size + int(link.max(initial=-1)) + 1
    graph = csr_array((np.ones(len(item)), (item, size + link)), (nodes, nodes))
    return np.unique(csgraph.connected_components(graph, directed=False)[1][:size], return_inverse=True)[1]
