"""Typed access to the entries of a SAM configuration, with messages that give the place."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsa.data.sam_config import Entry
from jaxsa.errors import InputError
from jaxsa.messages import Message

BY_FLEET_AND_AGE = (
    *("keyLogFsta", "keyLogFpar", "keyQpow", "keyVarF", "keyVarObs", "keyCorObs"),
    "predVarObsLink",
)
BY_AGE = (*BY_FLEET_AND_AGE, "keyVarLogN", "fracMixN", "keyParScaledYA", "keyMatureMean")
BY_AGE += tuple(
    f"key{name}{part}"
    for name in ("StockWeight", "CatchWeight", "Mortality")
    for part in ("Mean", "ObsVar")
)


class Keys:
    """Reads each key once. `resolved` then holds every value in use, defaults included.

    Ages count from the left, so any values past the oldest have no effect, as in SAM.
    """

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries = entries
        self.resolved: dict[str, Any] = {}
        self.notes: list[str] = []

    def error(self, key: str, message: str, row: int | None = None) -> InputError:
        entry = self.entries.get(key)
        if entry is None:
            return InputError(f"The default ${key} {message}")
        has_row = row is not None and len(entry.rows) > max(row, 1)
        place = entry.row_places[row or 0] if has_row else entry.place
        return InputError(f"{place}: ${key} {message}")

    def given(self, key: str) -> list[Any]:
        return self.entries[key].values if key in self.entries else []

    def _keep(self, key: str, values: np.ndarray) -> np.ndarray:
        self.resolved[key] = values.tolist()
        return values

    def _list(self, key: str, default: Sequence[Any], meaning: str, one_for_all: bool) -> list[Any]:
        if key not in self.entries:
            return list(default)
        values = self.given(key)
        if one_for_all and len(values) == 1:
            return values * len(default)
        if key in BY_AGE and len(values) > len(default):
            values = values[: len(default)]
            self._note_surplus(key)
        if len(values) != len(default):
            raise self.error(key, f"has {len(values)} values, but needs {len(default)}: {meaning}.")
        return values

    def _note_surplus(self, key: str) -> None:
        self.notes.append(
            Message("${key} has values past the oldest age, which are not used.", key=key)
        )

    def _whole(self, key: str, value: Any, row: int | None = None) -> int:
        if isinstance(value, str) or value is None or value % 1 or abs(value) > 1e9:
            shown = "NA" if value is None else value
            raise self.error(key, f'has the value "{shown}". Write a whole number.', row)
        return int(value)

    def integers(
        self,
        key: str,
        default: Sequence[int] | None,
        meaning: str = "",
        allowed: Collection[int] | None = None,
        one_for_all: bool = False,
    ) -> np.ndarray:
        """A list as long as `default`, or of any length if that is None."""
        values = (
            self.given(key) if default is None else self._list(key, default, meaning, one_for_all)
        )
        values = [self._whole(key, value) for value in values]
        self._require_among(key, values, allowed)
        return self._keep(key, np.array(values, dtype=int))

    def integer(self, key: str, default: int, allowed: Collection[int] | None = None) -> int:
        return int(self.integers(key, [default], "a single number", allowed)[0])

    def last_years(self, key: str) -> np.ndarray:
        """Read the last years of periods. A break such as 1990.5 ends its period with 1990."""
        values = [value // 1 if isinstance(value, float) else value for value in self.given(key)]
        return self._keep(key, np.array([self._whole(key, value) for value in values], dtype=int))

    def words(self, key: str, count: int, meaning: str, allowed: Sequence[str]) -> list[str]:
        """A list of choices. The first of those allowed is the default."""
        values = self._list(key, [allowed[0]] * count, meaning, False)
        self._require_among(key, values, allowed)
        return self._keep(key, np.array(values)).tolist()

    def shares(self, key: str, count: int, meaning: str) -> np.ndarray:
        """A list of fractions, by default 0."""
        values = self._list(key, [0.0] * count, meaning, True)
        for value in values:
            if not isinstance(value, float) or not 0 <= value <= 1:
                raise self.error(key, f'has the value "{value}". Write a fraction from 0 to 1.')
        return self._keep(key, np.array(values))

    def matrix(self, key: str, default: np.ndarray, rows: str, columns: str) -> np.ndarray:
        """A matrix of keys in the shape of `default`. `NA` and negative numbers become -1."""
        if key not in self.entries:
            return self._keep(key, default)
        given, (n_rows, n_columns) = self.entries[key].rows, default.shape
        if len(given) == 1 and len(given[0]) == default.size:
            given = [given[0][i * n_columns : (i + 1) * n_columns] for i in range(n_rows)]
        if len(given) != n_rows:
            raise self.error(key, f"has {len(given)} rows, but needs {n_rows}: {rows}.")
        widths = {len(row) for row in given}
        if key in BY_AGE and len(widths) == 1 and min(widths) > n_columns:
            given = [row[:n_columns] for row in given]
            self._note_surplus(key)
        values = np.empty(default.shape, dtype=int)
        for i, row in enumerate(given):
            if len(row) != n_columns:
                problem = f"has {len(row)} values in row {i + 1}, but needs {n_columns}: {columns}."
                raise self.error(key, problem, i)
            values[i] = [-1 if v is None else max(self._whole(key, v, i), -1) for v in row]
        return self._keep(key, values)

    def _require_among(self, key: str, values: list[Any], allowed: Collection[Any] | None) -> None:
        for value in values:
            if allowed is not None and value not in allowed:
                choices = ", ".join(map(str, allowed))
                raise self.error(
                    key, f"= {value} is not implemented in jaxsa. Use one of: {choices}."
                )
