"""Turn restrictions that name variables into the rows that the engines check."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epimodels.errors import InputError, require_known, require_number, require_whole
from epimodels.macro.spec import by_name, names_in, require_flag
from inference.macro.narrative import Narrative
from inference.macro.restrictions import Restrictions

Blocks = Sequence[Mapping[str, Any]]

_SIGNS = {"positive": 1, "negative": -1, "zero": 0}
_KEYS = ("shock", *_SIGNS, "bounds", "relative_to", "horizons", "cumulative", "rule")
_LONG_RUN = "long-run"
_MAX_HORIZON = 200


class _Place(NamedTuple):
    """What a block restricts: a shock's equation (horizon None), or its response at a horizon."""

    horizon: int | str | None
    cumulative: bool = False

    def describe(self, variable: str) -> str:
        if self.horizon is None:
            return f"the rule's coefficient on {variable}"
        if self.horizon == _LONG_RUN:
            return f"the long-run cumulative response of {variable}"
        return (
            f"the {'cumulative ' * self.cumulative}response of {variable} at horizon {self.horizon}"
        )


class _Condition(NamedTuple):
    shock: str
    place: _Place
    weights: dict[str, float]  # by variable
    is_zero: bool
    text: str


class Identification(NamedTuple):
    shocks: list[str]
    rules: dict[str, str]  # by shock, the variable whose policy rule it disturbs
    restrictions: Restrictions
    signs: list[str]  # in words, in the order in which the engines report failures
    description: str
    impact_signs: dict[tuple[str, str], float]  # by shock and variable, where restricted
    narrative: Narrative = ()

    def obstacle(self, blame: np.ndarray) -> str:
        """Name the restrictions that most often stopped a rotation which nearly passed."""
        worst = [index for index in np.argsort(-blame)[:3] if blame[index] >= blame.max() / 20]
        return f"What blocks most: {'; '.join(self.signs[index] for index in worst)}."


def _places(block: Mapping[str, Any]) -> list[_Place]:
    if "rule" in block:
        if misplaced := {"horizons", "cumulative", "relative_to"} & set(block):
            raise InputError(
                f"A rule's coefficients have no {misplaced.pop()}. Use a second block."
            )
        return [_Place(None)]
    require_flag(cumulative := block.get("cumulative", False), "cumulative")
    horizons = block.get("horizons", [0])
    horizons = list(horizons) if isinstance(horizons, list | tuple | range) else [horizons]
    for horizon in horizons or [None]:
        if horizon != _LONG_RUN:
            require_whole(horizon, f'A horizon that is not "{_LONG_RUN}"', 0, _MAX_HORIZON)
    return [_Place(horizon, cumulative and horizon not in (0, _LONG_RUN)) for horizon in horizons]


def _limits(value: Any, variable: str) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"Give the bounds of {variable} as [lower, upper], not {value!r}.")
    low, high = (
        limit if limit in (-np.inf, np.inf) else require_number(limit, f"A bound of {variable}")
        for limit in value
    )
    if not low < high:
        raise InputError(f"The lower bound of {variable} must be below the upper, not {value!r}.")
    return low, high


def _signs_and_zeros(
    shock: str, block: Mapping[str, Any], variables: list[str]
) -> Iterator[_Condition]:
    # Solving a shock's equation for its policy variable reverses the other coefficients.
    direction = -1 if "rule" in block else 1
    rule = names_in([block["rule"]], "rule", variables) if "rule" in block else []
    for name in rule:
        yield _Condition(
            shock, _Place(None), {name: 1}, False, f"{shock} raises {name}, all else equal"
        )
    for key, sign in _SIGNS.items():
        for name in names_in(block.get(key, ()), key, variables):
            if name in rule:
                raise InputError(f"The rule for {name} has no coefficient on {name} itself.")
            for place in _places(block):
                text = f"for {shock}, {place.describe(name)} is {key}"
                yield _Condition(shock, place, {name: direction * sign or 1}, not sign, text)


