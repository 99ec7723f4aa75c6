"""`Model`: one description of a system of ODEs for the algebra, the solver and the sliders."""

import copy
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sympy as sp

from .arguments import (
    balance,
    checked_event,
    checked_flow,
    checked_formula,
    checked_range,
    chosen_states,
    keyed,
    one_line,
)
from .bounds import checked, substituted
from .codegen import needed
from .elements import DefinitionError, Event, Flow, concerning, in_order, written_out
from .errors import ModelError, ModelWarning
from .expressions import as_expression, initial_symbol
from .lines import decode
from .names import TIME, Named, by_name, find, listed, symbol
from .numbers import Point
from .page import Block, Displayed
from .reader import read_model
from .sbml import is_xml, read_sbml
from .scope import Scope
from .writer import model_blocks, model_text

T = TypeVar("T")
MAX_BYTES = 40_000_000
_UNIT = re.compile(r"(.*?) ?(?:\[([^\[\]]*)\])?")
_NON_NEGATIVE = (sp.S.Zero, sp.oo)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model(Displayed):
    """An immutable compartmental model, x' = f(x, t; parameters).

    Most models are read from model text with `parse` or `load`. The constructor takes SymPy
    expressions, or formulas as strings. Symbols are matched by name and lose their assumptions.

    Parameters
    ----------
    equations : mapping
        The right-hand side for each state. `flows` may replace or complete it.
    infected : sequence, optional
        The infected states; inferred when left out.
    values, initial : mapping, optional
        Parameter values, and initial values (zero by default).
    definitions : mapping, optional
        Named formulas, such as the total population.
    ranges : mapping, optional
        `(low, high)` for a parameter; otherwise it is non-negative.
    new_infections : mapping, optional
        For each infected state, the terms that are new infections; inferred when left out.
    floors : sequence, optional
        States that are held at zero while their derivative is negative.
    descriptions : mapping, optional
        What a name means, with its unit in square brackets at the end.
    states : sequence, optional
        The order of the states.

    Examples
    --------
    >>> S, I, beta, gamma = sp.symbols("S I beta gamma")
    >>> sis = ec.Model({S: gamma * I - beta * S * I, I: beta * S * I - gamma * I},
    ...                values={beta: 0.6, gamma: 0.2}, initial={S: 0.99, I: 0.01})
    >>> float(ec.next_generation(sis).r0)
    3.0
    """

    states: tuple[sp.Symbol, ...]
    equations: Named[sp.Expr]
    definitions: Named[sp.Expr]
    parameters: tuple[sp.Symbol, ...]
    values: Named[sp.Expr]
    initial: Named[sp.Expr]
    ranges: Named[tuple[sp.Expr, sp.Expr]]
    infected: tuple[sp.Symbol, ...]
    new_infections: Named[sp.Expr]
    flows: tuple[Flow, ...]
    floors: tuple[sp.Symbol, ...]
    events: tuple[Event, ...]
    descriptions: Named[str]
    title: str
    time_unit: str

    if TYPE_CHECKING:
        _starts: Named[sp.Expr]
        _used: frozenset[sp.Symbol]
        _memo: dict[object, Any]
        _fixed_when_read: tuple[tuple[int, Any], ...]

    def __init__(
        self,
        equations: Mapping[Any, Any] | None = None,
        *,
        infected: Iterable[Any] = (),
        values: Mapping[Any, Any] | None = None,
        initial: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        ranges: Mapping[Any, tuple[Any, Any]] | None = None,
        new_infections: Mapping[Any, Any] | None = None,
        flows: Iterable[Flow] = (),
        floors: Iterable[Any] = (),
        events: Iterable[Event] = (),
        descriptions: Mapping[Any, str] | None = None,
        states: Iterable[Any] = (),
        title: str = "",
        time_unit: str = "",
    ) -> None:
        typed, given, flows = keyed(equations), keyed(values, definitions), tuple(flows)
        if not all(isinstance(flow, Flow) for flow in flows):
            raise ModelError("Give each flow as ec.Flow('I', 'R', 'gamma*I').")
        ends = {symbol(s): None for f in flows for s in (f.source, f.target) if s is not None}
        found = dict.fromkeys([*typed, *ends])
        if not found:
            raise ModelError("The model has no states. Add an equation such as S' = -beta*S*I.")
        for name in found:
            if name in given or name == TIME or (name in typed and name in ends):
                raise DefinitionError(f"{name} is given twice, or is time. Rename one.", name)
        self._set(states=tuple(dict.fromkeys([*chosen_states(states, found), *found])), _memo={})
        self._set(_fixed_when_read=())
        names = {s.name for s in [*found, *given]}
        varying = names - {s.name for s in keyed(values)}
        scope = Scope(names | {s.name for s in keyed(ranges)}, {s.name for s in found}, varying)

        def formulas(table: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, sp.Expr]:
            return {name: checked_formula(item, scope) for name, item in table.items()}

        given = formulas(given)
        self._set(
            definitions=Named(in_order({s: x for s, x in given.items() if x.free_symbols})),
            values=Named({s: x for s, x in given.items() if not x.free_symbols}),
            flows=tuple(checked_flow(flow, scope) for flow in flows),
            ranges=Named({s: checked_range(s, pair) for s, pair in keyed(ranges).items()}),
            infected=chosen_states(infected, found),
            floors=chosen_states(floors, found),
            descriptions=Named({s: one_line(x) for s, x in keyed(descriptions).items()}),
            title=one_line(title),
            time_unit=one_line(str(time_unit).replace("#", "")),
        )
        starts = {find(s, found, "a state"): x for s, x in keyed(initial).items()}
        new = {find(s, found, "a state"): x for s, x in keyed(new_infections).items()}
        checked_events = []
        for index, event in enumerate(events):
            with concerning(f"event {index}"):
                checked_events.append(checked_event(event, scope))
        self._set(
            equations=balance(self.states, formulas(typed), self.flows),
            new_infections=Named(formulas(new)),
            events=tuple(checked_events),
        )
        self._start_from(formulas(dict.fromkeys(self.states, 0) | starts))
        self._collect_parameters()
        self._validate()

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def _start_from(self, starts: Mapping[sp.Symbol, sp.Expr]) -> None:
        """Keep initial values as typed too, so that `S(0) = N - I(0)` follows a new `I(0)`."""
        typed = {initial_symbol(state): x for state, x in starts.items() if not x.is_Number}
        full = {initial_symbol(state): x for state, x in starts.items()} if typed else {}
        full = written_out(in_order(full))
        self._set(_starts=Named(starts))
        self._set(initial=Named({s: x.xreplace(full) for s, x in starts.items()}))

    def _collect_parameters(self) -> None:
        formulas = [*self.equations.values(), *self.initial.values()]
        formulas += [flow.rate for flow in self.flows] + list(self.new_infections.values())
        for event in self.events:
            formulas += [event.when, *(event.changes or {}).values()]
        in_use = needed(formulas, tuple(self.definitions.items()))
        used = set().union(*(x.free_symbols for x in [*formulas, *dict(in_use).values()]))
        named = used.union(*(x.free_symbols for x in self.definitions.values()))
        others = {TIME, *self.states, *self.definitions}
        parameters = dict.fromkeys([*self.values, *self.ranges, *by_name(named)])
        negative = {s: (-sp.oo, sp.oo) for s, x in self.values.items() if Point({})(x) < 0}
        self._set(
            parameters=tuple(s for s in parameters if s not in others),
            ranges=Named(negative | self.ranges),
            _used=frozenset(used - others),
        )

    def _validate(self) -> None:
        if TIME in self.values or TIME in self.definitions:
            raise ModelError("t is time. Give this quantity another name.")
        settable = dict.fromkeys([*self.states, *self.parameters])
        for name in self.ranges:
            if name not in settable or name in self.equations:
                cause = f"{name} is not a parameter, so it has no range. Remove the range."
                raise DefinitionError(cause, f"the range of {name}")
        for name in self.values:
            self._require_in_range(name)
        full = self._remember("full", lambda: written_out(self.definitions))
        for state, start in self.initial.items():
            with concerning(state):
                substituted(self.equations[state], full)
            with concerning(initial_symbol(state)):
                named = substituted(start, full).free_symbols
                if moving := [s for s in by_name(named) if s == TIME or s in self.equations]:
                    raise ModelError(
                        f"{state}(0) depends on {listed(moving)}, which changes in time. "
                        "Use numbers, parameters and other initial values such as I(0)."
                    )
        for index, event in enumerate(self.events):
            with concerning(f"event {index}"):
                for formula in (event.when, *(event.changes or {}).values()):
                    substituted(formula, full)
                for name in event.changes or {}:
                    if find(name, settable, "a state or a parameter") != name:
                        raise ModelError(
                            f"{name} is spelt differently elsewhere. Use one spelling."
                        )

    def _require_in_range(self, name: sp.Symbol) -> None:
        (low, high), value = map(float, self.range_of(name)), float(Point({})(self.values[name]))
        if not low <= value <= high or not np.isfinite(value):
            raise DefinitionError(
                f"{name} = {value:g} is outside its range, {low:g} to {high:g}. Change the value, "
                f"or state a wider range with a line of the form low <= {name} <= high.",
                name,
            )

    @classmethod
    def parse(cls, text: str) -> "Model":
        """Read a model from model text.

        Examples
        --------
        >>> ec.Model.parse("S -> I: beta*S*I").equations["S"]
        -I*S*beta
        """
        if not isinstance(text, str):
            raise ModelError("Model.parse takes text. For a file, use Model.load(path).")
        if re.fullmatch(r"[^=:\n]{1,300}\.(txt|xml|sbml)", text):
            raise ModelError(f"{text!r} looks like a path. For a file, use Model.load(path).")
        return read_sbml(text, cls) if is_xml(text) else read_model(text, cls)

    @classmethod
    def load(cls, path: str | PathLike[str], infected: Iterable[Any] | None = None) -> "Model":
        """Read a model from a file of model text or SBML, whatever its suffix.

        Parameters
        ----------
        infected : sequence or str, optional
            The infected states, in place of any that the file names. SBML names none.
        """
        if not isinstance(path, str | PathLike):
            raise ModelError("Model.load takes the path of a file. For text, use Model.parse.")
        try:
            with Path(path).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            cure = "For text, use Model.parse." if "=" in str(path) else "Check the path."
            raise ModelError(f"Cannot read {str(path)[:200]!r}: {reason}. {cure}") from None
        if len(data) > MAX_BYTES:
            raise ModelError(f"A model file may have {MAX_BYTES} bytes. Check the path.")
        text = decode(data)
        model = read_sbml(text, cls) if is_xml(text) else read_model(text, cls)
        return model if infected is None else model.replace(infected=infected)

    def to_text(self) -> str:
        """Write the model as model text that `parse` reads back to an equal model."""
        return model_text(self)

    def with_values(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> "Model":
        """Return a copy with other parameter values. `"I(0)"` or `I` sets an initial value.

        Examples
        --------
        >>> ec.models.load("sir").with_values({"I(0)": 5}, beta=0.4).values["beta"]
        2/5
        """
        if not isinstance(values, Mapping | None):
            raise ModelError("Give a dictionary such as {'beta': 0.4}, or keywords: beta=0.4.")
        changed, starts = {}, {}
        for key, item in [*(values or {}).items(), *named.items()]:
            is_start = isinstance(key, str) and key.endswith("(0)")
            name = symbol(key[:-3] if is_start else key)
            if name in self.definitions:
                parts = listed(by_name(self.definitions[name].free_symbols))
                raise ModelError(f"{name} is defined by a formula. Set {parts} instead.")
            if name not in self.values or is_start:
                known = self.states if is_start else self.parameters + self.states
                name = find(name, known, "a state" if is_start else "a parameter of this model")
            value = as_expression(item)
            if not isinstance(value, sp.Expr) or not np.isfinite(float(Point({})(value))):
                raise ModelError(f"The value of {name} must be a real number, not {item!r}.")
            checked(value)
            if name in self.equations:
                starts[name] = value
            else:
                changed[name] = value
        model = copy.copy(self)
        model._set(values=Named(self.values | changed), _memo=self._memo)
        if starts:
            model._start_from(self._starts | starts)
            self._warn_of_stale_formulas(model)
        for name in changed:
            model._require_in_range(name)
        if any(self.initial[state].free_symbols for state in starts):
            model._set(_memo={})
            model._collect_parameters()
        return model

    def _warn_of_stale_formulas(self, changed: "Model") -> None:
        """Warn where a formula such as `N = S(0) + I(0)` does not follow new initial values."""
        for line, formula in self._fixed_when_read:
            old, new = (
                {initial_symbol(s): x for s, x in m.initial.items()} for m in (self, changed)
            )
            if formula.xreplace(old) != formula.xreplace(new):
                start = next(s for s in old if formula.has(s) and old[s] != new[s])
                name = start.name.replace("(0)", "_start")
                warnings.warn(
                    f"line {line} keeps the value that {start} had when the text was read. To "
                    f"change both, write {name} there and {start} = {name}, and set {name}.",
                    ModelWarning,
                    stacklevel=3,
                )

    def replace(self, **changes: Any) -> "Model":
        """Return a copy with some arguments of the constructor replaced.

        Examples
        --------
        >>> ec.models.load("sir").replace(title="Influenza").title
        'Influenza'
        """
        arguments = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "parameters"}
        for key in changes.keys() - arguments.keys():
            raise ModelError(f"Model has no argument {key}. For a value, use with_values.")
        arguments["initial"] = self._starts
        if "equations" in changes:
            arguments |= {"flows": (), "states": ()}
        else:
            flowing = {end for flow in self.flows for end in (flow.source, flow.target)}
            arguments["equations"] = {s: x for s, x in self.equations.items() if s not in flowing}
        return Model(**arguments | changes)

    def symbols(self, names: str) -> Any:
        """Return the model's symbols by name: one for one name, otherwise a tuple.

        Examples
        --------
        >>> S, I, beta = ec.models.load("sir").symbols("S I beta")
        """
        known = [*self.states, *self.parameters, *self.definitions, TIME]
        found = [find(n, known, "a name in this model") for n in names.replace(",", " ").split()]
        return found[0] if len(found) == 1 else tuple(found)

    def expand(self, expr: Any) -> Any:
        """Substitute the model's definitions into an expression or a matrix."""
        return expr.xreplace(self._remember("full", lambda: written_out(self.definitions)))

    @property
    def rhs(self) -> sp.ImmutableMatrix:
        """The right-hand side f as a column, with the definitions substituted."""
        return sp.ImmutableMatrix([self.expand(x) for x in self.equations.values()])

    @property
    def missing_values(self) -> tuple[sp.Symbol, ...]:
        """The parameters that are used but have no value."""
        return tuple(s for s in self.parameters if s in self._used and s not in self.values)

    def range_of(self, parameter: Any) -> tuple[sp.Expr, sp.Expr]:
        """Return the lowest and highest value that a parameter may take."""
        return self.ranges.get(parameter, _NON_NEGATIVE)

    def meaning(self, name: Any) -> str:
        """Return the comment beside a name, without its unit."""
        return _UNIT.fullmatch(self.descriptions.get(name, ""))[1]  # type: ignore[index]

    def unit(self, name: Any) -> str:
        """Return the unit in square brackets at the end of the comment beside a name."""
        return _UNIT.fullmatch(self.descriptions.get(name, ""))[2] or ""  # type: ignore[index]

    def plot(
        self, ax: Any = None, positions: Mapping[Any, tuple[float, float]] | None = None
    ) -> Any:
        """Draw the flow diagram and return the axes; `positions` puts states on a unit grid."""
        from ..show.diagram import draw_diagram

        return draw_diagram(self, ax, positions)

    def _remember(self, key: object, compute: Callable[[], T]) -> T:
        """Compute once something that depends on the equations but not on the values."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def _blocks(self) -> list[Block]:
        return model_blocks(self)

    def _ipython_display_(self) -> None:
        from ..show.notebook import display_model

        display_model(self)

    def _identity(self) -> tuple[Any, ...]:
        ranges = {s: ends for s, ends in self.ranges.items() if ends != _NON_NEGATIVE}
        skipped = ("parameters", "ranges")
        return ranges, *(getattr(self, f.name) for f in fields(self) if f.name not in skipped)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(tuple(self.equations.items()))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_memo": {}}
