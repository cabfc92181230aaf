"""Finds which entries of a symmetric matrix are non-zero, from its products with vectors.

Multiplying by every unit vector would take time quadratic in the size. Instead the columns start
in a few large groups, and a product shows which rows touch a group. Groups that are touched are
split until each is one column. Many groups share a product: each gets a random colour, and a
pair (row, group) is dropped when the row shows nothing in the group's colour. A true entry is
never dropped, and a false one rarely survives several rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

# Takes vectors as rows, and returns True where their products with the matrix are non-zero.
Probe = Callable[[np.ndarray], np.ndarray]

_FIRST_COLOURS = 64
_SPLIT = 4
_ROUNDS_AT_EACH_SPLIT = 2
_BATCH = 64


@dataclass(frozen=True)
class Pattern:
    """The non-zero places of a symmetric matrix, diagonal included, sorted by row then column."""

    size: int
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, size: int, rows: np.ndarray, columns: np.ndarray) -> Self:
        """The pattern with these entries, their mirror images and the diagonal."""
        diagonal = np.arange(size) * (size + 1)
        codes = np.unique(np.concatenate([rows * size + columns, columns * size + rows, diagonal]))
        return cls(size, *np.divmod(codes, max(size, 1)))

    @classmethod
    def full(cls, size: int) -> Self:
        """Make the pattern of a dense matrix."""
        return cls.of(size, *np.triu_indices(size))

    @property
    def is_full(self) -> bool:
        return len(self.rows) == self.size**2

    def union(self, other: "Pattern") -> "Pattern":
        rows = np.concatenate([self.rows, other.rows])
        return Pattern.of(self.size, rows, np.concatenate([self.columns, other.columns]))

    def restricted(self, keep: np.ndarray) -> "Pattern":
        """The pattern among the indices where `keep` is true, renumbered in order."""
        number = np.cumsum(keep) - 1
        inside = keep[self.rows] & keep[self.columns]
        return Pattern(int(keep.sum()), number[self.rows[inside]], number[self.columns[inside]])

    @property
    def row_starts(self) -> np.ndarray:
        return np.searchsorted(self.rows, np.arange(self.size + 1))


def detect(probe: Probe, size: int) -> Pattern:
    """The pattern of the matrix that `probe` multiplies by."""
    rng = np.random.default_rng(0)
    everything = np.arange(size)
    colours = _FIRST_COLOURS
    # Group testing needs about this many products, so below that unit vectors are cheaper.
    while size > 8 * colours:
        touched = _touched(probe, everything, rng.integers(colours, size=size), colours, size, rng)
        crowded = touched.sum(axis=0) > colours // 4
        if crowded.sum() <= 4 * colours:
            # By symmetry, a crowded row can be read off its own column.
            dense = _by_unit_vectors(probe, everything[crowded], size, rng)
            return dense.union(_by_groups(probe, everything[~crowded], colours, size, rng))
        colours *= 2
    return _by_unit_vectors(probe, everything, size, rng)


def _touched(
    probe: Probe,
    columns: np.ndarray,
    colour: np.ndarray,
    colours: int,
    size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Which rows touch each colour, as colour x row. Random weights rule out cancellation."""
    touched = np.empty((colours, size), dtype=bool)
    for first in range(0, colours, _BATCH):
        vectors = np.zeros((min(_BATCH, colours - first), size))
        here = (colour >= first) & (colour < first + _BATCH)
        vectors[colour[here] - first, columns[here]] = rng.uniform(1, 2, here.sum())
        touched[first : first + _BATCH] = probe(vectors)
    return touched


def _by_unit_vectors(
    probe: Probe, columns: np.ndarray, size: int, rng: np.random.Generator
) -> Pattern:
    count = len(columns)
    colour, rows = np.nonzero(_touched(probe, columns, np.arange(count), count, size, rng))
    return Pattern.of(size, rows, columns[colour])


def _by_groups(
    probe: Probe, members: np.ndarray, colours: int, size: int, rng: np.random.Generator
) -> Pattern:
    """The entries among `members`, none of whose rows is crowded."""
    count = len(members)
    width = 1
    while width * colours < count:
        width *= _SPLIT
    position = np.arange(count)
    group, row = np.nonzero(
        _touched(probe, members, position // width, colours, size, rng)[:, members]
    )

    def sift(row: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        colour = rng.integers(colours, size=count)
        touched = _touched(probe, members, colour[position // width], colours, size, rng)
        keep = touched[colour[group], members[row]]
        return row[keep], group[keep]

    while width > 1:
        width //= _SPLIT
        row, group = np.repeat(row, _SPLIT), (group[:, None] * _SPLIT + np.arange(_SPLIT)).ravel()
        exists = group * width < count
        row, group = row[exists], group[exists]
        for _ in range(_ROUNDS_AT_EACH_SPLIT):
            row, group = sift(row, group)
    # One false entry far from the diagonal would widen the band, so sift until none falls out.
    while True:
        mirrored = np.isin(row * count + group, group * count + row)
        row, group = sift(row[mirrored], group[mirrored])
        if len(row) == len(mirrored):
            return Pattern.of(size, members[row], members[group])
