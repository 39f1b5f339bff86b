"""The ``bayes-ppo`` command's arguments. The work, and its slow imports, are in `commands`."""

import argparse
import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from bayes_ppo import __version__
from bayes_ppo.copulas import COPULAS
from bayes_ppo.errors import DataError, ProblemWarning, SpecError
from bayes_ppo.report.remedies import in_toml


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("must be a whole number of at least 0")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "bayes-ppo",
        description=(
            "Estimate true participation from surveys that check the yeses but not the noes."
        ),
    )
    parser.add_argument("--version", action="version", version=f"bayes-ppo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, out: str | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if out is None:
            sub.add_argument(
                "--out",
                type=Path,
                default=Path(f"bayes-ppo-{name}"),
                metavar="DIR",
                help="folder for the results (default: %(default)s)",
            )
        else:
            sub.add_argument(
                "--out",
                type=Path,
                default=Path(out),
                metavar="FILE",
                help="CSV file to write (default: %(default)s)",
            )
        return sub

    command(
        "demo", "fit a synthetic health-insurance survey, and show the truth beside the estimates"
    )

    summary = "look through a data file, and write a specification to finish"
    init = commands.add_parser("init", help=summary, description=summary, allow_abbrev=False)
    init.add_argument("data", type=Path, metavar="DATA")
    init.add_argument(
        "--out",
        type=Path,
        default=Path("spec.toml"),
        metavar="SPEC.toml",
        help="default: %(default)s",
    )
    init.add_argument(
        "--read",
        action="append",
        default=[],
        metavar="OPTION=VALUE",
        help="an option of [read], such as sheet=Women or skip=2,3",
    )

    tabulate = command("tabulate", "write the survey's own tables, with no model")
    fit = command("fit", "fit a specification file, and write tables, plots and a policy brief")
    compare = command("compare", "fit the paper's six estimators side by side")
    plan = command("plan", "plan an audit: how many respondents to check, and which")
    for sub in (tabulate, fit, compare, plan):
        sub.add_argument("spec", type=Path, metavar="SPEC.toml")
        sub.add_argument(
            "--data", type=Path, metavar="FILE", help="use this file instead of the specification's"
        )
    fit.add_argument(
        "--method",
        choices=("nuts", "map", "mle", "sml"),
        default="nuts",
        help="sml is semiparametric (default: nuts)",
    )
    fit.add_argument(
        "--seed",
        type=_seed,
        metavar="N",
        help="the sampler's seed; other methods give the same result without one",
    )
    fit.add_argument("--no-rows", action="store_true", help="keep respondents' rows out of fit.nc")
    fit.add_argument(
        "--no-brief", action="store_true", help="skip the brief, and the refits that it needs"
    )
    fit.add_argument("--word", action="store_true", help="write the brief for Word as well")
    fit.add_argument("--full", action="store_true", help="print every table, and every problem")
    goal = plan.add_mutually_exclusive_group(required=True)
    goal.add_argument(
        "--half-width",
        type=float,
        metavar="SHARE",
        help="of the 95%% interval for prevalence, such as 0.04",
    )
    goal.add_argument("--size", type=int, metavar="N", help="the number of respondents to check")
    plan.add_argument("--seed", type=_seed, metavar="N", help="for the draw of respondents")
    plan.add_argument(
        "--id",
        metavar="COLUMN",
        action="append",
        help="a column that names the respondents, to list with them; repeat it for several",
    )
    compare.add_argument(
        "--bias",
        action="store_true",
        help="add the naive estimators' asymptotic bias (Theorems 1 and 2)",
    )

    simulate = command(
        "simulate", "write a synthetic survey, and print the truth behind it", "synthetic.csv"
    )
    simulate.add_argument("--design", choices=("paper", "ghana"), default="paper")
    simulate.add_argument("--n", type=int, help="rows (default: 5000, or 3187 for ghana)")
    simulate.add_argument("--false-negative-rate", type=float, metavar="RATE", help="default: 0.1")
    simulate.add_argument(
        "--false-positive-rate",
        type=float,
        metavar="RATE",
        help="gives each true status its own threshold",
    )
    simulate.add_argument("--rho", type=float, help="default: -0.8")
    simulate.add_argument("--copula", choices=COPULAS)
    simulate.add_argument("--seed", type=_seed, metavar="N")

    replicate = command(
        "replicate", "rebuild the paper's Monte Carlo tables; run it again to resume"
    )
    replicate.add_argument("--tables", type=int, nargs="+", choices=(1, 2, 4), default=(1, 2, 4))
    replicate.add_argument(
        "--quick", action="store_true", help="8 replications of 2000 rows, unless stated"
    )
    replicate.add_argument("--replications", type=int, metavar="R", help="default: 250")
    replicate.add_argument("--n", type=int, help="default: 5000")
    replicate.add_argument("--seed", type=_seed, default=2025, metavar="N")
    where = replicate.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="W", help="local processes (default: one for each core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    return parser


def _in_words(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return in_toml(str(error))


def _report(message: str, error: BaseException) -> None:
    print("bayes-ppo:", message, *getattr(error, "__notes__", ()), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives status 2, and Ctrl-C gives 130."""
    options = _parser().parse_args(arguments)
    # A label that the console cannot show must not end the run.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:  # the process is ours, and the collector would take a tenth of its time
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        from bayes_ppo import commands

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ProblemWarning)  # the summary prints them
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
            getattr(commands, options.command)(options)
    except (DataError, SpecError, OSError) as error:
        _report(f"error: {_in_words(error)}", error)
        return 2
    except MemoryError as error:
        advice = "Use fewer rows, terms or draws, or a larger computer."
        _report(f"error: there is not enough memory. {advice}", error)
        return 2
    except KeyboardInterrupt as error:
        _report("interrupted.", error)
        return 130
    return 0
