"""From `Chapter`'s arguments to the rounds that they describe, and each round's indicators."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import TypedDict, cast

from bayes_ppo.errors import DataError, SpecError, listing, suggestion
from bayes_ppo.spec.arguments import make_spec
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import refuse_unknown_keys, require_text, value_list

FILE_KEYS = ("data", "audit_list")
MODEL_KEYS = [*FILE_KEYS, *(field.name for field in fields(Spec))]
SAMPLING_KEYS = ["draws", "tune", "chains", "target_accept"]
SOLE_INDICATOR = "takes_part"  # its name, where none is listed
_ROUND_KEYS = [*MODEL_KEYS, "indicators", "by", "sampling"]
_COMPOSITE_KEYS = ["when", "among", "label"]


class Sampling(TypedDict, total=False):
    """A round's own settings for the sampler, which checks them."""

    draws: int
    tune: int
    chains: int
    target_accept: float


@dataclass(frozen=True)
class Item:
    """An indicator that the survey asked about.

    Attributes
    ----------
    needs
        The items without which nobody has this one.
    has_formula
        Whether the user gave one. If not, that of `spec` is a constant, which serves only tables.
    """

    label: str
    data: object
    audit_list: object
    spec: Spec
    needs: tuple[str, ...]
    has_formula: bool


@dataclass(frozen=True)
class Composite:
    """An indicator that is made of items: the share for whom `when` holds, `among` some."""

    label: str
    when: str
    among: str | None


@dataclass(frozen=True)
class RoundSpec:
    """One survey. `name` is blank if it is the only one.

    Attributes
    ----------
    indicators
        In the user's order.
    items
        Those that were asked about, each after all that it needs.
    """

    name: str
    indicators: dict[str, Item | Composite]
    items: dict[str, Item]
    by: tuple[str, ...]
    sampling: Sampling

    def needed_by(self, name: str) -> list[str]:
        """The items that one needs, directly or not."""
        direct = self.items[name].needs
        indirect = [each for earlier in direct for each in self.needed_by(earlier)]
        return list(dict.fromkeys([*direct, *indirect]))


@contextmanager
def naming(kind: str, name: str) -> Iterator[None]:
    """Say which round or indicator an error is about."""
    try:
        yield
    except (DataError, SpecError) as error:
        if name in ("", SOLE_INDICATOR):
            raise
        raise type(error)(f"In the {kind} {name}: {error}") from None


def _tables(argument: str, value: object) -> dict[str, dict[str, object]]:
    """Some tables by their names, which may have been given as numbers."""
    if value is None:
        return {}
    tables = dict(value) if isinstance(value, Mapping) else {}
    if not tables or not all(isinstance(table, Mapping) for table in tables.values()):
        raise SpecError(f"{argument} must give each one a name and a table, as [{argument}.name].")
    return {require_text(f"A name of {argument}", str(name)): dict(tables[name]) for name in tables}


def _composite(label: str, table: dict[str, object]) -> Composite:
    others = [key for key in table if key not in _COMPOSITE_KEYS]
    if others:
        raise SpecError(
            f"With when, it is made of other indicators, so it takes no {listing(others)}. Give "
            "that to those."
        )
    example = 'a condition such as "bcg and dpt3"'
    among = require_text("among", table["among"], example) if "among" in table else None
    return Composite(label, require_text("when", table["when"], example), among)


def _item(label: str, table: dict[str, object], shared: dict[str, object]) -> Item:
    if "among" in table:
        raise SpecError("among needs when. To choose the rows by their columns, use subset.")
    refuse_unknown_keys(table, [*MODEL_KEYS, "needs", *_COMPOSITE_KEYS], "its table")
    given = shared | table
    arguments = {key: given[key] for key in MODEL_KEYS if given.get(key) is not None}
    if "data" not in arguments:
        raise SpecError('It has no data. Add data = "path", or use --data.')
    if arguments.setdefault("likelihood", "agnostic") != "agnostic":
        raise SpecError(
            'Several indicators or rounds need likelihood="agnostic". Fit PO or PPO to one '
            "indicator at a time."
        )
    has_formula = "participation" in arguments
    arguments.setdefault("participation", "1")
    data = arguments.pop("data")
    audit_list = arguments.pop("audit_list", None)
    needs = tuple(map(str, value_list("needs", table.get("needs", ()))))
    return Item(label, data, audit_list, make_spec(**arguments), needs, has_formula)


def _indicator(name: str, table: dict[str, object], shared: dict[str, object]) -> Item | Composite:
    with naming("indicator", name):
        label = require_text("label", table.get("label", name.replace("_", " ")), "a few words")
        return _composite(label, table) if "when" in table else _item(label, table, shared)


def _in_order(items: dict[str, Item]) -> dict[str, Item]:
    for name, item in items.items():
        for earlier in item.needs:
            if earlier not in items:
                raise SpecError(
                    f"{name} needs {earlier!r}, which is no indicator that the survey asked about. "
                    f"{suggestion(earlier, items)}"
                )
    ordered: dict[str, Item] = {}

    def add(name: str, path: list[str]) -> None:
        if name in path:
            raise SpecError(f"{' needs '.join([*path, name])}. Let each need only an earlier one.")
        for earlier in items[name].needs:
            add(earlier, [*path, name])
        ordered[name] = items[name]

    for name in items:
        add(name, [])
    return ordered


def _merged(above: dict[str, object], own: dict[str, object]) -> dict[str, object]:
    """A round's keys for one indicator, in place of those above. It may change the kind."""
    changes_kind = "validated" in own if "when" in above else "when" in own
    if changes_kind:
        above = {key: above[key] for key in above.keys() & {"label"}}
    return above | own


def _round(name: str, own: dict[str, object], above: dict[str, object]) -> RoundSpec:
    refuse_unknown_keys(own, _ROUND_KEYS, "its table")
    tables = _tables("indicators", above.get("indicators"))
    for key, table in _tables("indicators", own.get("indicators")).items():
        tables[key] = _merged(tables.get(key, {}), table)
    given = above | own
    shared = {key: given[key] for key in MODEL_KEYS if key in given}
    tables = tables or {SOLE_INDICATOR: {}}
    indicators = {key: _indicator(key, table, shared) for key, table in tables.items()}
    items = {key: each for key, each in indicators.items() if isinstance(each, Item)}
    for key in own.keys() & set(MODEL_KEYS):
        if all(key in tables[item] for item in items):
            raise SpecError(
                f"Every indicator has its own {key}, so the round's would not be used. Give it "
                "under the round's indicators."
            )
    sampling = given.get("sampling", {})
    if not isinstance(sampling, Mapping):
        raise SpecError("sampling must be a table, such as sampling={'draws': 500}.")
    refuse_unknown_keys(sampling, SAMPLING_KEYS, "sampling")
    by = tuple(require_text("by", each) for each in value_list("by", given.get("by", ())))
    return RoundSpec(
        name, indicators, _in_order(items), tuple(dict.fromkeys(by)), cast(Sampling, dict(sampling))
    )


def round_specs(arguments: dict[str, object], rounds: object) -> list[RoundSpec]:
    """Every round, in the user's order. Each key of one takes the place of that in `arguments`."""
    refuse_unknown_keys(arguments, [*MODEL_KEYS, "indicators", "by"], "the chapter")
    if arguments.get("audit_list") is not None and len(_tables("rounds", rounds)) > 1:
        raise SpecError("An audit is of one survey. Give audit_list under its round.")
    specs = []
    for name, own in (_tables("rounds", rounds) or {"": {}}).items():
        with naming("round", name):
            specs.append(_round(name, own, arguments))
    return specs
