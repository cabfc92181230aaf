"""Orders a sparse symmetric matrix into block-tridiagonal form with a dense border."""

from dataclasses import dataclass

import numpy as np

from jaxsa.engine.laplace.sparsity import Pattern

# One step of a compiled loop costs about as much as this many multiplications.
_STEP_COST = 3000.0


@dataclass(frozen=True)
class Ordering:
    """`chain` is cut into blocks of `block` indices; each block touches only its neighbours.

    The indices in `border` may touch anything. A dense matrix is all border.
    """

    chain: np.ndarray
    block: int
    border: np.ndarray

    @property
    def n_blocks(self) -> int:
        return max(-(-len(self.chain) // self.block), 1)

    @property
    def cost(self) -> float:
        """Roughly the multiplications in a factorisation."""
        b, k = float(self.block), float(len(self.border))
        return self.n_blocks * (_STEP_COST * (b > 1) + 3 * b**3 + 3 * b * b * k + b * k * k) + k**3


def order(pattern: Pattern, time: np.ndarray, min_block: int = 8) -> Ordering:
    """The cheapest of several orderings. Sorting by `time` is one of those tried."""
    size = pattern.size
    best = Ordering(np.zeros(0, int), 1, np.arange(size))
    degree = np.diff(pattern.row_starts)
    by_degree = np.argsort(-degree, kind="stable")
    for n_border in _border_sizes(degree[by_degree]):
        if (size - n_border) * float(n_border) ** 2 + float(n_border) ** 3 > best.cost:
            break
        border = np.sort(by_degree[:n_border])
        inside = np.ones(size, dtype=bool)
        inside[border] = False
        rest = pattern.restricted(inside)
        for chain in (np.argsort(time[inside], kind="stable"), *_sweeps(rest)):
            candidate = Ordering(
                np.flatnonzero(inside)[chain], _block_size(rest, chain, min_block), border
            )
            if candidate.cost < best.cost:
                best = candidate
    return best


def _border_sizes(degree: np.ndarray) -> list[int]:
    """Places to cut a descending list of degrees: none, and at its sharpest drops."""
    if len(degree) == 0:
        return []
    drop = degree[:-1] / degree[1:]
    cuts = [int(i) + 1 for i in np.argsort(-drop)[:3] if drop[i] > 1.3 and degree[i] > 8]
    # Unbalanced designs have no sharp drop.
    cuts += [int((degree > factor * np.median(degree)).sum()) for factor in (2, 4, 16)]
    return sorted({0, *cuts})


def _block_size(pattern: Pattern, chain: np.ndarray, least: int) -> int:
    """The smallest useful block for which every entry joins the same or adjacent blocks."""
    position = np.argsort(chain)
    reach = np.empty(pattern.size, int)
    reach[position] = np.minimum.reduceat(position[pattern.columns], pattern.row_starts[:-1])
    here = np.arange(pattern.size)
    bandwidth = int((here - reach).max())
    block = max((bandwidth + 1) // 2, min(least, pattern.size))
    while block < bandwidth and (here // block - reach // block).max() > 1:
        block += 1 + block // 256
    return block


def _sweeps(pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """Two breadth-first (Cuthill-McKee) orderings of each connected component.

    The first starts from one far index. The second starts from the whole far side, which gives
    straight fronts, and so narrower blocks, on a grid of years and ages.
    """
    columns = pattern.columns.tolist()
    starts = pattern.row_starts.tolist()

    def levels(first: list[int]) -> list[list[int]]:
        seen = set(first)
        fronts = [first]
        while True:
            level = []
            for i in fronts[-1]:
                new = [j for j in columns[starts[i] : starts[i + 1]] if j not in seen]
                seen.update(new)
                level += new
            if not level:
                return fronts
            fronts.append(level)

    from_point: list[int] = []
    from_side: list[int] = []
    done = np.zeros(pattern.size, dtype=bool)
    for i in range(pattern.size):
        if done[i]:
            continue
        far = min(levels([i])[-1], key=lambda j: starts[j + 1] - starts[j])
        outward = levels([far])
        component = [j for level in outward for j in level]
        done[component] = True
        from_point += component
        from_side += [j for level in levels(outward[-1]) for j in level]
    return np.array(from_point), np.array(from_side)
