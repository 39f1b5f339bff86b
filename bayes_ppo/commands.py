"""What each command does."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import bayes_ppo as bp
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.estimands.tabulation import everyone_who_answered, tabulate_among
from bayes_ppo.families.copula.family import COPULA
from bayes_ppo.families.copula.rivals import rival_setup
from bayes_ppo.files.column import plain_number
from bayes_ppo.files.source import Source
from bayes_ppo.report import starter
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.rendering import in_the_background, render
from bayes_ppo.report.summary import as_text, side_by_side_blocks
from bayes_ppo.report.workbook import write_workbook
from bayes_ppo.results import Posterior, Result, wrap
from bayes_ppo.spec.options import Reading, as_option
from bayes_ppo.spec.toml import SpecFile, read_spec
from bayes_ppo.survey.candidates import find_candidates
from bayes_ppo.writing import replacing, write_csv, write_text

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _model(options: Namespace) -> tuple[bp.Model, SpecFile]:
    spec = read_spec(options.spec)
    data = options.data or spec.data
    if data is None:
        raise SpecError(f'{options.spec.name} names no data. Add data = "path", or use --data.')
    model = bp.Model(data, **spec.arguments)
    options.out.mkdir(parents=True, exist_ok=True)  # an unwritable folder fails before the fit
    return model, spec


def _write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _save_plot(figure: "Figure", path: Path) -> None:
    _write_bytes(path, render(figure, ["png"])()["png"])


def _add_agnostic(result: Result, out: Path, rows: bool, sampling: dict[str, Any]) -> Result:
    """Print and write the agnostic posterior of a PO or PPO fit. Return the result to quote."""
    spec = result._fitted.setup.spec
    if result._fitted.family.quotable:
        print("", as_text(side_by_side_blocks(result._fitted, None)), sep="\n", flush=True)
        return result
    if not spec.reported:
        print("\nThere is no agnostic estimate, because it needs the answers (reported =).")
        return result
    _say("Fitting the agnostic model.")
    shared = {key: sampling[key] for key in sampling if key not in ("tune", "target_accept")}
    agnostic = result.agnostic(**shared)
    both = as_text(side_by_side_blocks(agnostic._fitted, result._fitted))
    print("", agnostic, both, sep="\n\n", flush=True)
    write_csv(out / "agnostic_rates.csv", agnostic.rates())
    write_csv(out / "agnostic_coefficients.csv", agnostic.summary())
    agnostic.save(out / "agnostic.nc", rows=rows)
    return agnostic


def _survey_tables(model: bp.Model, groupings: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The survey's own figures, overall and by each grouping."""
    try:
        everyone = everyone_who_answered(model._setup)
    except DataError as error:  # as for a blank weight in a row that the model does not use
        _say(f"The survey's own figures are left out. {error}")
        return {}
    by_name = {"tabulation": None} | {f"tabulation_by_{by}": by for by in groupings}
    return {
        name: tabulate_among(everyone, model._setup, by, bins=None, ci_prob=0.95)
        for name, by in by_name.items()
    }


