"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import bayes_ppo as bp
from bayes_ppo import chapter_files
from bayes_ppo.errors import SpecError, digest, series
from bayes_ppo.estimands.outcome import checked_regressors
from bayes_ppo.families.copula.family import COPULA
from bayes_ppo.families.copula.rivals import rival_setup
from bayes_ppo.files.column import plain_number
from bayes_ppo.files.source import Source
from bayes_ppo.fit_files import SHARED_SAMPLING, FitFiles
from bayes_ppo.folders import one_run
from bayes_ppo.report import starter
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.rendering import in_the_background, render
from bayes_ppo.report.screen import for_terminal
from bayes_ppo.report.summary import as_text
from bayes_ppo.results import Result, wrap
from bayes_ppo.spec.options import Reading, as_option, value_list
from bayes_ppo.spec.toml import SpecFile, read_spec
from bayes_ppo.survey.audit_list import FINDINGS
from bayes_ppo.survey.candidates import find_candidates
from bayes_ppo.survey.outcome_formula import OutcomeFormula, setup_for
from bayes_ppo.survey.survey import SURVEY_ARGUMENTS
from bayes_ppo.writing import write_bytes, write_csv, write_text

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure


_OF_THE_TABLES = (*SURVEY_ARGUMENTS, "reported", "validated", "participation", "audit_list")
_OF_THE_WORKBOOK = {"source", "covers", "value_labels"}
_FILL_IN = (
    "The respondents to check are in {path}. Save a copy under another name, and fill in its "
    'findings as 1 or 0. Then add audit_list = "that file" to the specification, under its '
    "round if it has several."
)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _data(options: Namespace, spec: SpecFile) -> Path:
    data = options.data or spec.data
    if data is None:
        raise SpecError(f'{options.spec.name} names no data. Add data = "path", or use --data.')
    return data


def _model(options: Namespace, spec: SpecFile, **changes: object) -> bp.Model:
    if spec.is_chapter:
        raise SpecError(f"{options.command} takes one indicator, with no [indicators] or [rounds].")
    arguments: dict[str, Any] = spec.arguments | changes
    return bp.Model(_data(options, spec), **arguments)


def _chapter(options: Namespace, spec: SpecFile) -> bp.Chapter:
    """The specification's chapter. One of a single indicator needs only what its tables do."""
    if spec.is_chapter:
        chapter = bp.Chapter(options.data or spec.data, by=spec.brief["by"], **spec.arguments)
        used = [item.data for round in chapter._rounds for item in round.spec.items.values()]
        if options.data and options.data not in used:
            raise SpecError("Every round names its own data, so --data would not be used.")
        return chapter
    arguments = {key: value for key, value in spec.arguments.items() if key in _OF_THE_TABLES}
    return bp.Chapter(_data(options, spec), by=spec.brief["by"], **arguments)


def _save_plot(figure: "Figure", path: Path) -> None:
    write_bytes(path, render(figure, ["png"])()["png"])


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


def _fit_by(method: str, model: bp.Model, sampling: dict[str, Any]) -> Result:
    _say(f"Fitting {model.nobs:,} rows by {method.upper()}.")
    if method == "nuts":
        return model.sample(**sampling)
    point_fits: dict[str, Callable[[], Result]] = {
        "mle": model.fit_mle,
        "map": model.fit_map,
        "sml": model.fit_semiparametric,
    }
    return point_fits[method]()


def _say_if_unused(options: Namespace, model: bp.Model, spec: SpecFile) -> None:
    """A point fit uses no [sampling], except for any posterior that is sampled beside it."""
    if options.method == "nuts":
        return
    has_posterior = spec.regress or (not model._family.quotable and model._setup.spec.reported)
    unused = [key for key in spec.sampling if not (has_posterior and key in SHARED_SAMPLING)]
    if unused:
        _say(f"--method {options.method} does not use {series(unused, 'or')} under [sampling].")


def tabulate(options: Namespace) -> None:
    """Write the survey's own tables."""
    spec = read_spec(options.spec, has_model=False)
    chapter = _chapter(options, spec)
    words = Options(**{key: spec.brief[key] for key in spec.brief.keys() & _OF_THE_WORKBOOK})
    with one_run(options.out, "tabulate") as out:
        chapter_files.write_tables(chapter, words, out / "survey.csv", out / "survey.xlsx")
    print(for_terminal(chapter._blocks()))
    _say(f"The tables are in {options.out / 'survey.xlsx'}.")


