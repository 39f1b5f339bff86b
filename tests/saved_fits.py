"""One small fit of each kind, and the tables that it must give again after it is saved.

Before a change to the file format, save the present one's files with

    python tests/saved_fits.py tests/data/format_N
"""

import json
import sys
import warnings
from pathlib import Path

from seeds import unshifted
from surveys import audited, fully_audited, model, survey

import bayes_ppo as bp

SHORT = {"draws": 40, "chains": 2, "random_seed": 1, "progressbar": False}
LONGER = SHORT | {"draws": 250}
with unshifted():
    DATA = survey(400, groups=8)
    CARDS = survey(400, proof=0.7, groups=8)
CLUSTERS = bp.Design("weight", "district")
CARD = bp.Validation("card", proof="card")
AUDIT = bp.Validation("card", proof="record", audit="record", audit_probability="drawn_with")


def agnostic(data=DATA, **changes):
    return model(data, likelihood="agnostic", **changes)


def with_a_suspect_code():
    years = (8 + 2 * DATA.x).round().where(DATA.index % 40 > 0, 99)
    return model(DATA.assign(years=years), participation="u + years")


MAKERS = {
    "ppo_mle": lambda: model(DATA, design=CLUSTERS).fit_mle(),
    "ppo_map": lambda: model(DATA, false_positives="1", known=bp.Known((0.5, 0.03))).fit_map(),
    "ppo_nuts": lambda: model(DATA, design=bp.Design("weight")).sample(**SHORT),
    "ppo_suspect_code": lambda: with_a_suspect_code().fit_map(),
    "po_mle": lambda: model(DATA, likelihood="po", copula="amh").fit_mle(),
    "po_nuts": lambda: model(DATA, likelihood="po", groups="district").sample(**SHORT),
    "has": lambda: bp.fit_has(DATA, "x + u", "said"),
    "semiparametric": lambda: model(DATA).fit_semiparametric(),
    "comparison": lambda: bp.compare(model(DATA.head(250))),
    "agnostic_card": lambda: agnostic(CARDS, validated=CARD).sample(**SHORT),
    "agnostic_card_audit": lambda: agnostic(
        fully_audited(CARDS, 0.2, 0.4),
        validated=bp.Validation("card", proof="card", audit="record"),
    ).fit_map(),
    "agnostic_audit": lambda: agnostic(audited(DATA, 0.2 + 0.3 * DATA.d), validated=AUDIT).sample(
        **SHORT
    ),
    "agnostic_few_clusters": lambda: agnostic(design=CLUSTERS).sample(**SHORT),
    "agnostic_districts": lambda: agnostic(groups="district").sample(**SHORT),
    "agnostic_known": lambda: agnostic(known=bp.Known((0.55, 0.02))).sample(**LONGER),
    "agnostic_known_rate": lambda: agnostic(
        CARDS,
        validated=bp.Validation("card", proof_rate="beta(70, 30)"),
        known=bp.Known(false_negative_rate=(0.2, 0.03)),
    ).sample(**LONGER),
    "agnostic_design_audit": lambda: agnostic(
        audited(DATA, 0.2 + 0.3 * DATA.d), validated=AUDIT, design=CLUSTERS
    ).sample(**LONGER),
    "agnostic_weighted_districts": lambda: agnostic(
        audited(DATA, 0.4),
        validated=bp.Validation("card", proof="record", audit="record"),
        design=bp.Design("weight"),
        groups="district",
    ).sample(**LONGER),
}
WITHOUT_ROWS = ("ppo_nuts", "agnostic_card", "agnostic_districts", "agnostic_weighted_districts")

TABLES = {
    "summary": lambda fit: fit.summary(),
    "rates": lambda fit: fit.rates(),
    "subgroups": lambda fit: fit.rates("x", bins=2),
    "effects": lambda fit: fit.marginal_effects(),
    "predictions": lambda fit: fit.predict(DATA.head(4).assign(years=8)),
    "modes": lambda fit: fit.modes.select_dtypes("number"),
    "diagnostics": lambda fit: fit.diagnostics().to_frame(),
}


def tables_of(fit):
    """Every table that this kind of fit can give, as JSON data."""
    tables = {}
    for name, make in TABLES.items():
        if name == "diagnostics" and not isinstance(fit, bp.Posterior):
            continue
        if isinstance(fit, bp.Comparison) and name not in ("summary", "rates"):
            continue
        try:
            table = make(fit)
        except bp.SpecError:
            continue
        tables[name] = json.loads(table.to_json(orient="split", double_precision=12))
    return tables


def save_all(folder):
    """Write each fit, and beside it the tables and problems that it had when it was opened."""
    warnings.simplefilter("ignore", bp.ProblemWarning)
    for name, make in MAKERS.items():
        fit = make()
        paths = {folder / f"{name}.nc": True}
        if name in WITHOUT_ROWS:
            paths[folder / f"{name}_without_rows.nc"] = False
        for path, rows in paths.items():
            fit.save(path, rows=rows)
            loaded = bp.load(path)
            problems = [str(problem) for problem in getattr(loaded, "problems", ())]
            expected = {"tables": tables_of(loaded), "problems": problems}
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    save_all(Path(sys.argv[1]))
