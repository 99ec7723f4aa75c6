"""The normal form u' = a u^2 + b phi u on the centre manifold at R0 = 1."""

import contextlib
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..describe.errors import ModelError
from ..describe.evaluation import Entries, derivative, jacobian_entries
from ..describe.model import Model
from ..describe.names import Named, find
from ..describe.numbers import Point
from ..describe.page import Block, Displayed, Equations, Math, Paragraph, Table, assignments, math
from .critical import critical_value, moved, parameter_of
from .disease_free import DiseaseFreeEquilibrium
from .identity import shortened
from .infection import Terms, smooth_rates
from .limits import NoClosedForm, within
from .next_generation import NextGeneration, active_branch, next_generation
from .reduction import reduction, starting_totals
from .roots import solutions

_ZERO = 1e-9  # relative to the sizes of the terms that cancel
_MOST_STATES = 7
_LONGEST, _LONGEST_SHOWN = 400, 45  # operations


@dataclass(frozen=True, repr=False)
class NormalForm(Displayed):
    """The result of `normal_form`: u' = a u^2 + b phi u, with phi = parameter - critical_value.

    Attributes
    ----------
    direction : str
        As R0 rises, "forward" (a < 0) or "backward" (a > 0); "degenerate" if it is not decided.
    a, b : float or None
        The coefficients; `None` if the zero eigenvalue is repeated.
    right, left : mapping
        The null vectors w and v of the Jacobian, with w = 1 for `along`, and v.w = 1.
    along : Symbol or None
        The infected state whose size is u, to first order.
    dfe : DiseaseFreeEquilibrium
        The equilibrium at the critical value.
    """

    parameter: sp.Symbol
    critical_value: float
    direction: str
    a: float | None
    b: float | None
    right: Named[float]
    left: Named[float]
    along: sp.Symbol | None
    dfe: DiseaseFreeEquilibrium
    notes: tuple[str, ...]
    _source: NextGeneration
    _rates: Terms

    @property
    def slope(self) -> float:
        """The slope -b/a of the small endemic branch: u against the parameter."""
        if self.direction == "degenerate" or not self.a or not self.b:
            raise ModelError(f"The bifurcation is degenerate, so it has no slope. {self.notes[-1]}")
        return -self.b / self.a

    @property
    def equation(self) -> sp.Expr:
        """The right-hand side a u^2 + b phi u, in the symbols u and varphi."""
        u, phi = sp.symbols("u varphi")
        if self.a is None:
            raise ModelError(f"There is no one-dimensional normal form. {self.notes[-1]}")
        return self.a * u**2 + self.b * phi * u

    @functools.cached_property
    def formulas(self) -> Named[sp.Expr]:
        """Plain SymPy for "critical", "a", "b", "w_S", "v_I" and so on, where it stays short."""
        found: Named[sp.Expr] = Named()
        if self.a is not None and len(self._rates) <= _MOST_STATES and self._source.dfe.closed_form:
            with contextlib.suppress(NoClosedForm, ZeroDivisionError, ValueError):
                found = within(4, lambda: Named(_in_formulas(self)))
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data."""
        keys = ("critical_value", "direction", "a", "b")
        return {"parameter": self.parameter.name} | {key: getattr(self, key) for key in keys}

    def _blocks(self) -> list[Block]:
        def short(key: str) -> list[sp.Expr]:
            formula = self.formulas.get(key)
            is_short = formula is not None and sp.count_ops(formula) <= _LONGEST_SHOWN
            return [formula] * bool(is_short and not formula.is_number)

        name = math(self.parameter)
        critical = Math(f"{{{name.latex}}}^{{c}}", f"{name.text}_c")
        page: list[Block] = [
            Paragraph(
                f"The bifurcation is {self.direction}. ",
                *assignments({self._source.r0.name: sp.S.One}),
                " at",
            ),
            Equations([(critical, *short("critical"), self.critical_value)]),
        ]
        if self.a is not None:
            shift = Math(
                rf"\varphi = {name.latex} - {critical.latex}",
                f"varphi = {name.text} - {critical.text}",
            )
            form = Math(r"u' = a u^2 + b\,\varphi\,u", "u' = a*u^2 + b*varphi*u")
            rows = [(sp.Symbol(key), *short(key), getattr(self, key)) for key in "ab"]
            vectors = [
                (s, float(f"{w:.4g}"), float(f"{self.left[s]:.4g}")) for s, w in self.right.items()
            ]
            page += [
                Paragraph(
                    "With ",
                    sp.Symbol("u"),
                    " the size of ",
                    self.along,
                    " and ",
                    shift,
                    ", ",
                    form,
                    ", where",
                )
            ]
            page += [
                Equations(rows),
                Table(("State", "Right null vector", "Left null vector"), vectors),
            ]
        return page + [Paragraph(note) for note in self.notes]


def normal_form(source: Model | NextGeneration, vary: Any, along: Any = None) -> NormalForm:
    """Reduce a model at R0 = 1 to u' = a u^2 + b phi u, and tell the direction of the bifurcation.

    With w and v the right and left null vectors of the Jacobian J, a = v.D^2f(w, w)/2 and
    b = v.(dJ/dp)w, after van den Driessche and Watmough. The derivative in b follows the
    disease-free equilibrium as the parameter p moves it. Counters and conserved totals are removed
    first. A repeated zero eigenvalue, a = 0 or b = 0 is reported as "degenerate".

    Parameters
    ----------
    vary : str or Symbol
        The parameter that takes R0 through 1.
    along : str or Symbol, optional
        The infected state that u measures; by default the one in which a case spends longest.

    Raises
    ------
    ModelError
        If a value is missing, or the parameter cannot bring R0 to 1.

    Examples
    --------
    >>> form = ec.normal_form(ec.models.load("seir"), "beta", along="I")
    >>> form.direction, form.formulas["critical"]
    ('forward', (gamma + mu)*(mu + sigma)/sigma)
    """
    ngm = next_generation(source) if isinstance(source, Model) else source
    parameter = parameter_of(ngm.dfe.model, vary)
    along = along and find(along, ngm.infected, "an infected state")
    critical = critical_value(ngm, parameter)
    dfe = moved(ngm, {parameter: critical}).dfe
    model, smooth = dfe.model, smooth_rates(dfe.model, dfe.infected)
    smooth = {state: active_branch(rate, dfe) for state, rate in smooth.items()}
    removed = reduction(model, smooth, dfe.infected, [parameter])
    rates = removed.rates(smooth, starting_totals(model, dfe.infected, removed))
    rates = {state: model.expand(rate) for state, rate in rates.items()}
    local, notes = _Local(rates, dfe, parameter), removed.notes

    def result(direction: str, *numbers: Any) -> NormalForm:
        filled: Any = numbers or (None, None, Named(), Named(), None)
        return NormalForm(parameter, critical, direction, *filled, dfe, tuple(notes), ngm, rates)  # type: ignore[call-arg]

    if fault := local.degeneracy():
        notes.append(fault)
        return result("degenerate")
    index, right, left, reach = local.null_vectors(along)
    a, a_size = local.quadratic(left, right, right, reach, reach)
    b, b_size = local.drift(left, right)
    a, b = (0.0 if abs(x) <= _ZERO * size else x for x, size in ((a / 2, a_size), (b, b_size)))
    if not np.isfinite(a + b):
        notes.append("The equations have no second derivative at the equilibrium.")
        return result("degenerate")
    if local.is_unstable_anyway:
        notes.append("The disease-free equilibrium is unstable on both sides of the threshold.")
    if not a or not b:
        notes.append(f"Since {'b' if a else 'a'} = 0, higher terms decide what happens.")
    direction = "degenerate" if not a or not b else "forward" if a < 0 else "backward"
    vectors = (Named(zip(rates, (x + 0.0).tolist(), strict=True)) for x in (right, left))
    return result(direction, a, b, *vectors, list(rates)[index])


class _Local:
    """The first and second derivatives of the reduced equations at the critical point."""

    def __init__(self, rates: Terms, dfe: DiseaseFreeEquilibrium, parameter: sp.Symbol) -> None:
        self.rates, self.parameter, self.states = rates, parameter, list(rates)
        self.point = Point({**dfe.model.values, **dfe.values})
        self.entries: Entries = jacobian_entries(rates.values(), self.states)
        self.jacobian = self.point.matrix(self.entries, len(rates))
        self.sick = np.array([state in dfe.infected for state in rates])
        self.inner = self.jacobian[np.ix_(self.sick, self.sick)]
        self.outer = self.jacobian[np.ix_(~self.sick, ~self.sick)]
        terms = (
            sp.Add.make_args(self.entries.get((i, i), sp.S.Zero)) for i in np.flatnonzero(self.sick)
        )
        self.speed = max(float(abs(self.point(term))) for row in terms for term in row)

    def degeneracy(self) -> str:
        if not np.isfinite(self.jacobian).all():
            return "The equations have no derivative at the equilibrium."
        inner, outer = np.linalg.eigvals(self.inner), np.linalg.eigvals(self.outer)
        if (np.abs(inner) < 1e-7 * self.speed).sum() > 1:
            return "Zero is a repeated eigenvalue: two kinds of infection reach threshold together."
        if (np.abs(outer.real) <= 1e-11 * np.abs(outer).max(initial=0)).any():
            return (
                "Another eigenvalue lies on the imaginary axis. That is usual where no births "
                "or waning replace the susceptible, and then no endemic branch starts here."
            )
        return ""

    @property
    def is_unstable_anyway(self) -> bool:
        return bool((np.linalg.eigvals(self.outer).real > 0).any())

    def _response(self, push: np.ndarray, size: bool = False) -> np.ndarray:
        """Return how the uninfected states shift under a steady push, or a bound on that."""
        shift, inverse = np.zeros(len(push)), -np.linalg.inv(self.outer)
        shift[~self.sick] = (np.abs(inverse) if size else inverse) @ push[~self.sick]
        return shift

    def null_vectors(self, along: Any) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """Return the index of u, then w, v, and the size of the terms behind each entry of w."""
        right, left = np.zeros((2, len(self.states)))
        for vector, matrix in ((right, self.inner), (left, self.inner.T)):
            guess, shifted = np.ones(len(matrix)), 1e-10 * self.speed * np.eye(len(matrix)) - matrix
            for _ in range(6):  # inverse iteration copes with states of very different sizes
                guess = np.abs(np.linalg.solve(shifted, guess))
                guess /= guess.max()
            vector[self.sick] = np.where(guess > 1e-18, guess, 0)
        shares = np.round(left * right / (left @ right), 9)
        index = self.states.index(along) if along else len(shares) - 1 - int(shares[::-1].argmax())
        if right[index] == 0:
            raise ModelError(f"{along} takes no part in this outbreak. Choose another state.")
        right /= right[index]
        reach = right + self._response(np.abs(self.jacobian) @ right, size=True)
        right += self._response(self.jacobian @ right)
        right[np.abs(right) < 1e-12 * reach] = 0
        return index, right, left / (left @ right), reach

    def quadratic(self, left: np.ndarray, *vectors: np.ndarray) -> tuple[float, float]:
        """Return v.D^2f(x, y) for vectors x, y, and the size of its terms from two bounds."""
        (x, y, x_size, y_size), total, size = vectors, 0.0, 0.0
        for (i, j), slope in self.entries.items():
            if left[i] and x_size[j]:
                for (_, k), curvature in jacobian_entries([slope], self.states).items():
                    value = left[i] * float(self.point(curvature)) if y_size[k] else 0.0
                    total += value * x[j] * y[k]
                    size += abs(value) * x_size[j] * y_size[k]
        return float(total), float(size)

    def drift(self, left: np.ndarray, right: np.ndarray) -> tuple[float, float]:
        """Return the derivative of the critical eigenvalue with respect to the parameter."""
        push = np.array(
            [float(self.point(derivative(x, self.parameter))) for x in self.rates.values()]
        )
        shift, infected = self._response(push), right * self.sick
        total, size = self.quadratic(left, infected, shift, infected, np.abs(shift))
        for (i, j), slope in self.entries.items():
            if left[i] and infected[j]:
                term = left[i] * float(self.point(derivative(slope, self.parameter))) * infected[j]
                total, size = total + term, size + abs(term)
        return float(total), float(size)


def _in_formulas(form: NormalForm) -> dict[sp.Symbol, sp.Expr]:
    """Repeat the reduction in symbols, and keep what is short and agrees with the numbers."""
    states, rates, parameter = (
        list(form._rates),
        sp.Matrix(list(form._rates.values())),
        form.parameter,
    )
    model = form.dfe.model
    levels = {s: model.expand(x) for s, x in form._source.dfe.expressions.items()}
    point, general = Point(model.values), rates.jacobian(states)
    jacobian = general.xreplace(levels)

    def null_vector(matrix: sp.Matrix, numbers: Named[float], anchor: int) -> sp.Matrix:
        rest = [i for i, s in enumerate(states) if i != anchor and numbers[s] != 0]
        column = -matrix.extract(rest, [anchor])
        solved = matrix.extract(rest, rest).LUsolve(column, iszerofunc=lambda x: point(x) == 0)
        return sp.Matrix(
            [
                dict(zip(rest, solved, strict=True)).get(i, int(i == anchor))
                for i in range(len(states))
            ]
        )

    anchor = states.index(form.along)
    if not form.left[form.along]:
        raise NoClosedForm("the state that u measures infects nobody")
    w, v = null_vector(jacobian, form.right, anchor), null_vector(jacobian.T, form.left, anchor)
    roots = solutions([(jacobian.row(anchor) * w)[0]], [parameter])
    near = [
        r
        for r in roots
        if r and abs(point(r[parameter]) - form.critical_value) <= 1e-7 * abs(form.critical_value)
    ]
    v /= v.dot(w)
    curvature = sum((w[k] * general.diff(s) for k, s in enumerate(states)), 0 * general)
    found = {
        "a": ((v.T * curvature.xreplace(levels) * w)[0] / 2, form.a),
        "b": ((v.T * jacobian.diff(parameter) * w)[0], form.b),
        **{f"w_{s}": (w[i], form.right[s]) for i, s in enumerate(states)},
        **{f"v_{s}": (v[i], form.left[s]) for i, s in enumerate(states)},
    }
    found = {"critical": (parameter, form.critical_value)} | found if near else found
    formulas = {}
    for key, (expr, number) in found.items():
        short = shortened(expr, tuple(near[0].items()) if near else (), point, _LONGEST)
        if short is not None and abs(point(short) - number) <= 1e-6 * abs(number) + 1e-12 * (
            not number
        ):  # type: ignore[operator, arg-type]
            formulas[sp.Symbol(key)] = short
    return formulas
