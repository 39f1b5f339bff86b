"""One audit for all the items of a round."""

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Seed
from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.inference.nuts import make_seed
from bayes_ppo.planning import selection
from bayes_ppo.survey.audit_list import CHANCES
from bayes_ppo.survey.rounds import Round, findings_column, require_same_people
from bayes_ppo.survey.setup import Setup


def _respondents(setup: Setup) -> pd.DataFrame:
    """An item's rows by their place in the data, with their labels, design and doubt."""
    rows = setup.rows
    columns = {
        "weight": rows.sampling.weights * setup.mean_weight,
        "cluster": rows.sampling.clusters if setup.clustered else 0,
        "in_doubt": np.isin(rows.seen, [group.code for group in setup.spec.auditable]),
    }
    return pd.DataFrame(columns, rows.positions)


def plan_for_all(round: Round, size: int, random_seed: Seed) -> pd.DataFrame:
    """See `Chapter.plan_audit`."""
    setups = round.answered
    require_same_people(round.spec.items)
    if any(setup.spec.check.audit for setup in setups.values()):
        raise SpecError(
            "This round has an audit already. Plan a further one for one indicator at a time."
        )
    by_item = {name: _respondents(setup) for name, setup in setups.items()}
    in_doubt = pd.DataFrame({name: rows["in_doubt"] for name, rows in by_item.items()}).eq(True)
    in_doubt = in_doubt[in_doubt.any(axis=1)]
    if whole_number("size", size, 1) > len(in_doubt):
        raise SpecError(f"size is {size:,}, but only {len(in_doubt):,} are in doubt. Lower it.")

    everyone = pd.concat(by_item.values())
    places = np.flatnonzero(~everyone.index.duplicated())
    places = places[everyone.index[places].get_indexer(in_doubt.index)]
    candidates = everyone.iloc[places]
    doubt_counts = in_doubt.sum(axis=1).to_numpy(dtype=float)
    scores = selection.selection_scores(candidates["weight"].to_numpy(), doubt_counts)
    chances = selection.chances(scores, size)
    rng = np.random.default_rng(make_seed(random_seed))
    chosen = selection.draw(chances, candidates["cluster"].to_numpy(), rng)

    first, *others = (setup.rows.labels for setup in setups.values())
    columns = {
        CHANCES: chances[chosen],
        "in_doubt": [" ".join(in_doubt.columns[row]) for row in in_doubt.to_numpy()[chosen]],
    }
    findings = {findings_column(name): np.nan for name in round.spec.indicators if name in setups}
    return pd.DataFrame(columns | findings, first.append(others)[places[chosen]])
