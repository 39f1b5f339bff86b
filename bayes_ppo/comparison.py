"""Several fits together: side by side, in a table, or read back from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ppo.checks import pointwise
from bayes_ppo.errors import SpecError
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.report.tables import Table, side_by_side
from bayes_ppo.results import Check, Fit, PathLike, Posterior, Result, wrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Fits by name. `refused` says why any that was asked for could not be made."""

    fits: Mapping[str, Fit | Posterior]
    refused: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("fits", "refused"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    def __reduce__(self) -> tuple[Any, ...]:
        return Comparison, (
            dict(self.fits),
            dict(self.refused),
        )  # a read-only view cannot be pickled

    def __getitem__(self, name: str) -> Fit | Posterior:
        return self.fits[name]

    @property
    def _equations(self) -> list[str] | None:
        """Naive estimators share only the participation equation with the others."""
        naive = any(fit._fitted.setup.spec.likelihood == "probit" for fit in self.fits.values())
        return ["participation"] if naive else None

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Every fit's coefficients, indexed by estimator, equation and term."""
        return pd.concat(
            {name: fit.summary(ci_prob) for name, fit in self.fits.items()}, names=["estimator"]
        )

    def rates(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Every fit's rates, indexed by estimator and rate."""
        return pd.concat(
            {name: fit.rates(ci_prob=ci_prob) for name, fit in self.fits.items()},
            names=["estimator"],
        )

    def table(self, **options: Any) -> Table:
        """The fits side by side. The options are those of `bayes_ppo.table`."""
        return table(self, **options)

    def plot(self, *, ci_prob: float = 0.95) -> "Figure":
        """The coefficients of every fit, with intervals."""
        from bayes_ppo.report import plots

        return plots.coefficients(_named(self), self._equations, ci_prob)

    def save(self, path: PathLike, *, rows: bool = True) -> None:
        """Write all the fits to one netCDF file for `load`."""
        from bayes_ppo import storage

        storage.save(path, _named(self), rows, self.refused)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


def _named(fits: Any) -> dict[str, Estimates]:
    fits = (
        fits.fits if isinstance(fits, Comparison) else [fits] if isinstance(fits, Result) else fits
    )
    members = (
        list(fits.values() if isinstance(fits, Mapping) else fits)
        if isinstance(fits, Mapping | Sequence)
        else []
    )
    if not members or not all(isinstance(fit, Result) for fit in members):
        raise SpecError("Give a list of fitted results, or a mapping from names to them.")
    names = (
        fits
        if isinstance(fits, Mapping)
        else [f"({i}) {fit._fitted.name}" for i, fit in enumerate(members, 1)]
    )
    return {str(name): fit._fitted for name, fit in zip(names, members, strict=True)}


def table(
    fits: Any,
    *,
    equations: str | Sequence[str] | None = None,
    digits: int = 3,
    stars: bool = False,
    ci_prob: float = 0.95,
) -> Table:
    """Fits side by side. Its `save` writes LaTeX, Word, HTML, Markdown, Excel or CSV.

    Parameters
    ----------
    fits : list, mapping from column names, or Comparison
    equations : str or list, optional
        The equations to show.
    stars : bool
        Mark significance in maximum likelihood columns. Posteriors show intervals, never stars.
    """
    chosen = [equations] if isinstance(equations, str) else list(equations or ()) or None
    note = ""
    if isinstance(fits, Comparison):
        chosen = chosen or fits._equations
        note = " ".join(f"{name} was left out. {reason}" for name, reason in fits.refused.items())
    return side_by_side(_named(fits), chosen, digits, stars, ci_prob, note)


def compare_loo(posteriors: Mapping[str, Posterior] | Sequence[Posterior]) -> Check:
    """Rank posteriors of the same outcomes, such as the two copulas, by LOO."""
    fits = _named(posteriors)
    if any(fitted.draws is None for fitted in fits.values()):
        raise SpecError("LOO needs posterior draws. Use sample() for every model.")
    return Check(pointwise.compare_loo(fits))


def load(path: PathLike) -> Fit | Posterior | Comparison:
    """Read a result written by `save`. Nothing in the file is run."""
    from bayes_ppo import storage

    fits, refused = storage.load(path)
    results = {name: wrap(fitted) for name, fitted in fits.items()}
    return results["fit"] if refused is None else Comparison(results, refused)
