"""The Routh-Hurwitz and Liénard-Chipart tests, as tables of decided conditions."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..describe.codegen import needed
from ..describe.elements import written_out
from ..describe.errors import ModelError
from ..describe.evaluation import Entries
from ..describe.expressions import as_expression
from ..describe.model import Model
from ..describe.names import by_name, listed, symbol
from ..describe.page import Block, Displayed, Paragraph, Table, assignments, width_of
from .characteristic import CharacteristicPolynomial, characteristic_polynomial, rounded
from .claims import Condition, Region
from .disease_free import DiseaseFreeEquilibrium
from .formula import Formula
from .hurwitz import determinant, determinant_in_parameters, locate_roots, required, split_at_axis
from .limits import NoClosedForm, within
from .next_generation import next_generation
from .settling import abscissa

_SECONDS = 3
_HIGHEST_NAMED = 10  # beyond this degree, determinants are multiplied out in the parameters
_HIGHEST_TRIED = 3  # beyond this degree, a theorem that applies is used at once
_VERDICTS = {
    "unstable": "Unstable: a root has a positive real part",
    "refuted": "Stability is refuted: a condition fails at allowed values",
    "undecided": "Undecided: no proof and no counterexample was found",
    "marginal": "Marginal: a root is zero or imaginary, and none has a positive real part",
    "stable": "Stable: every root has a negative real part",
}


@dataclass(frozen=True, repr=False)
class Stability(Displayed):
    """The result of `lienard_chipart` or `routh_hurwitz`.

    Attributes
    ----------
    verdict : str
        "stable", "marginal" or "unstable" for all allowed values; "refuted" if stability fails
        for some of them; otherwise "undecided".
    conditions : tuple of Condition
        What must be positive. Each has a `name`, a `formula`, a `status` and a `witness`.
    abscissa : float or None
        The largest real part of a root at the model's own values, found numerically.
    """

    verdict: str
    conditions: tuple[Condition, ...]
    abscissa: float | None
    _labels: tuple[str, ...]
    _scope: tuple[Any, ...]
    _notes: tuple[str, ...]
    _exact: bool
    _shows_values: bool

    @property
    def stable(self) -> bool | None:
        """Whether it is stable for all allowed values, or `None` if that is undecided."""
        return None if self.verdict == "undecided" else self.verdict == "stable"

    def _outcome(self, condition: Condition, witnesses: list[Any]) -> str:
        if not self._exact:
            return "holds" if condition.status == "proved" else "fails"
        if condition.status != "refuted":
            return condition.status + f", {condition.reason}" * bool(condition.reason)
        if condition.sign is not None:
            return f"refuted: it is {'negative' if condition.sign else 'zero'}"
        witnesses += [condition.witness] * (condition.witness not in witnesses)
        return f"refuted at point {witnesses.index(condition.witness) + 1}"

    def _blocks(self) -> list[Block]:
        rows, witnesses, labels = [], list[Any](), list(self._labels)
        for condition in self.conditions:
            formula, (label, labels[condition.factor]) = (
                condition.formula,
                (labels[condition.factor], ""),
            )
            shown = dict(formula.parts).get(formula.expression, formula.expression)
            ((_, shown),), value = rounded([(None, shown)]), formula.value
            is_shown = shown != formula.name and shown.free_symbols and width_of(shown) < 40
            number = "" if value is None or not self._shows_values else float(f"{value:.4g}")
            rows.append(
                (
                    label,
                    sp.Gt(formula.name, 0),
                    shown if is_shown else "",
                    number,
                    self._outcome(condition, witnesses),
                )
            )
        page: list[Block] = [
            Paragraph(_VERDICTS[self.verdict], ".", *self._scope),
            Table(("Block", "Condition", "Formula", "Value", "Status"), rows),
        ]
        for number, witness in enumerate(witnesses, 1):
            values = self.conditions[0].formula.values
            moved = {s: x for s, x in witness.items() if s not in values or float(values[s]) != x}
            own = "the model's values" + ", but " * bool(moved) if len(moved) < len(witness) else ""
            page.append(Paragraph(f"Point {number}: {own}", *assignments(moved), "."))
        if (
            self.verdict in ("refuted", "undecided")
            and self.abscissa is not None
            and self._shows_values
        ):
            rate = float(f"{self.abscissa:.4g}")
            page.append(Paragraph("At the model's values, the largest real part is ", rate, "."))
        return page + [Paragraph(note) for note in self._notes]


def lienard_chipart(
    polynomial: Any,
    assume: Any = (),
    *,
    form: int | None = None,
    variable: Any = None,
    ranges: Mapping[Any, tuple[Any, Any]] | None = None,
) -> Stability:
    """Test whether all roots of z^n + a_1 z^(n-1) + ... + a_n have negative real parts.

    They do exactly when every a_k is positive and so are H_(n-1), H_(n-3), and so on. Each
    condition is proved, refuted with a witness, or left undecided. Symbols are taken as positive,
    or as strictly inside their ranges, unless SymPy knows them to be just real or negative.

    Parameters
    ----------
    polynomial : Model, CharacteristicPolynomial, expression, text or list of coefficients
        A model is tested at its disease-free equilibrium.
    assume : inequality or list of them, optional
        Such as `"R0 < 1"`, in which R0 is the model's reproduction number.
    form : {1, 2, 3, 4}, optional
        One of the four minimal forms. 1 and 2 need a_n, a_(n-2), ...; 3 and 4 need a_n, a_(n-1),
        a_(n-3), ...; 1 and 3 need H_1, H_3, ...; 2 and 4 need H_2, H_4, ...
    variable : Symbol, optional
        The variable of an expression; z by default, or its only symbol.
    ranges : mapping, optional
        `(low, high)` for further symbols.

    Examples
    --------
    >>> ec.lienard_chipart(ec.models.load("seir"), assume="R0 < 1").verdict
    'stable'
    >>> ec.lienard_chipart([1, 1, 1, 1]).verdict
    'marginal'
    """
    return _test(polynomial, assume, form, variable, ranges)


def routh_hurwitz(
    polynomial: Any,
    assume: Any = (),
    *,
    variable: Any = None,
    ranges: Mapping[Any, tuple[Any, Any]] | None = None,
) -> Stability:
    """Test stability by all the Hurwitz determinants: H_1, ..., H_n must be positive.

    The arguments and the result are those of `lienard_chipart`.

    Examples
    --------
    >>> [row.status for row in ec.routh_hurwitz("z^3 + z^2 + 2*z + 8").conditions]
    ['proved', 'refuted', 'refuted']
    """
    return _test(polynomial, assume, "all", variable, ranges)


def _as_factor(item: Any, variable: Any) -> tuple[Formula, sp.Symbol]:
    """Read a bare polynomial, keeping what SymPy's assumptions say about signs as ranges."""
    if isinstance(item, Formula):
        return item, symbol(variable or "z")
    if isinstance(item, sp.Poly) and len(item.gens) == 1:
        item = item.all_coeffs()
    is_list = isinstance(item, list | tuple | np.ndarray)
    entries, ranges = list(item) if is_list else [item], {}
    for name in set().union(*(getattr(entry, "free_symbols", ()) for entry in entries)):
        if name.is_real and not name.is_nonnegative:
            ranges[symbol(name)] = (-sp.oo, sp.S.Zero if name.is_nonpositive else sp.oo)
    entries = list(map(as_expression, entries))
    names = set().union(*(entry.free_symbols for entry in entries))
    if is_list:
        z = sp.Symbol("z'" if symbol("z") in names else "z")
        entries = [sp.Add(*(c * z**k for k, c in enumerate(reversed(entries))))]
    else:
        z = symbol(variable) if variable else min(names) if len(names) == 1 else symbol("z")
    expr = entries[0]
    if (
        not isinstance(expr, sp.Expr)
        or not expr.is_polynomial(z)
        or expr.has(sp.I)
        or sp.degree(expr, z) < 1
    ):
        raise ModelError(
            f"This is no real polynomial in {z} of degree 1 or more. Name its variable with "
            "variable=..., or list its coefficients, the leading one first."
        )
    return Formula(sp.Symbol("P"), expr, ranges=ranges), z


