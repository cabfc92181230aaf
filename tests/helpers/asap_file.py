"""A made-up ASAP3 file: 2 fleets, 3 selectivity blocks, 3 indices, and no two matrices alike."""

import numpy as np

YEARS, AGES = np.arange(2001, 2007), np.arange(1, 5)


def matrix(level):
    return np.round(level * (1 + AGES / 10 + (YEARS[:, None] - 2000) / 100), 6)


def text(**changes):
    """`changes` replaces some of the blocks in `own`, below."""

    def selectivity(k):
        rows = [
            [0.3, 1],
            [0.6, 1],
            [1, -1],
            [0.8, 2],
            [2 + k / 10, 1],
            [0.5, -1],
            [1.5, 1],
            [0.4, 1],
            [3.5, 1],
            [0.7, 1],
        ]
        return np.column_stack([rows, np.zeros(10), np.ones(10)])

    def column(value):
        return np.full((6, 1), value)

    def index(k):
        total = column(40.0 + k)
        total[2] = -999
        return np.hstack(
            [YEARS[:, None], total, column(0.2 + k / 100), matrix(k + 1), column(30 + k)]
        )

    own = {
        "weights": [matrix(k) for k in range(1, 6)],
        "weighting": 1,
        "catches": [np.hstack([matrix(10 * k), column(100 * k)]) for k in (1, 2)],
        "discards": np.zeros((12, 5)),
        "units": [1, 2, 2],
        "months": [4, 10, 1],
        "first_ages": [1] * 3,
        "last_ages": [4] * 3,
        "has_ages": [1, 1, 1],
        "index_curves": [*map(selectivity, range(3, 6))],
        "indices": [*map(index, range(3))],
    }
    own |= {
        key: change(own[key]) if callable(change) else change for key, change in changes.items()
    }
    blocks = [
        *(6, 2001, 4, 2, 3, 3, matrix(0.2), 0, 0.25, matrix(0.5), 5, *own["weights"]),
        *(2, 1, 3, 1, 1, 1, 4, 5),
        *([1, 1, 2, 2, 1, 1], [3] * 6, [2, 1, 3], *map(selectivity, range(3))),
        *([1, 1], [4, 4], [2, 3], own["weighting"], 0, [0, 0]),
        *(*own["catches"], own["discards"], np.zeros((12, 4))),
        *(own["units"], [2, 1, 2], [1, 2, 3], own["months"], [-1] * 3, [2, 1, 2]),
        *(own["first_ages"], own["last_ages"], own["has_ages"], [1, 1, 0]),
        *(*own["index_curves"], *own["indices"]),
        *(
            [1] * 8,
            [0.5] * 6,
            [1] * 7,
            *(np.tile(row, (6, 1)) for row in ([0.1, 0.15], [0, 0], [50, 60], [0, 0])),
        ),
        *([1] * 42, 0, [1, 1], 2007, [[2007, -1, 1, 150, 0]], [0] * 9, -23456),
    ]
    rows = (np.atleast_2d(block) for block in blocks)
    body = [
        "# block\n" + "\n".join(" ".join(f"{x:.10g}" for x in row) for row in block)
        for block in rows
    ]
    return "\n".join([*body, "#$Trawl", "#$Seine", "#$Spring", "#$Fall", "#$Unused", ""])
