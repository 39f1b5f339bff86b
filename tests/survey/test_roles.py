"""Each role that a column can have, against each thing that can be wrong with a column.

In every cell of the table the column is used rightly, or warned of, or refused. What is right is
worked out here with pandas. The data are synthetic.
"""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import audited, survey

import bayes_ppo as bp

TABLE = """
role       clean  code    far     word    mixed   spelt   y_and_t blank   odd_blank dates
answer     right  refused refused refused right   right   refused right   warned    refused
check      right  refused refused refused right   right   refused warned  warned    refused
covariate  right  warned  warned  refused warned  warned  right   right   warned    warned
weight     right  warned  warned  refused refused refused refused refused refused   right
chance     right  refused warned  refused refused refused refused refused refused   refused
by         right  warned  right   right   warned  warned  right   right   right     warned
subset     right  warned  right   refused warned  warned  right   right   warned    warned
recipe     right  warned  right   refused warned  warned  right   right   warned    warned
new_rows   right  warned  warned  refused refused refused refused warned  warned    warned
"""
HEADER, *LINES = (line.split() for line in TABLE.strip().splitlines())
CELLS = [
    (role, fault, verdict)
    for role, *verdicts in LINES
    for fault, verdict in zip(HEADER[1:], verdicts, strict=True)
]

DATA = audited(survey(1200), 0.4).assign(serial=range(1200))
RNG = np.random.default_rng(0)
DATA["amount"] = RNG.integers(20, 70, len(DATA))
DATA["weight"] = RNG.lognormal(0, 0.4, len(DATA)).round(3)
DATA["drawn_with"] = RNG.uniform(0.35, 0.45, len(DATA)).round(3)
OWN_COLUMNS = {"answer": "said", "check": "card", "weight": "weight", "chance": "drawn_with"}
CONDITIONS = {"mixed": "subject == 1", "spelt": "subject == 'yes'", "y_and_t": "subject == 'Y'"}
USUAL = {
    "participation": "x",
    "reporting": "1",
    "reported": "said",
    "validated": bp.Validation("card", proof="record"),
    "likelihood": "agnostic",
    "id": "serial",
}


def with_fault(clean, role, fault):
    """A column after something has gone wrong with it."""
    later_round = DATA.index >= 500
    one_row = DATA.index == DATA["record"].first_valid_index()
    words = (clean > 0.4).map({True: "yes", False: "no"})
    dates = pd.Timestamp("2020-11-01") + pd.to_timedelta(clean.rank(method="dense"), "D")
    return {
        "clean": clean,
        "code": clean.mask(DATA.index % 12 == 0, 999),  # and it is labelled "Missing"
        "far": clean.mask(one_row, clean / 1000 if role == "chance" else 1000 * clean + 234),
        "word": clean.astype(object).mask(DATA.index % 12 == 0, "see note"),
        "mixed": clean.astype(object).mask(later_round, words),
        "spelt": words.mask(later_round, words.str[0].str.upper()),
        "y_and_t": words.map({"yes": "Y", "no": "T"}),
        "blank": clean.mask(DATA.index % 60 == 0),
        "odd_blank": clean.mask((DATA.card == 0) & (DATA.index % 4 == 0)),
        "dates": dates.dt.strftime("%d%m%Y").astype(int),
    }[fault]


def written(values, fault, folder):
    data = DATA.assign(subject=values)
    if fault == "code":
        labels = {"subject": {999: "Missing"}}
        pyreadstat.write_dta(data, folder / "survey.dta", variable_value_labels=labels)
        return folder / "survey.dta"
    data.to_csv(folder / "survey.csv", index=False)
    return folder / "survey.csv"


def arguments_for(role, fault):
    condition = CONDITIONS.get(
        fault, "subject >= 15112020" if fault == "dates" else "subject >= 40"
    )
    audit = {"audit": "record", "audit_probability": "subject"}
    return (
        USUAL
        | {
            "answer": {"reported": "subject"},
            "check": {"validated": bp.Validation("subject", proof="record")},
            "covariate": {"participation": "subject"},
            "weight": {"design": bp.Design("subject")},
            "chance": {"validated": bp.Validation("card", proof="record", **audit)},
            "by": {},
            "subset": {"subset": condition},
            "recipe": {"participation": "made", "derive": {"made": condition}},
            "new_rows": {"participation": "subject"},
        }[role]
    )


def found_and_right(built, role, fault, path, clean, values):
    """What the package makes of the column in its role, and what pandas does."""
    rows = built._setup.rows
    has_value = values.notna()
    picked = clean == 1 if fault in CONDITIONS else pd.to_numeric(values, errors="coerce") >= 40
    if role == "answer":
        return rows.said_yes, DATA.said[has_value | (DATA.card == 1)]
    if role == "check":
        return rows.proved, clean
    if role == "covariate" and fault == "y_and_t":
        return rows.frame["subject"] == "Y", picked
    if role == "covariate":
        return rows.frame["subject"], clean[has_value]
    if role == "weight":
        return rows.sampling.weights, values / values.mean()
    if role == "chance":
        return rows.audit_chances, clean
    if role == "subset":
        return rows.ids, DATA.serial[picked]
    if role == "recipe":
        return rows.frame["made"], picked[has_value]
    if role == "by":
        counts = built.tabulate("subject", bins=0)["n"].xs("reported", level="share")
        return sorted(counts), sorted(DATA.said.groupby(values.astype(str), dropna=False).sum())
    fit = built.fit_map()
    return fit.predict(path)["estimate"], fit.predict()["estimate"]


@pytest.mark.slow
@pytest.mark.parametrize(("role", "fault", "verdict"), CELLS)
def test_each_fault_in_each_role(tmp_path, role, fault, verdict):
    clean = DATA[OWN_COLUMNS.get(role, "d" if fault in CONDITIONS else "amount")]
    values = with_fault(clean, role, fault)
    path = written(values, fault, tmp_path)
    fitted_data = DATA.assign(subject=clean) if role == "new_rows" else path

    def use():
        built = bp.Model(fitted_data, **arguments_for(role, fault))
        return built, found_and_right(built, role, fault, path, clean, values)

    if verdict == "refused":
        with pytest.raises((bp.DataError, bp.SpecError), match="subject"):
            use()
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        built, (found, right) = use()
    complaints = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    complaints += [problem.message for problem in built._setup.account.problems]
    if verdict == "warned":
        assert any("subject" in text or "made" in text for text in complaints), complaints
    else:
        assert not [text for text in complaints if not text.startswith("[misfit]")]
        np.testing.assert_allclose(np.asarray(found, float), np.asarray(right, float), rtol=1e-9)