def _fit_chapter(options: Namespace, spec: SpecFile) -> None:
    if options.method not in ("nuts", "map"):
        raise SpecError("Several indicators or rounds are fitted by --method nuts or map.")
    if spec.regress:
        raise SpecError("[regress] takes one indicator, with no [indicators] or [rounds].")
    if options.word and options.no_brief:
        raise SpecError("--word needs a brief, which --no-brief leaves out.")
    chapter = _chapter(options, spec)
    brief = Options(**spec.brief)
    chapter._layout(brief)  # a wrong option fails before the fits
    if options.method == "map" and spec.sampling:
        _say("--method map does not use [sampling].")
    with one_run(options.out, "fit") as out:
        if options.method == "map":
            chapter = chapter.fit_map()
        else:
            chapter = chapter.sample(**spec.sampling, random_seed=options.seed)
        chapter_files.write_fits(chapter, out, with_rows=not options.no_rows)
        chapter_files.write_estimates(chapter, out)
        chapter_files.write_tables(chapter, brief, out / "tabulation.csv", out / "tables.xlsx")
        of_fits = [for_terminal([f"{name}\n{fit}"]) for name, fit in chapter.fits.items()]
        full_text = "\n\n".join([for_terminal(chapter._blocks()), *of_fits])
        write_text(out / "full_results.txt", f"{full_text}\n")
        screen = for_terminal(chapter._blocks(most_problems=3))
        print(full_text if options.full else screen, flush=True)
        if not options.no_brief:
            names = ["brief.html", "brief.docx"] if options.word else ["brief.html"]
            chapter._write_brief([out / name for name in names], brief, out / "figures")
    guide = "tables.xlsx has the tables, and full_results.txt has every problem"
    print(as_text([f"\nThe results are in {options.out}: {guide}."]))


@in_the_background()
def fit(options: Namespace) -> None:
    """Fit a specification."""
    spec = read_spec(options.spec)
    if spec.is_chapter:
        _fit_chapter(options, spec)
        return
    model = _model(options, spec)
    brief = Options(**spec.brief)
    has_brief = not options.no_brief and options.method != "sml"
    brief.check(model._setup)  # a wrong column fails before the fit
    if options.word and not has_brief:
        raise SpecError("--word needs a brief, which --no-brief and --method sml leave out.")
    if spec.regress:  # so does a wrong regression
        asked = OutcomeFormula.parse(spec.regress["formula"], spec.regress.get("instrument"))
        checked_regressors(
            setup_for(model._setup, asked), asked, spec.regress.get("link", "identity")
        )
    _say_if_unused(options, model, spec)
    sampling = spec.sampling | {"random_seed": options.seed}
    with one_run(options.out, "fit") as out:
        files = FitFiles(out, with_rows=not options.no_rows)
        files.add_survey(model, brief.by)
        files.add_fit(_fit_by(options.method, model, sampling))
        files.add_agnostic(sampling)
        if spec.regress:
            files.add_regression(model, spec.regress, sampling)
        files.add_tables(brief.by)
        print(files.full_text() if options.full else files.one_screen(), flush=True)
        files.add_plots(brief if has_brief else None, options.word)
    print(f"\n{files.guide(options.out)}")


def _as_read(cell: object) -> str:
    """An identifier as text. Many formats store a whole number as a float."""
    return "" if pd.isna(cell) else str(plain_number(cell) if isinstance(cell, float) else cell)


def _plan_for_chapter(options: Namespace, spec: SpecFile) -> None:
    if options.size is None or options.id:
        raise SpecError(
            "One audit for several indicators takes --size, and its identifiers from the "
            "specification's id. For --half-width or --id, plan one indicator at a time."
        )
    listed = _chapter(options, spec).plan_audit(options.size, random_seed=options.seed)
    with one_run(options.out, "plan") as out:
        write_csv(out / "audit_rows.csv", listed)
    print(as_text([_FILL_IN.format(path=options.out / "audit_rows.csv")]))


