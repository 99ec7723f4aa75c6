"""A claim that a formula is positive: proved, refuted with a witness, or undecided."""

import contextlib
import functools
import itertools
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from ..describe.codegen import needed
from ..describe.errors import ModelError
from ..describe.expressions import Scope, as_expression, read_condition
from ..describe.names import Named, by_name, find, listed
from ..describe.numbers import Point, SpectralRadius
from .formula import Formula, Parts
from .limits import NoClosedForm, within
from .next_generation import R0, NextGeneration
from .signs import proved_sign
from .witness import trial_points

_SECONDS_EACH = 3.0
_SECONDS_IN_ALL = 10.0
_FIRST_TRIALS = 60
_TRIALS = 600


@dataclass(frozen=True)
class Condition:
    """One row of a stability test: the claim that `formula` is positive.

    Attributes
    ----------
    formula : Formula
        A coefficient or a Hurwitz determinant; `formula.name` is a_k or H_k.
    status : str
        "proved", "refuted" or "undecided".
    sign : int or None
        The sign that it is proved to have for all allowed values.
    witness : mapping or None
        For a refuted claim, allowed values at which it fails.
    factor : int
        The index of the factor that it belongs to.
    """

    formula: Formula
    status: str
    sign: int | None = None
    witness: Named[float] | None = None
    factor: int = 0
    reason: str = ""

    @property
    def name(self) -> str:
        """The name of the quantity, such as "H_3"."""
        return self.formula.name.name


@dataclass
class Region:
    """The parameter values that a test is about: those in range at which `assumed` are positive."""

    table: dict[sp.Symbol, sp.Expr]
    values: Mapping[sp.Symbol, Any]
    ranges: dict[sp.Symbol, Any]
    involved: list[sp.Expr]
    assumed: list[sp.Expr] = field(default_factory=list)
    stated: list[sp.Rel] = field(default_factory=list)
    existence: list[sp.Expr] = field(default_factory=list)
    below_one: bool = False
    spent: float = 0.0

    @property
    def parts(self) -> Parts:
        """The named parts, each before its use."""
        return tuple(self.table.items())

    def assume(self, assumptions: Any, known: list[sp.Symbol], ngm: Any) -> None:
        """Add inequalities. `ngm()` derives the reproduction number, if one of them names it."""
        scope = Scope({name.name for name in known})
        for item in assumptions if isinstance(assumptions, list | tuple) else [assumptions]:
            read = read_condition(item, scope) if isinstance(item, str) else as_expression(item)
            for relation in sorted(sp.And.make_args(read), key=str):
                if not isinstance(relation, sp.StrictLessThan | sp.StrictGreaterThan):
                    raise ModelError(
                        f"Cannot assume {item}. Give a strict inequality, as in R0 < 1."
                    )
                self._add(relation, known, ngm)

    def _add(self, relation: sp.Rel, known: list[sp.Symbol], ngm: Any) -> None:
        meanings = {}
        for name in by_name(relation.free_symbols):
            if ngm and name not in known and re.fullmatch(r"R_?[0v]", name.name):
                meanings[name] = self._reproduction_number(ngm())
                self.below_one |= (relation.lts, relation.gts) == (name, 1)
            else:
                meanings[name] = find(name, known, "a name that can be assumed about")
        low, high = (side.xreplace(meanings) for side in (relation.lts, relation.gts))
        self.stated.append(relation)
        self.assumed += [high - x for x in (low.args if isinstance(low, sp.Max) else [low])]

    def _reproduction_number(self, ngm: NextGeneration) -> sp.Expr:
        """Return R0, and keep to where it is defined: F >= 0, and V is an M-matrix."""
        if ngm.r0.free_symbols & ngm.r0.numerical:
            raise ModelError("R0 has no formula here, so it cannot be assumed. Leave it out.")
        needs = [*ngm._entries["F"].values(), *ngm.r0.provided]
        needs += [-rate for (i, j), rate in ngm._entries["V"].items() if i != j]
        self.existence += Formula(R0, sp.Tuple(*needs), ngm._parts).merged_into(self.table)
        return ngm.r0.merged_into(self.table)

    def close(self) -> None:
        """Add to the assumptions what must be positive for the formulas to mean anything."""
        if any(Point({}, self.parts)(quantity) <= 0 for quantity in self.assumed):
            raise ModelError(
                f"The assumption {listed(self.stated)} fails at the values that had to be fixed. "
                "Leave it out, or change the values."
            )
        with_none = replace(self, assumed=[])
        self.existence = [
            x for x in dict.fromkeys(self.existence) if with_none.sign(x, 0.5) not in (0, 1)
        ]
        self.assumed += self.existence

    @functools.cached_property
    def _trials(self) -> Any:
        everything = [*self.involved, *self.assumed]
        points = trial_points(everything, self.parts, self.values, self.ranges, _TRIALS)
        return itertools.tee(points, 1)[0]

    def points(self, count: int) -> Any:
        """Yield, of the first `count` trial points, those that meet the assumptions."""
        for inputs, point in itertools.islice(self._trials.__copy__(), count):
            if all(point(quantity) > 1e-12 * self._rough for quantity in self.assumed):
                yield inputs, point

    @property
    def is_simple(self) -> bool:
        """Whether the assumptions are few and rational, as a direct proof needs."""
        formulas = [*self.assumed, *dict(needed(self.assumed, self.parts)).values()]
        return len(self.assumed) <= 2 and all(x.is_rational_function() for x in formulas)

    @property
    def holds_at_values(self) -> bool:
        """Whether the model's own values meet the assumptions."""
        return all(Point(self.values, self.parts)(quantity) > 0 for quantity in self.assumed)

    @functools.cached_property
    def _rough(self) -> bool:
        return any(quantity.has(SpectralRadius) for quantity in self.assumed)

    def sign(self, expr: sp.Expr, seconds: float = _SECONDS_EACH) -> int | None:
        """Return the sign that an expression is proved to have throughout the region."""
        if expr.is_Rational:
            return int(sp.sign(expr))
        began, seconds = time.process_time(), min(seconds, _SECONDS_IN_ALL - self.spent)
        try:
            with contextlib.suppress(NoClosedForm, ZeroDivisionError):
                if seconds > 0:
                    return within(
                        seconds, lambda: proved_sign(expr, self.parts, self.ranges, self.assumed)
                    )
            return None
        finally:
            self.spent += time.process_time() - began

    def _failure(self, expr: sp.Expr, count: int) -> tuple[Mapping[sp.Symbol, Any], Point] | None:
        return next((trial for trial in self.points(count) if trial[1](expr) <= 0), None)

    def decide(self, formula: Formula, factor: int) -> Condition:
        """Settle whether a formula is positive."""
        expr = formula.expression
        failure = self._failure(expr, _FIRST_TRIALS)
        if failure is None:
            if (sign := self.sign(expr)) == 1:
                return Condition(formula, "proved", 1, None, factor)
            failure = self._failure(expr, _TRIALS)
        else:
            mixed = any(point(expr) > 0 for _, point in self.points(_FIRST_TRIALS))
            sign = None if mixed else self.sign(expr)
        if failure is None:
            return Condition(
                formula, "undecided" if sign is None else "refuted", sign, None, factor
            )
        inputs, point = failure
        sign = -1 if not inputs and point(expr) < 0 else sign  # a plain number
        witness = Named({name: float(value) for name, value in inputs.items()})
        return Condition(formula, "refuted", sign, witness, factor)
