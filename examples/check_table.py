"""`checks.csv`: each published number beside what jaxsa obtained, with the kind of check."""

import pandas as pd

COLUMNS = ["quantity", "published", "obtained", "tolerance", "source", "kind"]


class Checks:
    """Each kind takes a quantity's name, its two values, an absolute tolerance and its source."""

    def __init__(self):
        self._rows = []

    def _add(self, kind, quantity, published, obtained, tolerance, source):
        self._rows.append((quantity, float(published), float(obtained), tolerance, source, kind))

    def recomputed(self, *row):
        """From the same inputs, so it must agree."""
        self._add("recomputed", *row)

    def regression(self, *row):
        """The value is ours, from a separate calculation, and so no agreement with the source."""
        self._add("regression", *row)

    def stand_in(self, *row):
        """From other data or settings, so it is a comparison only."""
        self._add("stand-in", *row)

    def source_error(self, *row, reason):
        """The published value contradicts the source's own inputs."""
        self._add("source-error", *row[:-1], f"{row[-1]}. {reason}")

    def write(self, path):
        """Returns the counts, and the rows that disagree."""
        table = pd.DataFrame(self._rows, columns=COLUMNS)
        table.to_csv(path, index=False, float_format="%.10g")
        agrees = (table.obtained - table.published).abs() <= table.tolerance
        lines = [
            f"{kind}: {rows.sum()} of {len(rows)} {'hold' if kind == 'regression' else 'agree'}."
            for kind, rows in agrees.groupby(table.kind)
        ]
        misses = table[~agrees].drop(columns="source").to_string(index=False)
        return "\n".join(
            [*lines, *["These do not; the README says why.", misses] * (not agrees.all())]
        )
