"""The sections of a report after its opening. Each is empty if the folder has nothing for it."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxsa._version import __version__
from jaxsa.diagnostics.checking import TITLES
from jaxsa.diagnostics.prior_learning import prior_and_posterior
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.models.assessment import assessment_of
from jaxsa.models.recruit_deviations import NAME
from jaxsa.report import (
    advice_figures,
    advisory_report,
    annex,
    check_figures,
    curve_figures,
    fit_figures,
    framework_tables,
    loop_section,
    option_tables,
    projection_tables,
    sample_figures,
)
from jaxsa.report.blocks import Block, Bullets, Grid, Paragraph, Picture
from jaxsa.report.canvas import Figure, Units
from jaxsa.report.labels import (
    parameter_label,
    point_label,
)
from jaxsa.report.opening import for_advisory_report, is_unchosen
from jaxsa.report.words import Words
from jaxsa.results import details, settings
from jaxsa.results.contents import Contents
from jaxsa.results.standard_tables import StandardTables
from jaxsa.results.tables import parameter_table

Blocks = Iterator[Block]
_MAX_PARAMETERS, _MAX_BY_YEAR = 80, 16


class Sections:
    def __init__(self, contents: Contents, words: Words, units: Units | None) -> None:
        self.contents, self.words, self.units = contents, words, units
        self.steps, self.fit = contents.steps, contents.fit
        self.unit = words.message(units[0]) if units else words("input units")
        # A fit that failed at its start has nothing to draw.
        self.is_drawn = self.fit is not None and np.isfinite(self.fit.nll)
        self.tables = StandardTables(contents) if self.is_drawn else None
        self.series = self.tables.series if self.tables else None
        self.unit_names = self.unit, words.message(units[1]) if units else self.unit
        self.has_ages = bool(self.fit) and assessment_of(self.fit.model).outline.size == "ssb"
        status = self.steps.get("status")
        self.is_unchosen = is_unchosen(status)
        self.levels = status.get("levels") if status and not self.is_unchosen else None
        self.has_advice = bool(status) and not self.is_unchosen and "project" in self.steps
        self.parameters: Any = self.fit and parameter_table(self.fit)
        self.descriptions = {}
        if self.fit:
            layout = self.fit.model.fixed_effects
            self.descriptions = {layout.name(j): layout.describe(j) for j in range(layout.size)}

    def beside_the_opening(self) -> Blocks:
        """A figure of status; and the catch options, if they rest on limits that were chosen."""
        words = self.words
        if self.is_unchosen:
            yield from self._candidates()
        elif "status" in self.steps and words.family == "dfo":
            yield from self._zones()
        elif "status" in self.steps:
            names = {
                f"indicator{k}": x
                for k, x in (("", "estimate"), ("_lower", "lower"), ("_upper", "upper"))
            }
            table = self.contents.table("status", "status").rename(columns=names)
            table = table.assign(quantity=self.steps["status"]["indicator_is"])
            if self.series is not None:
                table = self.series[self.series.quantity.isin(["ssb", "biomass", "fbar"])]
            caption = words("The stock and F against their reference points, with 95% intervals.")
            more = {"levels": self.levels, "units": self.units}
            standing = self.steps["status"].get("standing", {})
            if standing.get("ssb_year", 0) > table.year.max():
                more["forecast"] = standing["ssb_year"], standing["ssb"]
                caption += " " + words("The open point is the forecast for the verdict's year.")
            yield from self._picture(fit_figures.series, table, caption, **more)
        if self.has_advice:
            yield from option_tables.blocks(self.contents, words, self.unit)

    def _zones(self) -> Blocks:
        caption = self.words(
            "The stock in the zones of the precautionary approach, with its 95% interval. It is "
            "critical up to the LRP, and healthy from the upper stock reference (USR)."
        )
        yield from self._picture(
            advice_figures.zones, self.contents.table("status", "status"), caption
        )

    def _candidates(self) -> Blocks:
        caption = self.words(
            "Candidates for the LRP. Any in grey are too uncertain to be plausible. "
            "reference_points.csv defines each, with its warnings."
        )
        points = self.contents.first_points()
        yield from self._picture(advice_figures.reference_points, points, caption, units=self.units)

    def _parameter(self, name: str) -> str:
        return parameter_label(name, self.descriptions.get(name, ""), self.words)

    def __iter__(self) -> Iterator[tuple[str, Blocks]]:
        words = self.words
        title, tables = framework_tables.section(self.contents, self.tables, words, self.unit_names)
        yield title, iter(tables)
        yield words("Data"), self._data()
        yield words("The fit"), self._estimates()
        yield words("Diagnostics"), self._diagnostics()
        yield words("Posterior"), self._posterior()
        yield words("What the data add to the priors"), self._priors()
        yield words("Reference points and status"), self._status()
        yield words("The most influential data"), self._influence()
        yield words("Projections and catch options"), self._projections()
        yield words("Procedures in closed loop"), self._loop()
        if self.tables and self.steps.get("status", {}).get("framework") == "dfo":
            unit = f"\N{NO-BREAK SPACE}{self.unit}" * bool(self.units)
            texts = for_advisory_report(self.contents, words, unit)
            draft = advisory_report.blocks(self.tables, words, self.unit_names, *texts)
            yield words("Draft of a Fisheries Science Advisory Report"), draft
        if self.tables:
            yield words("Tables by year and age"), annex.blocks(self.tables, words, self.unit_names)
        yield words("Settings and versions"), self._record()

    def _picture(
        self, draw: Callable[..., Figure], source: Any, caption: str, **more: Any
    ) -> Blocks:
        if source is not None and (source is self.fit or len(source)):
            figure = draw(source, language=self.words, **more)
            yield Picture(figure, caption)

    def _messages(self, messages: Any) -> Blocks:
        if messages := list(messages):
            yield Bullets([self.words.sentences(message) for message in messages])

    def _skipped(self, step: str) -> Blocks:
        if step not in self.steps and (
            why := self.steps.get("assess", {}).get("skipped", {}).get(step)
        ):
            skipped = (self.words("This step was skipped."), self.words.language)
            yield Paragraph([skipped, *self.words.sentences(why)], "note")

    def _data(self) -> Blocks:
        if self.fit and self.is_drawn:
            caption = self.words("The years in which each series has data.")
            yield from self._picture(fit_figures.coverage, self.fit, caption)
        if self.fit:
            yield from self._messages(assessment_of(self.fit.model).notes)

    def _estimates(self) -> Blocks:
        words, fit, units = self.words, self.fit, self.units
        if fit is None:
            return
        verdict = (
            words("The fit converged.") if fit.converged else words("The fit did not converge.")
        )
        yield Paragraph(verdict, "" if fit.converged else "alert")
        yield from self._messages(fit.messages)
        if self.tables is None:
            return
        caption = words("The estimates, with intervals of about 95%.")
        more = {"levels": self.levels, "observed": self.tables.total_catch}
        yield from self._picture(fit_figures.series, self.series, caption, units=units, **more)
        outline = assessment_of(fit.model).outline
        year = outline.years[outline.last]
        rows = [
            [words.message(label).removesuffix(f", {year}"), *words.estimate(*values)]
            for label, *values in fit.model.highlights(fit)
        ]
        header = ["", words("Estimate"), words("Lower 95%"), words("Upper 95%")]
        yield Grid(words("The estimates for {year}.", year=year), header, rows)
        if any(name.startswith("ssb.") for name in outline.reported):
            caption = words("SSB and F in each area. Status and advice are for the whole stock.")
            yield from self._picture(fit_figures.areas, self.series, caption, units=units)
        yield from self._picture(fit_figures.fits, fit, words("The fit to each series."))
        if self.has_ages:
            yield from self._picture(fit_figures.selectivity, fit, words("Selectivity at age."))
            caption = words("Recruits, and the SSB that gave them.")
            yield from self._picture(fit_figures.stock_recruit, fit, caption, units=units)
            yield from self._samples(fit)

    def _samples(self, fit: Fit) -> Blocks:
        """Yield the figures of a model with lengths, or with a row for each sample."""
        words = self.words
        figures = sample_figures
        seen = details.observation_table(fit)
        if NAME in fit.model.parameters and len(details.deviation_table(fit)):
            caption = words("The deviations of recruitment, with intervals of about 95%.")
            yield from self._picture(figures.deviations, fit, caption)
        if len(details.growth_table(fit)):
            caption = words("Growth. The bands hold 95% of the fish of each age.")
            yield from self._picture(figures.growth, fit, caption)
        if len(details.length_table(fit)):
            caption = words("Selectivity and retention at length.")
            yield from self._picture(figures.selectivity_at_length, fit, caption)
        if seen.series.str.endswith(".discards").any():
            yield from self._picture(figures.discards, fit, words("The fit to the discards."))
        if (seen.age.notna() & seen.length.notna()).any():
            caption = words("Mean age at length: observed as points, and expected as lines.")
            yield from self._picture(figures.ages_at_length, fit, caption)
        has_samples = "row" in seen or seen.length.notna().any()
        names = figures.composition_names(fit) if has_samples else []
        caption = words(
            "Compositions, pooled over the years: observed in grey, and expected as lines. Males "
            "are drawn downwards."
        )
        yield from self._picture(figures.compositions, fit if names else None, caption)
        for name in names[:_MAX_BY_YEAR]:
            caption = words("{name}, year by year.", name=fit_figures.series_label(name, words))
            yield from self._picture(figures.compositions, fit, caption, series=name)

    def _findings(self, findings: Mapping[str, Any], caption: str) -> Grid:
        words = self.words
        outcomes = {"pass": words("Passed"), "caution": words("Caution"), "fail": words("FAILED")}
        outcomes["skipped"] = words("Skipped")
        rows = []
        for name, record in findings.items():
            title = words.message(TITLES.get(name, name.replace("_", " ")))
            finding = words.sentences(record["message"])
            finding = self._with_profiled_in_words(finding) if name == "profiles" else finding
            rows.append([title[0].upper() + title[1:], outcomes[record["status"]], finding])
        return Grid(caption, [words("Check"), words("Outcome"), words("Finding")], rows, 3)

    def _with_profiled_in_words(self, sentences: list[tuple[str, str]]) -> list[tuple[str, str]]:
        """A sentence on a profile begins with the parameter's name in the files."""

        def in_words(name: re.Match[str]) -> str:
            return self._parameter(name[0])

        table = self.contents.table("check", "profiles")
        if table is None:
            return sentences
        names = "|".join(map(re.escape, table.parameter.unique()))
        pattern = re.compile(rf"(?:^|(?<=\. ))(?:{names})(?= )")
        return [(pattern.sub(in_words, text), language) for text, language in sentences]

    def _diagnostics(self) -> Blocks:
        words, units = self.words, self.units
        yield from self._skipped("check")
        if "check" not in self.steps:
            return

        def table(name: str) -> Any:
            return self.contents.table("check", name)

        yield self._findings(self.steps["check"]["checks"], words("The diagnostics."))
        caption = words(
            "One-step-ahead residuals. If the model is right, they are standard normal noise."
        )
        residuals = table("residuals")
        residuals = residuals if residuals is None else residuals.dropna(subset="residual")
        yield from self._picture(check_figures.residuals, residuals, caption)
        steps = table("process_residuals")
        steps = steps if steps is None else steps.dropna(subset=["year", "residual"])
        caption = words("Residuals of the processes. They too should be standard normal noise.")
        yield from self._picture(check_figures.process_residuals, steps, caption)
        caption = words("Hindcasts. A model has skill if it predicts better than the last value.")
        yield from self._picture(check_figures.hindcast, table("hindcast"), caption)
        caption = words(
            "Retrospective fits, each without its last years, over the 95% interval of the fit."
        )
        yield from self._picture(
            check_figures.retrospective, table("retrospective"), caption, units=units
        )
        caption = words("The fit without each survey in turn.")
        yield from self._picture(
            check_figures.leave_one_out, table("leave_one_out"), caption, units=units
        )
        caption = words(
            "Likelihood profiles by source. The total crosses the grey line at its 95% limits."
        )
        yield from self._picture(
            check_figures.profiles, table("profiles"), caption, descriptions=self.descriptions
        )
        if (others := table("comparison")) is not None:
            rows = [
                [
                    x.fit,
                    words.sentences(x.note),
                    words.number(x.aic, -1),
                    words.number(x.delta_aic, -1),
                    words.number(x.weight),
                ]
                for x in others.itertuples()
            ]
            header = ["", "", "AIC", words("Difference"), words("Weight")]
            yield Grid(words("Fits compared."), header, rows, 2)

    def _posterior(self) -> Blocks:
        if (record := self.steps.get("sample")) is None:
            return
        words = self.words
        table = self.contents.table("sample", "posterior")
        text = words(
            "MCMC ran {chains} chains of {draws} draws. The largest R-hat is {rhat}, and the least "
            "effective sample size is {ess}.",
            **{key: record[key] for key in ("chains", "draws")},
            rhat=words.number(record["max_rhat"]),
            ess=words.number(record["min_ess"]),
        )
        yield Paragraph(text, "" if record["converged"] else "alert")
        yield from self._messages(record["messages"])
        yield self._findings(record["checks"], words("Checks of the priors and the draws."))
        fixed = table.head(min(len(self.fit.theta) if self.fit else 0, _MAX_PARAMETERS))
        rows = [
            [self._parameter(x.parameter), *words.estimate(x.median, x.lower, x.upper)]
            for x in fixed.itertuples()
        ]
        header = [words("Parameter"), words("Median"), words("Lower 95%"), words("Upper 95%")]
        yield Grid(words("The first parameters. posterior.csv has them all."), header, rows)

    def _priors(self) -> Blocks:
        words = self.words
        table: Any
        table, densities = (
            self.contents.table("sample", f"prior_and_posterior{end}") for end in ("", "_densities")
        )
        caption = words("Priors and posteriors.")
        if table is None and self.fit and self.fit.converged:
            table, densities = prior_and_posterior(self.fit)
            caption = words("Priors, and the normal approximation of the fit.")
        if table is None or not len(table):
            return
        yield from self._picture(
            curve_figures.priors, densities, caption, descriptions=self.descriptions
        )
        rows = [
            [
                self._parameter(x.parameter),
                *map(
                    words.number,
                    (x.prior_median, x.posterior_median, x.prior_sd, x.posterior_sd, x.sd_ratio),
                ),
            ]
            for x in table.head(_MAX_PARAMETERS).itertuples()
        ]
        header = [words("Parameter"), words("Prior median"), words("Posterior median")]
        header += [words("Prior SD"), words("Posterior SD"), words("Ratio of the SDs")]
        yield Grid(words("Where the ratio is near 1, the data say little."), header, rows)

    def _status(self) -> Blocks:
        yield from self._skipped("status")
        if (record := self.steps.get("status")) is None:
            return
        words = self.words
        years = self.contents.table("status", "status")
        if self.is_unchosen:
            text = words(
                "The LRP is jaxsa's default, {lrp}. It has not been chosen or agreed for this "
                "stock.",
                lrp=point_label(record["definitions"]["lrp"], words),
            )
            yield Paragraph(text, "note")
            yield from self._messages(x for x in record["warnings"] if x.startswith("The LRP"))
            yield from self._zones()
        if words.family != "ices":
            caption = words("The Kobe plot, with the last year's 95% intervals.")
            yield from self._picture(
                advice_figures.kobe, years.dropna(subset="f_over_flim"), caption
            )
        points = self.contents.first_points()
        if "member" in points:
            weights = ", ".join(
                f"{k} ({words.number(x['weight'])})" for k, x in record["members"].items()
            )
            yield Paragraph(
                words(
                    "The status is that of an ensemble: {weights}. The fit, the reference points "
                    "below and the sensitivities are those of its first member.",
                    weights=weights,
                )
            )
        roles = {
            "lrp": words("LRP"),
            "usr": words("USR"),
            "target": words("Target"),
            "flim": "Flim",
        }
        defined = {role: x for role, x in record["definitions"].items() if x}
        meant = [f"{roles[role]} = {point_label(x, words)}" for role, x in defined.items()]
        names = [*record["definitions"].values(), "b_msy", "f_msy", "msy"]
        if words.family == "ices":
            names += ["msy_btrigger", "f_msy_lower", "f_msy_upper", "f_pa", "f_p05"]
            names += ["btrigger_capped", "btrigger_uncapped"]
        else:
            names += ["b0", "f_spr", "b_spr", "f_abc"]
            yield Paragraph(" · ".join(meant))
        shown = points[points.name.isin(names)].drop_duplicates("name").dropna(subset="estimate")
        header = ["", words("Definition"), words("Estimate")]
        if words.family != "ices":
            header += [words("Lower 95%"), words("Upper 95%")]
        rows = [
            [point_label(x.name, words), words.sentences(x.assumptions), *self._values_of(x)]
            for x in shown.itertuples()
        ]
        caption = words(
            "Reference points. Biomass and yield are in {unit}, and F is per year.", unit=self.unit
        )
        yield Grid(caption, header, rows, 2)
        marks = shown[shown.name.isin(["f_msy", "f_spr"])].set_index("name").estimate.to_dict()
        caption = words("The stock at equilibrium under a constant F, with 95% intervals.")
        curves = self.contents.table("status", "yield_curve")
        yield from self._picture(
            curve_figures.yield_curves, curves, caption, marks=marks, units=self.units
        )
        if not self.is_unchosen:
            yield from self._candidates()
        yield from self._messages(record["findings"])

    def _values_of(self, point: Any) -> list[str]:
        """ICES's points are fixed numbers. Its MSY and BMSY are medians of draws."""
        words = self.words
        if words.family != "ices":
            return words.estimate(point.estimate, point.lower, point.upper)
        if point.name.startswith("f_"):
            return [words.ices_ratio(point.estimate)]
        is_given = point.assumptions.startswith("Given")
        return [words.exact(point.estimate) if is_given else words.number(point.estimate)]

    def _influence(self) -> Blocks:
        yield from self._skipped("sensitivity")
        caption = self.words(
            "The inputs that would move the last year's result most, after a refit."
        )
        table = self.contents.table("sensitivity", "sensitivity")
        yield from self._picture(check_figures.influence, table, caption)

    def _projections(self) -> Blocks:
        yield from self._skipped("project")
        if (record := self.steps.get("project")) is None:
            return
        words = self.words
        fans, risks, rebuilding = (
            self.contents.table("project", name) for name in ("projection", "risks", "rebuilding")
        )
        if not self.has_advice:
            yield from option_tables.blocks(self.contents, words, self.unit)
        yield from self._messages(record["notes"])
        caption = words("Projections: medians, and 95% fans.")
        more = {"history": self.series, "lrp": record["lrp"], "units": self.units}
        yield from self._picture(advice_figures.projection, fans, caption, **more)
        yield from self._picture(advice_figures.risks, risks, words("The risks of each option."))
        yield from projection_tables.by_fleet(fans, record, words, self.unit)
        if rebuilding is not None:
            yield from projection_tables.rebuilding(rebuilding, words)

    def _loop(self) -> Blocks:
        yield from self._skipped("mse")
        if "mse" in self.steps:
            yield from loop_section.blocks(self.contents, self.words, self.unit, self.units)

    def _record(self) -> Blocks:
        words, fit = self.words, self.fit
        header = [words("Setting"), words("Value")]
        chosen = {"status": self.steps.get("status", {}).get("settings") or None}
        if fit is not None:
            rows = [
                [
                    self._parameter(x.parameter),
                    x.parameter,
                    *map(words.number, (x.estimate, x.standard_error)),
                ]
                for x in self.parameters.head(_MAX_PARAMETERS).itertuples()
            ]
            caption = words(
                "Fixed effects ({shown} of {count}).", shown=len(rows), count=len(fit.theta)
            )
            names = [words("Parameter"), words("Name in the files")]
            yield Grid(caption, [*names, words("Estimate"), words("Standard error")], rows, 2)
            chosen = settings.of_model(assessment_of(fit.model)) | chosen
        if rows := [list(row) for row in settings.as_rows(chosen)]:
            yield Grid(words("The settings."), header, rows, 2)
        made = self.steps.get("fit", {})
        facts = {key: made.get(key) for key in ("nll", "max_gradient", "n_fixed", "n_random")}
        facts |= {"fit_id": self.contents.fit_id, **made.get("versions", {}), "report": __version__}
        yield Grid(
            words("The fit and the versions that made it."),
            header,
            [*map(list, settings.as_rows(facts))],
            2,
        )
