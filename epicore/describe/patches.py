"""From a model of one patch to a model of many."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from .arguments import chosen_states
from .elements import Event, Flow
from .errors import ModelError
from .expressions import as_expression, initial_symbol
from .mixing import with_contacts_marked
from .model import Model
from .names import find, listed, symbol

Route = tuple[int, int]
_MOST_PATCHES = 1000


def patches(
    model: Model,
    count: int,
    *,
    migration: Mapping[Any, Any] | None = None,
    network: str | Iterable[Route] = "complete",
    mixing: Any = None,
    local: Iterable[Any] | Mapping[Any, Any] = (),
    values: Mapping[Any, Any] | None = None,
) -> Model:
    """Copy a model into patches 1 to `count`, in which `S` becomes `S_1`, `S_2` and so on.

    In a formula, `{i}` and `{j}` stand for the two patches of a route and `{ij}` for both:
    `"m"` is one rate for all routes, and `"m_{ij}"` is m_12, m_21, ... (m_1_2 from ten patches on).

    Parameters
    ----------
    migration : mapping, optional
        For each state that travels, the rate per head from patch i to patch j: a number, a
        formula, or a matrix with a row for each i. States that are left out stay at home. A key
        may list several states, as in `"S E R"`.
    network : "complete", "ring", "line", "star" or list of (i, j), optional
        The routes to which a number or a formula applies. A pair is one direction.
    mixing : matrix, optional
        Weights c_ij. Where patch i is infected by I_i, it is infected by the sum of c_ij I_j
        instead, as in beta S_i (sum of c_ij I_j)/N_i. To meet the prevalence I_j/N_j, put
        N_{i}/N_{j} into the weights.
    local : list of names, or mapping, optional
        The parameters that differ by patch. A mapping gives each a value for every patch, and may
        also hold initial values such as `"I(0)"`.
    values : mapping, optional
        Values or formulas for the new names. A name with `{i}` or `{ij}` stands for all of them.

    Examples
    --------
    >>> two = ec.patches(ec.models.load("sir"), 2, migration={"S R": "m"}, local=["beta"])
    >>> two.equations["S_1"]
    -I_1*S_1*beta_1/N - S_1*m + S_2*m
    """
    if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_PATCHES:
        raise ModelError(f"The number of patches must be a whole number from 1 to {_MOST_PATCHES}.")
    layout, routes = _Layout(model, int(count), local), _routes(network, int(count))
    found: dict[str, Any] = defaultdict(dict, flows=[], events=[])
    flows, equations, new_infections = model.flows, model.equations, model.new_infections
    if mixing is not None:
        flows, equations, new_infections, marks = with_contacts_marked(model)
        layout.mix(marks, layout.table(mixing, [], "mixing"))
    flowing = {end for flow in flows for end in (flow.source, flow.target)}
    for i in layout.numbers:
        own = layout.renamed[i]
        found["flows"] += [
            Flow(own.get(f.source), own.get(f.target), f.rate.xreplace(own), f.until_empty)
            for f in flows
        ]
        found["equations"] |= layout.copied(
            {s: x for s, x in equations.items() if s not in flowing}, i
        )
        found["new_infections"] |= layout.copied(new_infections, i)
        found["definitions"] |= layout.copied(model.definitions, i)
        found["values"] |= layout.copied(model.values, i)
        found["initial"] |= layout.copied(model._starts, i)
        found["ranges"] |= {own.get(name, name): ends for name, ends in model.ranges.items()}
        found["descriptions"] |= {
            own.get(s, s): layout.description(s, i) for s in model.descriptions
        }
        found["events"] += [e for e in layout.events(i) if i == 1 or e not in model.events]
    _add_migration(found, layout, migration or {}, routes)
    for name, value in layout.given(local, values or {}, routes).items():
        found["definitions"].pop(name, None)
        found["initial" if name in found["initial"] else "values"][name] = value
    built = Model(
        **found,
        **{key: layout.every(getattr(model, key)) for key in ("states", "infected", "floors")},
        title=f"{model.title}, in {count} patches" if model.title else "",
        time_unit=model.time_unit,
    )
    layout.refuse_unused(built, values or {})
    return built


def _routes(network: Any, count: int) -> list[Route]:
    neighbours = [(i, i + 1) for i in range(1, count)]
    shapes = {
        "complete": lambda: itertools.combinations(range(1, count + 1), 2),
        "ring": lambda: neighbours + [(1, count)] * (count > 2),
        "line": lambda: neighbours,
        "star": lambda: [(1, j) for j in range(2, count + 1)],
    }
    if isinstance(network, str):
        if network not in shapes:
            raise ModelError(
                f"There is no network {network!r}. Choose {listed(shapes)}, or list pairs."
            )
        return sorted(route for i, j in shapes[network]() for route in ((i, j), (j, i)))
    routes = list(network)
    for route in routes:
        if np.shape(route) != (2,) or len(set(route) & set(range(1, count + 1))) != 2:
            raise ModelError(f"{route} is no route. Give two different patches from 1 to {count}.")
    return list(dict.fromkeys((int(i), int(j)) for i, j in routes))


def _add_migration(
    found: dict[str, Any], layout: "_Layout", migration: Any, routes: list[Route]
) -> None:
    if not isinstance(migration, Mapping):
        raise ModelError("Give migration by state, as in {'S E R': 'm_{ij}'}.")
    travelling: set[sp.Symbol] = set()
    for names, rates in migration.items():
        table = layout.table(rates, routes, "migration")
        for state in chosen_states(names, layout.model.states):
            if state in travelling:
                raise ModelError(f"The migration of {state} is given twice. Remove one.")
            travelling.add(state)
            for (i, j), rate in table.items():
                source, target = layout.renamed[i][state], layout.renamed[j][state]
                if i != j and source in found["equations"]:
                    found["equations"][source] -= rate * source
                    found["equations"][target] += rate * source
                elif i != j:
                    found["flows"].append(Flow(source, target, rate * source))


class _Layout:
    """What each name of the one-patch model is called in each patch."""

    def __init__(self, model: Model, count: int, local: Any) -> None:
        self.model, self.numbers = model, range(1, count + 1)
        names = local.replace(",", " ").split() if isinstance(local, str) else local
        own = {
            find(x, model.parameters, "a parameter") for x in names if not str(x).endswith("(0)")
        }
        own |= set(model.states)
        own |= {name for name in model.definitions if model.expand(name).free_symbols & own}
        self.renamed = {i: {s: sp.Symbol(f"{s}_{i}") for s in own} for i in self.numbers}
        taken = {*model.parameters, *model.definitions} - own
        for renamed in self.renamed.values():
            if clashes := sorted(s.name for s, new in renamed.items() if new in taken):
                raise ModelError(
                    f"{clashes[0]} cannot be numbered by patch, as {renamed[symbol(clashes[0])]} "
                    "is in use. Rename one of them."
                )
            renamed |= {initial_symbol(s): initial_symbol(renamed[s]) for s in model.states}

    def every(self, states: Iterable[sp.Symbol]) -> list[sp.Symbol]:
        return [self.renamed[i][state] for state in states for i in self.numbers]

    def copied(self, table: Mapping[sp.Symbol, sp.Expr], i: int) -> dict[sp.Symbol, sp.Expr]:
        own = self.renamed[i]
        return {own.get(name, name): value.xreplace(own) for name, value in table.items()}

    def description(self, name: sp.Symbol, i: int) -> str:
        meaning, unit = self.model.meaning(name), self.model.unit(name)
        place = f", patch {i}" * bool(meaning and name in self.renamed[i])
        return meaning + place + f" [{unit}]" * bool(unit)

    def events(self, i: int) -> list[Event]:
        events, own = [], self.renamed[i]
        for event in self.model.events:
            changes = dict(event.changes or {})
            events.append(Event(event.when.xreplace(own), self.copied(changes, i), event.stop))
            if events[-1] != event and (shared := [s for s in changes if s not in own]):
                raise ModelError(
                    f"An event in each patch changes {listed(shared)}. List it as local."
                )
        return events

    def filled(self, item: Any, i: int, j: int) -> Any:
        """Put patch numbers into a formula."""
        if not isinstance(item, str):
            return item
        both = f"{i}_{j}" if len(self.numbers) > 9 else f"{i}{j}"
        return item.replace("{ij}", both).replace("{i}", str(i)).replace("{j}", str(j))

    def table(self, rates: Any, routes: list[Route], what: str) -> dict[Route, sp.Expr]:
        """Read a matrix, or spread one formula over the routes."""
        grid, count = (
            np.array(rates.tolist() if hasattr(rates, "tolist") else rates, object),
            len(self.numbers),
        )
        if grid.shape != (count, count) and (grid.ndim or what == "mixing"):
            raise ModelError(f"The {what} matrix must have {count} rows of {count} entries.")
        given = (
            {(i + 1, j + 1): x for (i, j), x in np.ndenumerate(grid)}
            if grid.ndim
            else dict.fromkeys(routes, rates)
        )
        table = {}
        for (i, j), item in given.items():
            if item != 0 and (i != j or what == "mixing"):
                table[i, j] = as_expression(self.filled(item, i, j)).xreplace(self.renamed[i])
                if table[i, j].is_negative:
                    raise ModelError(f"The {what} from patch {i} to {j} is negative. Change it.")
        return table

    def mix(self, marks: Mapping[sp.Symbol, sp.Symbol], weights: Mapping[Route, sp.Expr]) -> None:
        met: dict[tuple[int, sp.Symbol], list[sp.Expr]] = defaultdict(list)
        for ((i, j), weight), state in itertools.product(weights.items(), marks):
            met[i, state].append(weight * self.renamed[j][state])
        for i, (state, mark) in itertools.product(self.numbers, marks.items()):
            self.renamed[i][mark] = sp.Add(*met[i, state])

    def given(
        self, local: Any, values: Mapping[Any, Any], routes: list[Route]
    ) -> dict[sp.Symbol, Any]:
        """Return the values that were given for each patch and for the new names."""
        given = {}
        for key, items in local.items() if isinstance(local, Mapping) else ():
            if np.shape(items) != (len(self.numbers),):
                raise ModelError(f"Give {key} a list of {len(self.numbers)} values, one a patch.")
            name = find(str(key).removesuffix("(0)"), self.renamed[1], "a parameter or a state")
            for i, item in zip(self.numbers, items, strict=True):
                given[self.renamed[i][name]] = as_expression(item).xreplace(self.renamed[i])
        for key, item in values.items():
            places = routes if "j}" in str(key) else [(i, i) for i in self.numbers]
            given |= {
                symbol(self.filled(str(key).removesuffix("(0)"), *at)): self.filled(item, *at)
                for at in places
            }
        return given

    def refuse_unused(self, built: Model, values: Mapping[Any, Any]) -> None:
        """Catch a value for a name that nothing uses, which is most often a misspelling."""
        known = [*built._used, *built.definitions, *built.states, *self.model.parameters]
        for key in values:
            if "{" not in str(key):
                find(str(key).removesuffix("(0)"), known, "a name in the new model")
