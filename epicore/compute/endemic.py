"""The endemic equilibria of a model: by formula where it is small, and otherwise by search."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..derive.equilibrium import Equilibrium, closed_forms, star_names
from ..derive.infection import infected_states
from ..derive.reduction import reduction
from ..derive.settling import abscissa
from ..describe.evaluation import in_states, require_autonomous, require_values
from ..describe.model import Model
from ..describe.names import Named
from ..describe.numbers import Point
from ..describe.page import Block, Displayed, Heading, Paragraph
from .steady import Steady


@dataclass(frozen=True, repr=False)
class EndemicEquilibria(Displayed):
    """A sequence of equilibria, the one with least infection first.

    Attributes
    ----------
    complete : bool
        Whether the algebra found every root, so that no other exists.
    elsewhere : tuple of Equilibrium
        Closed forms that are populations at other parameter values, but not at the model's.
    """

    found: tuple[Equilibrium, ...]
    elsewhere: tuple[Equilibrium, ...]
    complete: bool
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.found)

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self.found)

    def __getitem__(self, index: int) -> Equilibrium:
        return self.found[index]

    def _blocks(self) -> list[Block]:
        page: list[Block] = []
        for number, equilibrium in enumerate(self.found, 1):
            count = f" {number} of {len(self)}" * (len(self) > 1)
            page += [Heading(f"Endemic equilibrium{count}"), *equilibrium._blocks()]
        if not self.found:
            words = "There is no" if self.complete else "The search found no"
            page.append(Paragraph(f"{words} endemic equilibrium at these values."))
            for equilibrium in self.elsewhere:
                page += [Paragraph("At other values there is this one:"), *equilibrium._blocks()]
        return page + [Paragraph(note) for note in self.notes]


def endemic_equilibria(model: Model, symbolic: bool = True) -> EndemicEquilibria:
    """Solve f(x) = 0 for non-negative states with some infection, and test each for stability.

    Up to seven states, closed forms are sought by factoring and substitution. What they may miss
    is sought numerically, which can itself miss an equilibrium; the result says which it was.

    Parameters
    ----------
    symbolic : bool, optional
        `False` skips the algebra.

    Examples
    --------
    >>> sis = ec.Model.parse('''
    ...     S -> I: beta*S*I
    ...     I -> S: gamma*I
    ...     S(0) = 1; beta = 0.5; gamma = 0.2''')
    >>> (endemic,) = ec.endemic_equilibria(sis)
    >>> endemic["I"].expanded(), endemic.stable
    ((beta - gamma)/beta, True)
    """
    require_autonomous(model)
    infected = infected_states(model)
    rates = {state: in_states(model, rate) for state, rate in model.equations.items()}
    removed = reduction(model, rates, infected, model.parameters)
    steady = None if model.missing_values else Steady(model)
    is_general = steady is None or steady.removed.states == removed.states
    forms, complete = (
        closed_forms(model, infected, removed) if symbolic and is_general else ([], False)
    )
    stars = star_names(model, removed := steady.removed if steady else removed)
    formulas = [
        Equilibrium(model, Named(dict.fromkeys(stars)), None, stars, parts) for parts in forms
    ]
    if steady is None:
        if not forms and not complete:
            require_values(model)
        notes = ["There may be others, which need values to be found."] * (not complete)
        return EndemicEquilibria(tuple(formulas), (), complete, (*removed.notes, *notes))
    found: list[Equilibrium] = []
    elsewhere = []

    def add(x: np.ndarray, parts: tuple) -> None:
        values = Named(zip(steady.states, steady.levels(x).tolist(), strict=True))
        numbers = list(values.values())
        if not any(
            np.allclose(numbers, list(e.values.values()), 1e-6, steady.unit / 1e3) for e in found
        ):  # type: ignore[arg-type]
            found.append(Equilibrium(model, values, abscissa(steady.jacobian(x)), stars, parts))

    for formula in formulas:
        point = Point(model.values, formula._parts)
        x = np.array([float(point(stars[state])) for state in removed.states])
        if np.isfinite(steady.jacobian(x)).all() and steady.is_population(x):
            add(x, formula._parts)
        else:
            elsewhere.append(formula)
    count = len(found)
    for x in steady.search():  # also where the formulas break down, as at a rate of zero
        add(x, ())
    complete = (
        complete and len(found) == count and all(value != 0 for value in model.values.values())
    )
    notes = ["A numerical search can miss an equilibrium."] * (not complete)
    found.sort(key=lambda e: sum(e.values[state] or 0 for state in infected))
    return EndemicEquilibria(tuple(found), tuple(elsewhere), complete, (*removed.notes, *notes))