def _test(source: Any, assume: Any, form: Any, variable: Any, ranges: Any) -> Stability:
    source = characteristic_polynomial(source) if isinstance(source, Model) else source
    whole = source if isinstance(source, CharacteristicPolynomial) else None
    if whole:
        factors, z = whole.factors, whole.variable
        table = {**whole.fixed, **whole._linear.names.table}
        known, labels = [*whole.model.parameters, *table], tuple(map(listed, whole.blocks))
    else:
        factor, z = _as_factor(source, variable)
        factors, table, labels = (factor,), dict(factor.parts), ("",)
        known = [*by_name(factor.free_symbols - {z}), *table]
    lists = [sp.Poly(factor.expression, z).all_coeffs() for factor in factors]
    lists = [[c / coefficients[0] for c in coefficients] for coefficients in lists]
    limits = dict(factors[0].ranges) | {
        symbol(s): tuple(map(sp.S, ends)) for s, ends in (ranges or {}).items()
    }
    region = Region(table, factors[0].values, limits, [c for row in lists for c in row])
    region.assume(assume, known, whole and functools.partial(_next_generation, whole))
    exact = not whole or whole._linear.exact
    region.existence += whole._linear.positive if whole and exact else ()
    region.close()
    conditions, verdicts = [], []
    for index, coefficients in enumerate(lists):
        theorem = functools.partial(_theorem, whole, index, region)
        rows = _conditions(coefficients, form, region, index, theorem)
        conditions += rows
        verdicts.append(_verdict(coefficients, rows, region))
    verdict = next(v for v in _VERDICTS if v in verdicts or v == "stable")
    growth = abscissa(whole._linear.matrix) if whole else np.nan
    verdict = "marginal" if not exact and growth == 0 else verdict
    notes = whole.notes if whole else ()
    is_general = any(row.formula.free_symbols for row in conditions)
    if not any(region.points(600)):
        notes += ("No values were found that meet the assumptions, so this may say nothing.",)
        verdict = "undecided"
    scope = _scope(region, is_general, exact, whole, verdict)
    growth_or_none = None if np.isnan(growth) else growth
    return Stability(
        verdict,
        tuple(conditions),
        growth_or_none,
        labels,
        scope,
        notes,
        exact,
        region.holds_at_values,
    )


