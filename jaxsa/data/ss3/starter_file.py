"""The starter file."""

from dataclasses import dataclass
from pathlib import Path

from jaxsa.data.ss3.tokens import Tokens
from jaxsa.data.text import as_on_windows


@dataclass(frozen=True)
class Starter:
    """The files of a model, the switches of its objective, and the units of its reports.

    Attributes:
        years_left_out: Of the data, for a retrospective fit.
        f_ages: The first and last age of the F that SS3 reports, if it is a mean over ages.
        f_units: 4 if that mean is by numbers, and 5 if it is plain.
        keeps_virgin_curve: The newest files' flag for reference points.
    """

    data: Path
    control: Path
    uses_par: bool
    counts_fixed_priors: bool
    soft_bounds: bool
    last_phase: int
    years_left_out: int
    f_ages: tuple[int, int] | None
    f_units: int
    summary_age: int
    depletion_basis: float
    depletion_share: float
    spr_basis: int
    f_basis: float
    keeps_virgin_curve: bool


def read_starter(path: Path) -> Starter:
    tokens, files = Tokens(path), []
    if (ending := tokens.last_word)[1] == "999":
        raise ending[0].error(
            "the file ends in 999, so it is of Stock Synthesis 3.24 or earlier. Convert the model "
            "to 3.30 with the program ss_trans, which comes with Stock Synthesis."
        )
    for what in ("the name of the data file", "the name of the control file"):
        files.append(as_on_windows(path.parent, tokens.word(what)))
        if not files[-1].is_file():
            raise tokens.line.error(f"{what} is {files[-1].name[:80]}, which is not in the folder.")
    uses_par = tokens.flag("the source of start values")
    tokens.number("the detail on the screen")
    if tokens.integer("the detail of the report") == 3:
        tokens.skip_to(-999, "the list of reports")
    tokens.numbers(3, "the switches for output")
    counts_priors = tokens.flag("the switch for the priors of fixed parameters")
    soft_bounds = tokens.flag("the switch for soft bounds")
    tokens.number("the number of data files to write")
    last_phase = tokens.integer("the last phase")
    tokens.numbers(5, "the settings of MCMC, jitter and standard errors")
    tokens.numbers(tokens.integer("the number of extra years", 0, 5000), "the extra years")
    tokens.number("the gradient tolerance")
    left_out = -tokens.integer("the retrospective year", -1000, 0)
    age, *depletion, spr = tokens.numbers(4, "the units of biomass, depletion and SPR").tolist()
    f_ages, f_units = None, tokens.integer("the units of F")
    if f_units in (4, 5):
        f_ages = tokens.integer("the first age of F", 0), tokens.integer("the last age of F", 0)
    rest = tokens.skip_to(3.30, "the end mark, 3.30, which older versions of Stock Synthesis lack")
    # After the basis of F come the detail of MCMC, a tolerance, any seed and any flag.
    f_basis, flag = (rest[k] if len(rest) > k else 0.0 for k in (0, 4))
    switches = uses_par, counts_priors, soft_bounds
    units = f_ages, f_units, int(age), depletion[0], depletion[1], int(spr), f_basis, flag == 1
    return Starter(files[0], files[1], *switches, last_phase, left_out, *units)