def _bounds(
    shock: str, block: Mapping[str, Any], variables: list[str], known: list[_Condition]
) -> Iterator[_Condition]:
    """A bound on a ratio is linear once the sign of the denominator is known."""
    if not (bounds := by_name(block.get("bounds"), "bounds", variables)):
        return
    if (named := block.get("rule", block.get("relative_to"))) is None:
        raise InputError(
            "Bounds on responses are bounds on ratios. Name the denominator in relative_to."
        )
    (base,) = names_in([named], "relative_to", variables)
    if base in bounds:
        raise InputError(f"{base} cannot be bounded relative to itself.")
    direction = -1 if "rule" in block else 1
    for place in _places(block):
        signed = [
            condition
            for condition in known
            if condition[:2] == (shock, place)
            and base in condition.weights
            and not condition.is_zero
        ]
        if not signed:
            raise InputError(
                f"A ratio's denominator needs a sign. Restrict {place.describe(base)}."
            )
        sign = signed[0].weights[base]
        for name, limits in bounds.items():
            subject = place.describe(name) + ("" if "rule" in block else f" over that of {base}")
            for limit, side, word in zip(
                _limits(limits, name), (1, -1), ("above", "below"), strict=True
            ):
                if np.isfinite(limit):
                    weights = {name: side * sign * direction, base: -side * sign * limit}
                    yield _Condition(
                        shock, place, weights, False, f"for {shock}, {subject} is {word} {limit:g}"
                    )


def _describe(shock: str, block: Mapping[str, Any]) -> str:
    if "rule" in block:
        subject = f"Coefficients of the rule for {block['rule']}"
    else:
        places = _places(block)
        kind = "Cumulative responses" if block.get("cumulative") else "Responses"
        subject = (
            f"{kind} to '{shock}' at horizon {', '.join(str(place.horizon) for place in places)}"
        )
    over = f" over {block['relative_to']}" if "relative_to" in block else ""
    clauses = [
        f"{key} for {', '.join(names_in(block[key], key))}" for key in _SIGNS if key in block
    ]
    clauses += [
        f"{name}{over} from {low:g} to {high:g}"
        for name, (low, high) in block.get("bounds", {}).items()
    ]
    return f"{subject}: {'; '.join(clauses) or 'free'}."


def _distinct(conditions: list[_Condition]) -> list[_Condition]:
    """Drop repeats, and refuse two different signs for one quantity."""
    seen: dict[tuple, _Condition] = {}
    for condition in conditions:
        first = seen.setdefault((condition.shock, condition.place, *condition.weights), condition)
        if first[:4] != condition[:4]:
            raise InputError(
                f"Two restrictions contradict each other: {first.text}; {condition.text}."
            )
    return list(seen.values())


def _rows(
    conditions: list[_Condition], variables: list[str], horizon: int, long_run: bool
) -> np.ndarray:
    rows = np.zeros((len(conditions), horizon + 2 + long_run, len(variables)))
    for row, (_, (at, cumulative), weights, *_) in zip(rows, conditions, strict=True):
        last = at + 1 if isinstance(at, int) else 0 if at is None else horizon + 2
        row[1 if cumulative else last : last + 1] = [weights.get(name, 0) for name in variables]
    return rows.reshape(len(rows), rows.shape[1] * rows.shape[2])


