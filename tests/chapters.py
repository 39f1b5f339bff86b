"""A synthetic vaccination survey, and the chapter that describes it."""

from several import synthetic_dhs

import bayes_ppo as bp

COLUMNS = {"bcg": "h2", "dpt1": "h3", "dpt2": "h5", "dpt3": "h7"}
NEEDS = {"dpt2": "dpt1", "dpt3": "dpt2"}
COMPOSITES = {
    "full": {"when": "bcg and dpt3"},
    "any": {"when": "bcg or dpt1"},
    "zero": {"when": "not dpt1"},
    "dropout": {"when": "not dpt3", "among": "dpt1"},
}
SHARED = {
    "participation": "C(v025) + v190",
    "design": bp.Design(weights="v005", cluster="v021", strata="v022"),
    "derive": {"has_card": "h1 == 1"},
    "id": ["v001", "v002"],
}


def dose(column, **changes):
    codes = {"proved": [1, 3], "not_proved": 2, "no": [0, 8], "proof": "card"}
    return {"column": column, **codes, "document": "has_card", **changes}


def indicators(check=lambda column: {}, **by_name):
    items = {name: {"validated": dose(each, **check(each))} for name, each in COLUMNS.items()}
    for name, needed in NEEDS.items():
        items[name]["needs"] = needed
    for name, changes in by_name.items():
        items[name] |= changes
    return items | COMPOSITES


def chapter(data=None, items=None, **changes):
    data = synthetic_dhs(600) if data is None else data
    return bp.Chapter(data, items or indicators(), **SHARED | changes)


def true_statuses(data):
    """Each indicator's truth, with NaN for those whom it is not a share of."""
    has = {name: data[f"true_{column}"] == 1 for name, column in COLUMNS.items()}
    made = {"full": has["bcg"] & has["dpt3"], "any": has["bcg"] | has["dpt1"], "zero": ~has["dpt1"]}
    dropout = (1.0 * ~has["dpt3"]).where(has["dpt1"])
    return {name: 1.0 * each for name, each in (has | made).items()} | {"dropout": dropout}


def weighted_mean(values, data):
    weights = data["v005"].where(values.notna())
    return (values * weights).sum() / weights.sum()


def everyone(table):
    return table[table["by"] == ""].set_index("indicator")