def plan(options: Namespace) -> None:
    """Plan an audit, and list the respondents to check."""
    spec = read_spec(options.spec)
    if spec.is_chapter:
        _plan_for_chapter(options, spec)
        return
    model = _model(options, spec, id=None)  # they are listed by their place in the file as well
    id_columns = options.id or list(map(str, value_list("id", spec.arguments.get("id", ()))))
    rows = model._setup.rows
    assert rows.survey is not None
    check = rows.survey.recipes.stored([model._setup.spec.check.column])
    raw = rows.survey.source.table(id_columns or check)
    repeated = int(raw.frame.iloc[rows.positions].duplicated(keep=False).sum())
    if id_columns and repeated:
        _say(
            f"Warning: --id does not tell the respondents apart, since {repeated:,} share theirs "
            "with another. Repeat --id for each part of it, such as cluster, household and line."
        )
    with one_run(options.out, "plan") as out:
        planned = model.plan_audit(options.half_width, size=options.size, random_seed=options.seed)
        print(planned)
        lists = {"audit_rows.csv": planned.rows.assign(**{FINDINGS: ""})}
        if len(planned.probabilities) > len(planned.rows):
            lists["audit_probabilities.csv"] = planned.probabilities.to_frame()
        for name, table in lists.items():
            named = raw.frame.loc[table.index].map(_as_read).join(table) if id_columns else table
            write_csv(out / name, named)
        write_csv(out / "audit_precision.csv", planned.table)
        _save_plot(planned.plot(), out / "audit_precision.png")
    _say(as_text([_FILL_IN.format(path=options.out / "audit_rows.csv")]))


def _beside_the_truth(survey: bp.Simulation, model: bp.Model, posterior: Result) -> str:
    naive = wrap(COPULA.maximise(rival_setup(model._setup, "reported"), "mle"))

    def estimates(result: Result) -> pd.DataFrame:
        return pd.concat([result.rates().iloc[:1], result.summary().loc["participation"]])

    table = estimates(posterior)[["estimate", "lower", "upper"]].rename(
        columns={"estimate": "corrected"}
    )
    table.insert(0, "truth", pd.concat([survey.rates, survey.truth["participation"]]))
    table.insert(1, "naive", estimates(naive)["estimate"])
    heading = (
        "The data are synthetic, so the truth is known. The naive probit takes the answers at face "
        "value, and the paper's model corrects them."
    )
    return as_text([heading, table])


@in_the_background()
def demo(options: Namespace) -> None:
    """Fit the synthetic health-insurance survey."""
    survey = bp.simulate_ghana(random_seed=2008)
    # The agnostic model's logit needs the square to follow these answers.
    model = survey.model(reporting=survey.arguments["reporting"] + " + I(interview_minutes**2)")
    brief = Options(
        title="Who has health insurance? (synthetic data)",
        by=["education"],
        subject="have health insurance",
        people="women",
    )
    write_csv(options.out / "synthetic_survey.csv", survey.data, index=False)
    with one_run(options.out, "fit") as out:
        files = FitFiles(out, with_rows=True)
        files.add_survey(model, brief.by)
        _say("Fitting a synthetic health-insurance survey.")
        posterior = model.sample(random_seed=1)
        files.add_fit(posterior)
        files.add_agnostic({})
        files.add_tables(brief.by)
        truth = _beside_the_truth(survey, model, posterior)
        print(files.one_screen(), truth, sep="\n\n", flush=True)
        files.add_plots(brief, word=False)
    print(f"\n{files.guide(options.out)}")


def compare(options: Namespace) -> None:
    """Fit the six estimators."""
    model = _model(options, read_spec(options.spec))
    with one_run(options.out, "compare") as out:
        comparison = bp.compare(model)
        print(comparison)
        problems = digest({name: result.problems for name, result in comparison.fits.items()})
        print(for_terminal(["\n".join(problems)]))
        write_csv(out / "comparison.csv", comparison.summary())
        for ending in ("tex", "docx", "html", "md", "xlsx"):
            comparison.table().save(out / f"comparison.{ending}")
        _save_plot(comparison.plot(), out / "comparison.png")
        if options.bias:
            bias = bp.naive_bias(list(comparison.fits.values())[-1])
            print(f"\n{bias}")
            write_csv(out / "bias.csv", bias.table)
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
    with one_run(options.out, "replicate") as out:
        for number, table in study.tables.items():
            write_csv(out / f"table_{number}.csv", table)
        write_csv(out / "estimates.csv", study.estimates, index=False)
    _say(f"The results are in {options.out}.")
