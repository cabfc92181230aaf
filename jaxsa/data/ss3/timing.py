"""When in the year things happen in an SS3 model. Times are fractions of the year."""

import numpy as np

from jaxsa.data.ss3.data_file import DataFile, Fleet
from jaxsa.data.ss3.tokens import Row


class Calendar:
    """The times of a year as SS3 counts them. `starts` are those of the seasons."""

    def __init__(self, data: DataFile) -> None:
        self._data, self.starts = data, (np.cumsum(data.seasons) - data.seasons).tolist()
        self._first_times: dict[tuple, float] = {}

    def season_of(self, time: float) -> tuple[int, float]:
        """Give a time's season and the fraction of it passed. A boundary is in the later one."""
        season = int(np.searchsorted(self.starts[1:], time + 1e-9))
        return season, float((time - self.starts[season]) / self._data.seasons[season])

    def growth_time(self, time: float) -> float:
        """The start of the subseason that holds a time. Lengths are those of that moment."""
        (season, passed), count = self.season_of(time), self._data.subseasons
        subseason = min(int(passed * count + 1e-9), count - 1)
        return self.starts[season] + float(self._data.seasons[season]) * subseason / count

    def of_sample(self, row: Row, fleet: Fleet) -> dict[str, float]:
        """Give a sample's `year`, `season`, `time` and `growth_time`. Ask in the file's order."""
        is_point, month = divmod(abs(float(row.values[1])), 1000)
        if not 1 <= month < 13 or is_point > 1:
            raise row.line.error(f"the month is {row.values[1]:g}. Write one from 1 to under 13.")
        time = max((month - 1) / 12, 1e-5)
        season, passed = self.season_of(time)
        if fleet.whole_season and not is_point:
            time, passed = self.starts[season] + float(self._data.seasons[season]) / 2, -1.0
        year, growth_time = row.integer(0, "the year"), self.growth_time(time)
        # A fleet's samples of one subseason all have the timing of the first.
        passed = self._first_times.setdefault((fleet.name, year, growth_time), passed)
        return {"year": year, "season": season + 1, "time": passed, "growth_time": growth_time}