def _scope(region: Region, general: bool, exact: bool, whole: Any, verdict: str) -> tuple[Any, ...]:
    """Say which values a verdict is about."""
    if not general:
        return (" This is exact." if exact else " This is at a numerically found equilibrium.",)
    used = set().union(
        *(
            x.free_symbols
            for x in [*region.involved, *dict(needed(region.involved, region.parts)).values()]
        )
    )
    used -= set(region.table)
    which = listed(by_name(used)) if whole and whole.fixed else "the parameters"
    words = "in range" if used & set(region.ranges) else "positive"
    opening = (
        "The test covers all" if verdict in ("refuted", "undecided") else "This is proved for all"
    )
    scope: list[Any] = [
        f" {opening} ",
        f"positive values of {which}"
        if words == "positive"
        else f"values of {which} inside their ranges",
    ]
    for count, relation in enumerate(region.stated):
        scope += [" and " if count else " with ", relation]
    return (
        *scope,
        ", where the equilibrium and its rates are positive" * bool(region.existence),
        ".",
    )


def _next_generation(whole: Any) -> Any:
    at = whole._at if isinstance(whole._at, DiseaseFreeEquilibrium) else None
    return next_generation(whole.model, at)


def _conditions(
    coefficients: Sequence[sp.Expr],
    form: Any,
    region: Region,
    index: int,
    theorem: Callable[[], str],
) -> list[Condition]:
    degree, parts = len(coefficients) - 1, region.parts
    full = written_out(dict(needed(coefficients, parts))) if degree > _HIGHEST_NAMED else {}
    numbers = [dict(parts).get(c, c) for c in coefficients]
    is_numeric = all(c.is_Rational for c in numbers)
    rows: list[Condition] = []

    def formula(name: str, expr: sp.Expr) -> Formula:
        return Formula(sp.Symbol(name), expr, parts, region.values, ranges=region.ranges)

    def add(name: str, expr: sp.Expr) -> None:
        is_hard = degree > _HIGHEST_TRIED or (degree > 1 and not region.is_simple)
        if is_hard and not is_numeric and proof():
            rows.append(Condition(formula(name, expr), "proved", 1, None, index, proof()))
        else:
            row = region.decide(formula(name, expr), index)
            is_rescued = row.status == "undecided" and proof()
            rows.append(
                Condition(row.formula, "proved", 1, None, index, proof()) if is_rescued else row
            )

    proof = functools.cache(theorem)
    wanted, orders = required(degree, form)
    for k in wanted:
        is_named = (
            coefficients[k] in region.table
            and coefficients[k].name.endswith(f"_{k}")
            and degree > 1
        )
        add(coefficients[k].name if is_named else f"a_{k}", coefficients[k])
    for k in orders:
        if degree > _HIGHEST_NAMED and not is_numeric and proof():
            add(f"H_{k}", sp.Symbol(f"H_{k}"))
            continue
        try:
            if is_numeric or degree <= _HIGHEST_NAMED:
                expr = within(
                    _SECONDS, lambda k=k: determinant(numbers if is_numeric else coefficients, k)
                )  # type: ignore[misc]
            else:
                written = [c.xreplace(full) for c in coefficients]
                expr = within(_SECONDS, functools.partial(determinant_in_parameters, written, k))
        except NoClosedForm:
            names = [sp.Symbol(f"H_{j}") for j in orders if j >= k]
            unknown = [Formula(name, name, numerical=frozenset([name])) for name in names]
            return rows + [
                Condition(x, "undecided", None, None, index, "too large") for x in unknown
            ]
        add(f"H_{k}", expr)
    return rows


