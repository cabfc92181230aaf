"""Describes an SS3 model's observations, as `samples` with a row for each."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsa.data.ss3.data_file import Fleet
from jaxsa.data.ss3.parameters import Parameters
from jaxsa.data.ss3.quantities import Settings, quantity, scaled
from jaxsa.data.ss3.refusals import refuse
from jaxsa.data.ss3.timing import Calendar
from jaxsa.data.ss3.tokens import Row
from jaxsa.messages import Message, Plural

_PARTS, _PREFIXES = ("catch", "releases", "landings"), ("", "discarded_", "retained_")
_INDICES = {0: "numbers", 1: "weight", 2: "f", 30: "ssb", 33: "recruits", 34: "depletion"}
_INDICES |= {31: "deviation", 32: "deviation_with_ssb", 35: "quantity", 36: "deviation"}


class _Group(NamedTuple):
    """The rows of one series. Several `samples` of a super-period make one of the `fitted` rows."""

    fleet: Fleet
    key: Any
    samples: list[Row]
    fitted: list[Row]
    timing: Settings

    def column(self, position: int) -> np.ndarray:
        return np.array([row.values[position] for row in self.fitted])


class ObservationWriter:
    """Writes every series when it is made, in the order of the data file.

    Attributes:
        samples: The settings of each fleet's series.
        components: For each series, SS3's name for its part of the likelihood.
    """

    def __init__(self, parameters: Parameters, calendar: Calendar) -> None:
        self.parameters, self.calendar, self.folder = parameters, calendar, parameters.folder
        self.data, self.control = self.folder.data, self.folder.control
        self.samples: dict[str, Settings] = {fleet.name: {} for fleet in self.data.fleets}
        self.components: dict[str, str] = {}
        self.notes: list[str] = []
        self._last_year = self.data.years[-1] - self.folder.starter.years_left_out
        self._write_catches()
        self._write_indices()
        self._write_discards()
        self._write_mean_sizes()
        self._write_lengths()
        self._write_ages()
        self._write_sizes_at_age()
        self._write_size_frequencies()

    def _number(self, fleet: Fleet) -> int:
        return self.data.fleets.index(fleet) + 1

    def _adjustment(self, kind: int, fleet: Fleet) -> float:
        values = [
            row.values[2]
            for row in self.control.adjustments
            if tuple(row.values[:2]) == (kind, self._number(fleet))
        ]
        return float(values[-1]) if values else float(kind > 3)

    def _add(
        self, fleet: Fleet, name: str, component: str, kind: int, entry: Settings, method: int = 0
    ) -> None:
        weight = self.parameters.weight(kind, self._number(fleet), method)
        self.samples[fleet.name][name] = entry | ({} if weight == 1 else {"weight": weight})
        self.components[f"{fleet.name}.{name}"] = component

    def _groups(
        self,
        rows: list[Row],
        what: str,
        share_at: int,
        key_of: Callable[[Row], Hashable] = lambda _: 0,
    ) -> Iterator[_Group]:
        """Group rows by fleet and key. In a super-period, column `share_at` weights the others."""
        runs: dict[tuple, list[list[tuple[Row, Settings]]]] = {}
        opened: dict[str, list] = {}
        for row in rows:
            fleet = self.data.fleet_of(row, 2)
            if row.integer(0, "the year") not in self.data.years:
                continue
            run, is_mark = opened.get(fleet.name), row.values[1] < 0
            if run is None:
                runs.setdefault((fleet.name, key_of(row)), []).append(run := [])
            run.append((row, self.calendar.of_sample(row, fleet)))
            if is_mark and opened.pop(fleet.name, None) is None:
                opened[fleet.name] = run
        for run in opened.values():
            raise run[0][0].line.error(
                "this super-period never ends. Give its last row a negative month."
            )
        used = 0
        for (_, key), periods in runs.items():
            periods = [run for run in periods if any(self._is_fitted(row) for row, _ in run)]
            periods.sort(key=lambda run: run[-1][1]["year"])
            samples = [pair for run in periods for pair in run]
            fitted = [row for row, _ in samples if self._is_fitted(row)]
            if len(fitted) > len(periods):
                raise fitted[0].line.error(
                    "a super-period has more than one row with a positive fleet."
                )
            used += len(samples)
            if samples:
                timing = {k: [when[k] for _, when in samples] for k in samples[0][1]}
                if len(samples) > len(periods):
                    timing["row_of"] = [k for k, run in enumerate(periods, 1) for _ in run]
                    timing["share"] = [
                        1.0 if x.values[2] > 0 else float(x.values[share_at]) for x, _ in samples
                    ]
                fleet = self.data.fleet_of(fitted[0], 2)
                yield _Group(fleet, key, [row for row, _ in samples], fitted, timing)
        if used < len(rows):
            self.notes.append(
                Plural(
                    "{count} of the {total} rows of {what} is not fitted, as in SS3: its fleet is "
                    "negative, or its year is outside those of the fit.",
                    "{count} of the {total} rows of {what} are not fitted, as in SS3: their fleet "
                    "is negative, or their year is outside those of the fit.",
                    len(rows) - used,
                    total=len(rows),
                    what=what,
                )
            )

    def _is_fitted(self, row: Row) -> bool:
        return row.values[2] > 0 and row.values[0] <= self._last_year

    def _require(self, group: _Group, is_fine: np.ndarray, message: str) -> None:
        for k in np.flatnonzero(~is_fine):
            raise group.fitted[k].line.error(message)

    def _partition(self, position: int) -> Callable[[Row], int]:
        def partition(row: Row) -> int:
            name = self.data.fleet_of(row, 2).name
            discards = any(
                self.control.selectivity[x, name].options.values[1] for x in ("Size", "Age")
            )
            return row.integer(position, "the partition", 0, 2) * discards

        return partition

    def _write_catches(self) -> None:
        years = [self.data.years[0], *self.data.years]
        fisheries = [fleet for fleet in self.data.fleets if fleet.kind == "fishery"]
        for fleet in fisheries if self.control.f_method != 1 else ():
            catch, sd = self.folder.catch[fleet.name].T, self.folder.catch_sd[fleet.name].T
            shared = {
                "units": "weight" if fleet.by_weight else "numbers",
                "padding": 0.1,
                "counts_log_sd": False,
            }
            is_initial = np.arange(len(years))[:, None] == 0
            kinds = (
                ("catch", "Catch", 8, "landings", ~is_initial),
                ("initial_catch", "Equil_catch", 9, "initial_landings", is_initial),
            )
            for name, component, kind, of, when in kinds:
                rows, seasons = cells = np.nonzero((catch > 0) & when)
                if len(rows):
                    timing = {"year": [years[k] for k in rows], "season": (seasons + 1).tolist()}
                    entry = {
                        "of": of,
                        **timing,
                        "values": catch[cells].tolist(),
                        "sd": sd[cells].tolist(),
                    }
                    if name == "catch" and (line := self.control.multipliers.get(fleet.name)):
                        entry["catchability"] = self.parameters.by_year(line)
                    self._add(fleet, name, component, kind, entry | shared)

    def _errors(self, degrees: float = 0) -> Settings:
        settings = {} if self.control.counts_log_sd else {"counts_log_sd": False}
        return settings | ({"degrees_of_freedom": float(degrees)} if degrees > 0 else {})

    def _write_indices(self) -> None:
        for group in self._groups(self.data.indices, Message("indices"), 4):
            fleet, sd = group.fleet, group.column(4) + self._adjustment(1, group.fleet)
            assert fleet.index is not None
            units, errors = (
                fleet.index.integer(1, "the units"),
                fleet.index.integer(2, "the type of error"),
            )
            if units not in _INDICES or errors < -1 or (units > 34 and errors != -1):
                refuse(fleet.index.line, f"an index with units {units} and error type {errors}")
            values, is_log = group.column(3), units == 36
            is_possible = np.abs(values) < 100 if is_log else (values > 0) | (errors < 0)
            self._require(group, is_possible & (sd > 0), "an index and its sd must be above 0.")
            entry = {"of": _INDICES[units], **group.timing, "sd": sd.tolist()}
            entry["values"] = (np.exp(values) if is_log else values).tolist()
            if units > 1:
                del entry["time"], entry["growth_time"]
            else:
                entry["part"] = "landings"
            entry |= {"unfished_recruits": quantity("SR_LN_R0", link="exp")} if units == 34 else {}
            entry |= {"bias_correction": True} if errors == 1 else {}
            entry |= {"average_logs": True} if "row_of" in entry and errors >= 0 else {}
            entry |= self._errors(errors * (errors > 1)) | self._catchability(fleet)
            if "row_of" in entry and entry["catchability"] == "floats":
                entry["share"] = [float(row.values[2] > 0) for row in group.samples]
            entry.update(self._on_natural_scale(fleet, entry, is_log) if errors < 0 else {})
            if units == 35:
                entry["quantity"] = quantity(self._deviations_of(fleet))
            if errors < 0 and not is_log and (units == 35 or (values < 0).any()):
                if "power" in entry:
                    refuse(fleet.index.line, "a power of an index that can be negative")
                del entry["offset"]
            self._add(fleet, "index", "Survey", 1, entry)

    def _deviations_of(self, fleet: Fleet) -> str:
        """Name the deviations that a fleet's index measures."""
        lines = (line for lines in self.control.lines_by_block().values() for line in lines)
        names = [f"{line.name}_dev" for line in lines if line.deviation_years]
        row = self.control.q_settings[fleet.name]
        return names[row.integer(2, "the number of the deviations", 1, len(names)) - 1]

    def _on_natural_scale(self, fleet: Fleet, entry: Settings, is_log: bool) -> Settings:
        """The parameter is q itself. An index of log deviations is fitted as its exponential."""
        row, q = self.control.q_settings[fleet.name], self._log_q(fleet)
        if entry["catchability"] == "floats" or row.values[1] in ((3, 4, 6) if is_log else (4,)):
            refuse(row.line, "this catchability, for an index with normal errors,")
        if not is_log:
            return {"catchability": q, "offset": 0, "errors_in": "amounts"}
        factor = quantity(q, {"multiplies": entry.pop("addend", 0)}, link="exp")
        return {"catchability": factor, "offset": 0, "power": q}

    def _log_q(self, fleet: Fleet) -> Settings:
        row, lines = self.control.q_settings[fleet.name], self.control.q_lines[fleet.name]
        if row.values[1] not in (2, 4):
            return self.parameters.by_year(lines["LnQ"])
        other = self.data.fleet_of(row, 2)
        is_earlier = (
            self._number(other) < self._number(fleet) and other.name in self.control.q_lines
        )
        if not is_earlier or self.control.q_settings[other.name].values[5]:
            refuse(row.line, "to borrow a catchability that floats, or that of a later fleet,")
        if self.control.q_lines[other.name]["LnQ"].varies:
            refuse(row.line, "to borrow a catchability that varies in time")
        log_ratio = self.parameters.by_year(lines["ratio"]) if "ratio" in lines else 0
        return scaled(self._log_q(other), addend=log_ratio)

    def _catchability(self, fleet: Fleet) -> Settings:
        row, lines = self.control.q_settings[fleet.name], self.control.q_lines[fleet.name]
        settings: Settings = {"catchability": "floats", "corrects_level": bool(row.values[4])}
        if not row.values[5] or row.values[1] in (2, 4):
            settings = {"catchability": quantity(self._log_q(fleet), link="exp"), "offset": 1e-6}
        keys = {"power": "power", "offset": "addend", "extraSD": "extra_sd"}
        if settings["catchability"] == "floats":
            # Any prior is on the value that floats, and not on that of the line.
            declared = self.parameters.table[lines["LnQ"].name]
            if "penalties" in declared:
                settings |= {key: declared.pop(key) for key in ("penalties", "lower", "upper")}
                self.components[f"{fleet.name}.index.catchability"] = "Parm_priors"
            if "power" in lines or "offset" in lines:
                del keys["power"], keys["offset"]
                self.notes.append(
                    Message(
                        "The catchability of {fleet} floats, so SS3 gives its link no effect.",
                        fleet=fleet.name,
                    )
                )
        for name, key in keys.items():
            if name in lines:
                read = self.parameters.constant if name == "extraSD" else self.parameters.by_year
                settings[key] = scaled(read(lines[name]), addend=int(name == "power"))
        return settings

    def _write_discards(self) -> None:
        for group in self._groups(self.data.discards, Message("discards"), 4):
            fleet, values = group.fleet, group.column(3)
            if fleet.discards is None or fleet.kind == "survey":
                raise group.fitted[0].line.error(
                    f"{fleet.name} is not among the fleets with discards."
                )
            units, errors = (
                fleet.discards.integer(1, "the units", 1, 3),
                fleet.discards.integer(2, "the type"),
            )
            if errors < -3 or (errors == -3 and units != 2):
                refuse(fleet.discards.line, f"the type of error {errors} for discards")
            self._require(
                group, values > 0 if errors == -2 else values >= 0, "these discards are too low."
            )
            sd = group.column(4) * (
                values if errors >= 0 or errors == -3 else 1
            ) + self._adjustment(2, fleet)
            entry = {k: x for k, x in group.timing.items() if "time" not in k} | {
                "of": "released_share" if units == 2 else "releases",
                "units": "weight" if fleet.by_weight and units < 3 else "numbers",
                "errors_in": "logs" if errors == -2 else "amounts",
                **{"values": values.tolist(), "sd": np.maximum(sd, 0.001).tolist()},
            }
            entry |= self._errors(errors)
            if errors == -3:
                entry |= {"truncated": True, "counts_log_sd": False}
                self.notes.append(
                    Message(
                        "The discards of {fleet} have SS3's truncated normal errors. Their term "
                        "for the truncation has the opposite sign to that of a density.",
                        fleet=fleet.name,
                    )
                )
            self._add(fleet, "discards", "Discard", 2, entry)

    def _write_mean_sizes(self) -> None:
        def key_of(row: Row) -> tuple[int, int]:
            return self._partition(3)(row), row.integer(4, "the type of size", 1, 2)

        for group in self._groups(self.data.mean_sizes, Message("mean body size"), 6, key_of):
            if "row_of" in group.timing:
                refuse(group.samples[0].line, "a super-period of mean body size")
            (part, kind), values = group.key, group.column(5)
            sd = values * (group.column(6) + self._adjustment(3, group.fleet))
            self._require(group, (values > 0) & (sd > 0), "a mean size and its CV must be above 0.")
            of = "mean_length" if kind == 1 else "mean_weight"
            entry = {"of": of, "part": _PARTS[part], **group.timing, "errors_in": "amounts"}
            entry |= {"values": values.tolist(), "sd": sd.tolist()} | self._errors(
                self.data.mean_size_degrees
            )
            self._add(group.fleet, _PREFIXES[part] + of, "Mean_body_wt", 3, entry)

    def _composition(self, group: _Group, part: int, size_at: int, sizes: np.ndarray) -> Settings:
        values = np.array([row.values[size_at + 1 :] for row in group.fitted])
        is_fine = (values >= 0).all(axis=1) & values.any(axis=1) & (sizes > 0)
        self._require(group, is_fine, "a composition needs fish, none negative, and a sample size.")
        settings = {
            "part": _PARTS[part],
            **group.timing,
            "values": values,
            "sample_size": sizes.tolist(),
        }
        sexes = [row.integer(3, "the sex code", 0, 3) for row in group.fitted]
        return settings | ({"sexes": sexes} if self.data.n_sexes == 2 else {})

    def _likelihood(self, kind: float, number: float, row: Row) -> Settings:
        if not kind:
            return {}
        if kind not in (1, 2) or not number:
            refuse(row.line, f"the type of error {kind:g} with parameter {number:g}")
        log_theta = self.parameters.constant(self.control.dirichlet[int(number) - 1])
        key = "theta" if kind == 1 else "concentration"
        return {"likelihood": "dirichlet_multinomial", key: quantity(log_theta, link="exp")}

    def _with_settings(self, group: _Group, part: int, size_at: int, by_length: bool) -> Settings:
        given = self.data.length_settings if by_length else self.data.age_settings
        if (row := given.get((group.fleet.name, part))) is None:
            raise group.fitted[0].line.error(
                "this fleet and partition have no settings of compositions."
            )
        threshold, constant, pooled, merged, kind, number, least = row.values.tolist()
        factor = self._adjustment(4 if by_length else 5, group.fleet)
        least = -np.inf if by_length and kind else least
        sizes = np.maximum(group.column(size_at) * factor, least)
        sample_settings = {
            "merge_tails": threshold,
            "constant": constant,
            "merge_last": max(merged, 0),
        }
        sample_settings |= {"sexes_pooled_in": max(pooled, 0)} | self._likelihood(kind, number, row)
        if by_length and "share" in group.timing:
            # The other rows of a super-period of lengths count by their adjusted sample sizes.
            sample_settings["share"] = [
                1.0 if sample.values[2] > 0 else float(max(sample.values[size_at] * factor, least))
                for sample in group.samples
            ]
        if kind and part and not given.get((group.fleet.name, 0), row).values[4]:
            self.notes.append(
                Message(
                    "SS3 takes the constant of the Dirichlet-multinomial of {fleet} from "
                    "partition 0, so its objective differs from this one, but not its estimates.",
                    fleet=group.fleet.name,
                )
            )
        return self._composition(group, part, size_at, sizes) | sample_settings

    def _write_lengths(self) -> None:
        for group in self._groups(self.data.lengths, Message("lengths"), 5, self._partition(4)):
            entry = {"of": "sizes", "edges": np.array(self.data.length_edges).tolist()}
            entry |= self._with_settings(group, group.key, 5, True)
            self._add(group.fleet, f"{_PREFIXES[group.key]}lengths", "Length_comp", 4, entry)

    def _ageing(self, group: _Group, by_weight: bool = False) -> Settings:
        count = len(self.data.ageing)
        limits = (-count, -1) if by_weight else (1, count)
        kinds = [abs(row.integer(5, "the ageing error", *limits)) for row in group.samples]
        used, index = np.unique(kinds, return_inverse=True)
        means, sds = np.array([self.data.ageing[k - 1] for k in used]).swapaxes(0, 1)
        settings = {"edges": self.data.age_edges.tolist(), "ageing": (index + 1).tolist()}
        if self.data.estimated_ageing in kinds:
            is_estimated = np.equal(kinds, self.data.estimated_ageing)
            settings["ageing"] = np.where(is_estimated, 0, index + 1).tolist()
            settings["estimated_ageing"] = self._estimated_ageing()
        return settings | {"ageing_means": np.maximum(means, 0), "ageing_sds": sds}

    def _estimated_ageing(self) -> Settings:
        lines = self.control.ageing_lines
        first_age, *bias, bias_rate = map(self.parameters.by_year, lines[:4])
        *sd, sd_rate = map(self.parameters.by_year, lines[4:])
        settings = {"youngest": int(lines[0].start), "first_age": first_age, "bias": bias, "sd": sd}
        # A rate that starts at 0 asks for a straight line.
        rates = {"bias_rate": (lines[3], bias_rate), "sd_rate": (lines[6], sd_rate)}
        return settings | {key: rate for key, (line, rate) in rates.items() if line.start}

    def _length_range(self, row: Row) -> tuple[int, int]:
        """The first and last of the population's bins, counted from 1."""
        data, bins = self.data, []
        edges = np.array(data.length_edges if data.range_method == 2 else data.population_edges)
        for position, end in ((6, 0), (7, -1)):
            if (given := row.values[position]) <= 0:
                edge = edges[end]
            elif data.range_method == 3:
                edge = given
            else:
                edge = edges[min(row.integer(position, "the length bin"), len(edges)) - 1]
            matches = np.flatnonzero(np.abs(data.population_edges - edge) < 2e-3)
            if not len(matches):
                raise row.line.error(
                    f"{edge:g} is not the lower edge of a length bin of the population."
                )
            bins.append(int(matches[0]) + 1)
        if bins[0] > bins[1]:
            raise row.line.error("the range of lengths is empty.")
        return bins[0], bins[1]

    def _write_ages(self) -> None:
        count = len(self.data.population_edges)

        def key_of(row: Row) -> tuple[int, bool]:
            first, last = self._length_range(row)
            return self._partition(4)(row), last - first < count / 2

        for group in self._groups(self.data.ages, Message("ages"), 8, key_of):
            (part, is_narrow), ranges = group.key, list(map(self._length_range, group.samples))
            entry = (
                {"of": "ages"} | self._ageing(group) | self._with_settings(group, part, 8, False)
            )
            if set(ranges) != {(1, count)}:
                entry["first_bin"], entry["last_bin"] = map(list, zip(*ranges, strict=True))
            name = _PREFIXES[part] + ("ages_at_length" if is_narrow else "ages")
            self._add(group.fleet, name, "Age_comp", 5, entry)

    def _write_sizes_at_age(self) -> None:
        def key_of(row: Row) -> tuple[int, bool]:
            return self._partition(4)(row), bool(row.values[5] < 0)

        for group in self._groups(self.data.sizes_at_age, Message("size at age"), 6, key_of):
            (part, by_weight), table = group.key, [row.values[7:] for row in group.fitted]
            values, counts = np.split(np.maximum(table, 0), 2, axis=1)
            of = "weight_at_age" if by_weight else "size_at_age"
            entry = {"of": of, "part": _PARTS[part], **group.timing, "values": values}
            entry |= {"counts": counts * self._adjustment(6, group.fleet)} | self._errors()
            entry |= self._ageing(group, by_weight)
            if "row_of" in entry:
                places = enumerate(group.samples, 1)
                entry["spread_from"] = [k for k, row in places if self._is_fitted(row)]
            self._add(group.fleet, _PREFIXES[part] + of, "Size_at_age", 7, entry)

    def _write_size_frequencies(self) -> None:
        edges = self.data.population_edges
        for k, method in enumerate(self.data.size_methods):
            rows = [row for number, row in self.data.size_frequencies if number == k]
            for group in self._groups(rows, Message("size frequencies"), 5, self._partition(4)):
                factor = self._adjustment(7, group.fleet)
                sizes = group.column(5) * factor
                entry = {"of": "sizes", "edges": method.edges.tolist(), "constant": method.constant}
                entry |= {"keeps_smaller": method.keeps_smaller, "constant_in_every_cell": True}
                entry |= self._composition(group, group.key, 5, sizes)
                entry |= self._likelihood(method.error_type, method.parameter, group.fitted[0])
                if "row_of" in entry:
                    shares = (
                        1.0 if x.values[2] > 0 else x.values[5] * factor for x in group.samples
                    )
                    entry |= {"share": list(map(float, shares)), "average_proportions": True}
                if method.by_weight:
                    if self.control.has_seasonal_weight:
                        what = "size frequencies in a weight that differs by season"
                        refuse(group.samples[0].line, what)
                    lengths = np.append(edges, 2 * edges[-1] - edges[-2])
                    groups = self.control.groups
                    by_sex = [
                        list(map(self.parameters.known, groups[sex, 0].weight))
                        for sex in range(self.data.n_sexes)
                    ]
                    entry["sizes_at_edges"] = np.array([a * lengths**b for a, b in by_sex])
                    if method.of_biomass:
                        middles = (lengths[1:] + lengths[:-1]) / 2
                        entry["weights_of_bins"] = np.array([a * middles**b for a, b in by_sex])
                name = f"{_PREFIXES[group.key]}sizes_{k + 1}"
                self._add(group.fleet, name, "Gen_Size_Comp", 6, entry, k + 1)