def _require_room(
    shocks: list[str], restrictions: Restrictions, size: int, directed: Collection[str]
) -> None:
    if len(shocks) > size:
        raise InputError(f"{size} variables have only {size} shocks, and {len(shocks)} are named.")
    # A dependence among zeros shows at any reduced form, so an arbitrary one serves.
    arbitrary = np.random.default_rng(0).normal(size=(restrictions.signs[0].shape[1] + size, size))
    effects, directions = arbitrary[:-size], arbitrary[-size:]
    effects[:size] = np.linalg.inv(effects[size : 2 * size]).T
    earlier = np.zeros((0, size))
    for turn, index in enumerate(restrictions.order):
        zeros, room = restrictions.zeros[index], size - 1 - turn
        if len(zeros) > room:
            raise InputError(
                f"The shock {shocks[index]} has {len(zeros)} zero restrictions, and with {size} "
                f"variables and the other shocks' zeros there is room for {room}. Drop some."
            )
        basis, triangle = np.linalg.qr(np.vstack([earlier, zeros @ effects, directions[turn]]).T)
        earlier = np.vstack([earlier, basis[:, -1]])
        if np.abs(np.diag(triangle)).min() < 1e-9:
            raise InputError(
                f"A zero restriction of {shocks[index]} follows from the others. Drop it."
            )
        if not len(restrictions.signs[index]) and shocks[index] not in directed:
            raise InputError(
                f"The shock {shocks[index]} needs a sign restriction, to fix its direction."
            )


def require_blocks(blocks: Blocks, key: str) -> None:
    if not isinstance(blocks, list | tuple) or not all(
        isinstance(block, Mapping) for block in blocks
    ):
        raise InputError(f"{key} must be a list of tables. In TOML, start each with [[{key}]].")


def identify(
    blocks: Blocks, variables: list[str], directed: Collection[str] = ()
) -> Identification:
    """Read restriction blocks. The shocks in `directed` get their direction from elsewhere."""
    require_blocks(blocks, "restrictions")
    if len({"shock" in block for block in blocks}) > 1:
        raise InputError("Some restrictions name their shock and some do not. Name it in each.")
    named = []
    for block in blocks:
        require_known(block, _KEYS, "key in a restriction:")
        named.append((names_in([block.get("shock", "shock")], "shock")[0], block))
    plain = _distinct(
        [
            condition
            for shock, block in named
            for condition in _signs_and_zeros(shock, block, variables)
        ]
    )
    conditions = plain + [
        condition for shock, block in named for condition in _bounds(shock, block, variables, plain)
    ]
    rules: dict[str, str] = {}
    for shock, block in named:
        for name in names_in(block.get("rule", ()), "rule"):
            if rules.setdefault(shock, name) != name:
                raise InputError(
                    f"The shock {shock} has two rules, for {rules[shock]} and {name}. Keep one."
                )

    shocks = list(dict.fromkeys(shock for shock, _ in named))
    horizons = [condition.place.horizon for condition in conditions]
    extent = (
        max((horizon for horizon in horizons if isinstance(horizon, int)), default=0),
        _LONG_RUN in horizons,
    )
    signs, zeros = (
        [
            [
                condition
                for condition in conditions
                if condition.shock == shock and condition.is_zero == wanted
            ]
            for shock in shocks
        ]
        for wanted in (False, True)
    )
    restrictions = Restrictions(
        tuple(_rows(group, variables, *extent) for group in signs),
        tuple(_rows(group, variables, *extent) for group in zeros),
        *extent,
    )
    _require_room(shocks, restrictions, len(variables), names_in(set(directed), "shock"))
    on_impact = [condition for condition in plain if condition.place.horizon == 0]
    return Identification(
        shocks,
        rules,
        restrictions,
        [condition.text for group in signs for condition in group],
        " ".join(_describe(shock, block) for shock, block in named),
        {
            (condition.shock, name): 0 if condition.is_zero else sign
            for condition in on_impact
            for name, sign in condition.weights.items()
        },
    )


def impacts_in(
    impact: Any, shocks: list[str], variables: list[str]
) -> dict[str, tuple[str, float]]:
    """Return, by shock, the variable and the size of the impact that sets its scale."""
    impacts = {}
    for shock, sizes in by_name(impact, "impact", shocks).items():
        if len(sizes := by_name(sizes, f"impact.{shock}", variables)) != 1 or 0 in sizes.values():
            raise InputError(f"impact.{shock} takes one variable and a size other than 0.")
        ((name, size),) = sizes.items()
        impacts[shock] = name, require_number(size, f"The impact on {name}")
    return impacts