def _rate_tables(lead: Result, groupings: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The rates to quote, by each grouping."""
    if lead._fitted.method == "sml":
        return {}
    return {f"rates_by_{by}": lead.rates(by) for by in groupings}


def _write_tables(tables: dict[str, pd.DataFrame], out: Path) -> None:
    for name, table in tables.items():
        write_csv(out / (re.sub(r"[^\w-]", "_", name) + ".csv"), table)
    if tables:
        write_workbook(out / "tables.xlsx", tables)


def _write_results(
    result: Result, out: Path, rows: bool, brief: Options | None, word: bool = False
) -> None:
    write_csv(out / "coefficients.csv", result.summary())
    result.save(out / "fit.nc", rows=rows)
    plots = {"coefficients": result.plot()}
    if isinstance(result, Posterior):
        plots["chains"] = result.plot_chains()
    if result._fitted.method != "sml":
        write_csv(out / "rates.csv", result.rates())
        plots["predictive_check"] = result.predictive_check().plot()
    drawn = {name: render(figure, ["png"]) for name, figure in plots.items()}
    try:
        if brief is not None:
            paths = [out / "brief.html"]
            if word:
                paths.append(out / "brief.docx")
            result._write_brief(paths, brief, out / "figures", progressbar=True)
    finally:
        for name, files in drawn.items():
            _write_bytes(out / f"{name}.png", files()["png"])
    _say(f"The results are in {out}.")


def _read_option(text: str) -> tuple[str, Any]:
    """The key and the value of one --read."""
    key, equals, value = text.partition("=")
    error = SpecError(f"--read takes an option and its value, such as header=3, not {text!r}.")
    if not equals:
        raise error
    if key == "blanks":
        return key, [word for word in value.split(",") if word]
    if key not in ("header", "skip"):
        return key, value
    try:
        return key, int(value) if key == "header" else [int(part) for part in value.split(",")]
    except ValueError:
        raise error from None


def init(options: Namespace) -> None:
    """List a file's likely columns, and write a specification to finish."""
    if options.out.exists():
        raise SpecError(f"{options.out} exists already. Remove it, or choose another --out.")
    read = dict(map(_read_option, options.read))
    found = find_candidates(Source(options.data, as_option(Reading, read, "read")))
    print(starter.listing(found, options.data.name))
    data = options.data.expanduser().resolve()
    folder = options.out.resolve().parent
    path = data.relative_to(folder) if data.is_relative_to(folder) else data
    write_text(options.out, starter.specification(found, path.as_posix(), read))
    _say(
        f"\nNothing has been chosen for you. Finish {options.out}, then run: bayes-ppo fit "
        f"{options.out}"
    )


@in_the_background()
def fit(options: Namespace) -> None:
    """Fit a specification."""
    model, spec = _model(options)
    brief = Options(**spec.brief)
    has_brief = not options.no_brief and options.method != "sml"
    brief.check(model._setup)  # a wrong column fails before the fit
    if options.word and not has_brief:
        raise SpecError("--word needs a brief, which --no-brief and --method sml leave out.")
    write_csv(options.out / "codebook.csv", model.codebook())
    tables = _survey_tables(model, brief.by)
    _say(f"Fitting {model.nobs:,} rows by {options.method.upper()}.")
    result: Result
    if options.method == "nuts":
        result = model.sample(random_seed=options.seed, **spec.sampling)
    else:
        point_fits: dict[str, Callable[[], Result]] = {
            "mle": model.fit_mle,
            "map": model.fit_map,
            "sml": model.fit_semiparametric,
        }
        result = point_fits[options.method]()
    print(result, flush=True)
    sampling = spec.sampling | {"random_seed": options.seed}
    with_rows = not options.no_rows
    lead = _add_agnostic(result, options.out, with_rows, sampling)
    _write_tables(tables | _rate_tables(lead, brief.by), options.out)
    _write_results(result, options.out, with_rows, brief if has_brief else None, options.word)


def _as_read(cell: object) -> str:
    """An identifier as text. Many formats store a whole number as a float."""
    return "" if pd.isna(cell) else str(plain_number(cell) if isinstance(cell, float) else cell)


def plan(options: Namespace) -> None:
    """Plan an audit, and list the respondents to check."""
    model = _model(options)[0]
    rows = model._setup.rows
    assert rows.source is not None
    raw = rows.source.table(options.id or rows.source.stored([model._setup.spec.check.column]))
    repeated = int(raw.frame.iloc[rows.positions].duplicated(keep=False).sum())
    if options.id and repeated:
        _say(
            f"Warning: --id does not tell the respondents apart, since {repeated:,} share theirs "
            "with another. Repeat --id for each part of it, such as cluster, household and line."
        )
    planned = model.plan_audit(options.half_width, size=options.size, random_seed=options.seed)
    print(planned)
    lists = {"audit_rows.csv": planned.rows}
    if len(planned.probabilities) > len(planned.rows):
        lists["audit_probabilities.csv"] = planned.probabilities.to_frame()
    for name, table in lists.items():
        named = raw.frame.loc[table.index].map(_as_read).join(table) if options.id else table
        write_csv(options.out / name, named.rename_axis(f"{raw.row_word}_in_file"))
    write_csv(options.out / "audit_precision.csv", planned.table)
    _save_plot(planned.plot(), options.out / "audit_precision.png")
    _say(f"The respondents to check are in {options.out / 'audit_rows.csv'}.")


@in_the_background()
def demo(options: Namespace) -> None:
    """Fit the synthetic health-insurance survey."""
    survey = bp.simulate_ghana(random_seed=2008)
    write_csv(options.out / "synthetic_survey.csv", survey.data, index=False)
    _say("Fitting a synthetic health-insurance survey.")
    # The agnostic model's logit needs the square to follow these answers.
    model = survey.model(reporting=survey.arguments["reporting"] + " + I(interview_minutes**2)")
    posterior = model.sample(random_seed=1)
    naive = wrap(COPULA.maximise(rival_setup(model._setup, "reported"), "mle"))

    def estimates(result: Result) -> pd.DataFrame:
        return pd.concat([result.rates().iloc[:1], result.summary().loc["participation"]])

    table = estimates(posterior)[["estimate", "lower", "upper"]].rename(
        columns={"estimate": "corrected"}
    )
    table.insert(0, "truth", pd.concat([survey.rates, survey.truth["participation"]]))
    table.insert(1, "naive", estimates(naive)["estimate"])
    heading = (
        "The data are synthetic, so the truth is known. The naive probit takes the answers "
        "at face value."
    )
    print(posterior, as_text([heading, table]), sep="\n\n", flush=True)
    _add_agnostic(posterior, options.out, rows=True, sampling={})
    print(f"\nThe true share in this synthetic population is {survey.rates['prevalence']:.3f}.")
    brief = Options(
        title="Who has health insurance? (synthetic data)",
        by=["education"],
        subject="have health insurance",
        people="women",
    )
    _write_results(posterior, options.out, rows=True, brief=brief)


def compare(options: Namespace) -> None:
    """Fit the six estimators."""
    comparison = bp.compare(_model(options)[0])
    print(comparison)
    for name, result in comparison.fits.items():
        for problem in result.problems:
            print(as_text([f"{name}: {problem}"]))
    write_csv(options.out / "comparison.csv", comparison.summary())
    for ending in ("tex", "docx", "html", "md", "xlsx"):
        comparison.table().save(options.out / f"comparison.{ending}")
    _save_plot(comparison.plot(), options.out / "comparison.png")
    if options.bias:
        bias = bp.naive_bias(list(comparison.fits.values())[-1])
        print(f"\n{bias}")
        write_csv(options.out / "bias.csv", bias.table)
    _say(f"The results are in {options.out}.")


def simulate(options: Namespace) -> None:
    """Write a synthetic survey, and its true values beside it."""
    names = ("n", "false_negative_rate", "false_positive_rate", "rho", "copula")
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    extra = given.keys() - {"n"}
    if options.design == "ghana" and extra:
        raise SpecError(f"--{min(extra).replace('_', '-')} applies to the paper's design only.")
    if options.out.suffix.lower() != ".csv":
        raise SpecError(f"--out must be a .csv file, not {options.out}.")
    if options.design == "paper":
        survey = bp.simulate(random_seed=options.seed, **given)
    else:
        survey = bp.simulate_ghana(random_seed=options.seed, **given)
    truth = (
        pd.concat([survey.truth, pd.concat({"rates": survey.rates})])
        .rename_axis(["equation", "term"])
        .to_frame()
    )
    write_csv(options.out, survey.data, index=False)
    write_csv(options.out.with_name(f"{options.out.stem}_truth.csv"), truth)
    print(as_text([f"Wrote {len(survey.data):,} synthetic rows to {options.out}.", truth]))


def _dask_client(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise SpecError(
            '--scheduler needs Dask. Install the extra: pip install ".[dask]".'
        ) from None
    try:
        return Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise SpecError(
            f"No Dask scheduler answered at {address} ({error}). Check the address."
        ) from None


def replicate(options: Namespace) -> None:
    """Run the Monte Carlo study."""
    sizes = {"replications": 8, "n": 2000} if options.quick else {"replications": 250, "n": 5000}
    sizes |= {name: getattr(options, name) for name in sizes if getattr(options, name) is not None}
    checkpoint = options.out / f"checkpoint-n{sizes['n']}-seed{options.seed}.jsonl"
    with _dask_client(options.scheduler) if options.scheduler else nullcontext() as client:
        study = bp.replicate(
            options.tables,
            replications=sizes["replications"],
            n=sizes["n"],
            random_seed=options.seed,
            workers=options.workers,
            executor=client,
            checkpoint=checkpoint,
        )
    print(
        f"{sizes['replications']} replications of {sizes['n']:,} rows (the paper has 250 of "
        f"5,000).\n\n{study}"
    )
    for number, table in study.tables.items():
        write_csv(options.out / f"table_{number}.csv", table)
    write_csv(options.out / "estimates.csv", study.estimates, index=False)
    _say(f"The results are in {options.out}.")