def _verdict(coefficients: Sequence[sp.Expr], rows: list[Condition], region: Region) -> str:
    """Sum up one factor. A negative condition means a root to the right; a zero one may not."""
    statuses, signs = {row.status for row in rows}, {row.sign for row in rows}
    if statuses == {"proved"} or -1 in signs:
        return "unstable" if -1 in signs else "stable"
    if 0 in signs:
        with contextlib.suppress(NoClosedForm, sp.PolynomialError):
            return within(_SECONDS, lambda: _on_the_axis(coefficients, region))
    return "refuted" if "refuted" in statuses else "undecided"


def _on_the_axis(coefficients: Sequence[sp.Expr], region: Region) -> str:
    full = written_out(dict(needed(coefficients, region.parts)))
    written = [sp.cancel(c.xreplace(full)) for c in coefficients]
    if all(c.is_Rational for c in written):
        return locate_roots(written)
    zeros, mirrored, rest = split_at_axis(sp.Poly(written, sp.Dummy()))
    if mirrored.degree() > 1 or not (zeros or mirrored.degree()):
        return "refuted"
    square = region.sign(mirrored.all_coeffs()[-1])
    left = rest.all_coeffs()
    others = (
        _verdict(left, _conditions(left, None, region, 0, str), region) if left[1:] else "stable"
    )
    if square == -1 or others == "unstable":
        return "unstable"
    return "marginal" if square == 1 and others == "stable" else "refuted"


def _theorem(whole: Any, index: int, region: Region) -> str:
    """Name a theorem that proves a block stable, after proving that it applies."""
    if not whole or not whole._linear.general:
        return ""
    linear, block = whole._linear, whole.blocks[index]
    inside = {i for i, state in enumerate(linear.states) if state in block}
    own = {place: -x for place, x in linear.entries.items() if inside.issuperset(place)}
    if _is_compartmental(own, inside, region):
        return "as the block is compartmental and leaks"
    at = whole._at
    if (
        region.below_one
        and isinstance(at, DiseaseFreeEquilibrium)
        and set(block) <= set(at.infected)
    ):
        return "by the threshold theorem"
    return ""


def _is_compartmental(entries: Entries, block: set[int], region: Region) -> bool:
    """Prove that an irreducible matrix has no positive entry off the diagonal, and leaks."""
    if not all(region.sign(x, 1) == -1 for (i, j), x in entries.items() if i != j):
        return False
    sums = [
        sp.Add(*(x for (_, j), x in entries.items() if j == column)) for column in sorted(block)
    ]
    signs = {region.sign(total, 1) for total in sums}
    return 1 in signs and signs <= {0, 1}
