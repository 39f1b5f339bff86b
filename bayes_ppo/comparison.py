"""Several fits together: side by side, in a table, or read back from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ppo.checks import pointwise
from bayes_ppo.errors import SpecError, choose
from bayes_ppo.estimands.outcome import OutcomeEstimates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.readings import Check
from bayes_ppo.regression import Regression
from bayes_ppo.report import outcome
from bayes_ppo.report.tables import Table, side_by_side
from bayes_ppo.results import Fit, PathLike, Posterior, Result, wrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Several fits side by side, from `compare` or `Model.fit_all`. Index it by name.

    Parameters
    ----------
    fits : mapping
        The fits, by name.
    refused : mapping
        For each fit that could not be made, the reason.
    """

    fits: Mapping[str, Fit | Posterior]
    refused: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("fits", "refused"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    def __reduce__(self) -> tuple[object, ...]:
        # A read-only view cannot be pickled.
        return Comparison, (dict(self.fits), dict(self.refused))

    def __getitem__(self, name: str) -> Fit | Posterior:
        return self.fits[name]

    @property
    def _equations(self) -> list[str] | None:
        """Naive estimators share only the participation equation with the others."""
        if all(fit._fitted.setup.spec.models_misreporting for fit in self.fits.values()):
            return None
        return ["participation"]

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """List every fit's coefficients.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            Indexed by estimator, equation and term.
        """
        return pd.concat(
            {name: fit.summary(ci_prob) for name, fit in self.fits.items()}, names=["estimator"]
        )

    def rates(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """List every fit's rates.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            Indexed by estimator and rate.
        """
        return pd.concat(
            {name: fit.rates(ci_prob=ci_prob) for name, fit in self.fits.items()},
            names=["estimator"],
        )

    def table(self, **options: Any) -> Table:
        """Lay the fits out as a journal would.

        Parameters
        ----------
        **options
            The arguments of `bayes_ppo.table`.

        Returns
        -------
        Table
            One column for each fit.
        """
        return table(self, **options)

    def plot(self, *, ci_prob: float = 0.95) -> "Figure":
        """Plot every fit's coefficients with their intervals.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        matplotlib.figure.Figure
            Use its ``savefig`` or ``show``.
        """
        from bayes_ppo.report import plots

        return plots.coefficients(_named(self), self._equations, ci_prob)

    def save(self, path: PathLike, *, rows: bool = True) -> None:
        """Save all the fits as one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or path
            The file to write.
        rows : bool
            Whether to keep the respondents' rows. Without them the file is safe to share, and still
            gives the summary, the overall rates, the average effects and predictions for new data.
        """
        from bayes_ppo.storage import file as storage

        storage.save(path, _named(self), rows, self.refused)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


Fits = Comparison | Result | Mapping[str, Result] | Sequence[Result]


def _named(fits: object) -> dict[str, Estimates]:
    """The fits by name. Those in a list are numbered."""
    if isinstance(fits, Comparison):
        fits = fits.fits
    if isinstance(fits, Result):
        fits = [fits]
    members = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not (isinstance(members, Sequence) and members) or not all(
        isinstance(fit, Result) for fit in members
    ):
        raise SpecError("Give a list of fitted results, or a mapping from names to them.")
    if isinstance(fits, Mapping):
        return {str(name): fit._fitted for name, fit in fits.items()}
    return {f"({i}) {fit._fitted.name}": fit._fitted for i, fit in enumerate(members, 1)}


Regressions = Regression | Mapping[str, Regression] | Sequence[Regression]


def _regressions(fits: object) -> dict[str, OutcomeEstimates]:
    """The regressions by name, if that is what they all are. Those in a list are numbered."""
    if isinstance(fits, Regression):
        fits = [fits]
    if isinstance(fits, Sequence):
        fits = {f"({number})": each for number, each in enumerate(fits, 1)}
    if not (
        isinstance(fits, Mapping) and all(isinstance(each, Regression) for each in fits.values())
    ):
        return {}
    return {str(name): each._found for name, each in fits.items()}


def table(
    fits: Fits | Regressions,
    *,
    of: str = "coefficients",
    equations: str | Sequence[str] | None = None,
    digits: int = 3,
    stars: bool = False,
    ci_prob: float = 0.95,
) -> Table:
    """Lay fits out side by side, as a journal would.

    Parameters
    ----------
    fits : list, mapping or Comparison
        The fits. A mapping's keys name the columns. A `Regression` gets three columns: on the true
        status, on the answers and on the proofs.
    of : {"coefficients", "effects", "rates"}
        The coefficients with the rates; the average marginal effects on taking part; or the rates
        alone, as for several vaccines or rounds.
    equations : str or list, optional
        The equations whose coefficients to show.
    digits : int
        Decimal places.
    stars : bool
        Mark significance in maximum likelihood columns. Posteriors never get stars.
    ci_prob : float
        The probability that an interval covers.

    Returns
    -------
    Table
        Its `save` writes LaTeX, Word, HTML, Markdown, Excel or CSV.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
    >>> model = survey.model()
    >>> bp.table({"MLE": model.fit_mle(), "MAP": model.fit_map()}).save("table.tex")
    """
    if regressions := _regressions(fits):
        if equations or of != "coefficients":
            raise SpecError("A table of regressions takes no of= or equations=. Remove them.")
        return outcome.table(regressions, digits, stars, ci_prob)
    if isinstance(equations, str):
        equations = [equations]
    chosen = list(equations or ()) or None
    has_equations = choose("of", of, ("coefficients", "effects", "rates")) == "coefficients"
    if chosen and not has_equations:
        raise SpecError(f"A table of {of} has no equations. Remove equations=.")
    if stars and of == "rates":
        raise SpecError(
            "Rates get no stars, since a test of zero is of no interest. Remove stars=."
        )
    note = ""
    if isinstance(fits, Comparison):
        if has_equations and not chosen:
            chosen = fits._equations
        note = " ".join(f"{name} was left out. {reason}" for name, reason in fits.refused.items())
    return side_by_side(_named(fits), chosen, digits, stars, ci_prob, note, of)


def compare_loo(posteriors: Mapping[str, Posterior] | Sequence[Posterior]) -> Check:
    """Rank posteriors of the same outcomes by how well they predict a respondent who was left out.

    Parameters
    ----------
    posteriors : list or mapping
        The posteriors, such as one for each copula.

    Returns
    -------
    Check
        A row for each model, with the best first.
    """
    fits = _named(posteriors)
    if any(fitted.draws is None for fitted in fits.values()):
        raise SpecError("LOO needs posterior draws. Use sample() for every model.")
    return Check(pointwise.compare_loo(fits))


def load(path: PathLike) -> Fit | Posterior | Comparison:
    """Open a saved result. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        A file that `Result.save` or `Comparison.save` wrote, in this release or an earlier one.

    Returns
    -------
    Fit, Posterior or Comparison
        Whatever was saved.
    """
    from bayes_ppo.storage import file as storage

    fits, refused = storage.load(path)
    results = {name: wrap(fitted) for name, fitted in fits.items()}
    return results["fit"] if refused is None else Comparison(results, refused)
