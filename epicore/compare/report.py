"""Everything that epicore can say about one model, on one page."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

from ..derive.critical import parameter_of
from ..derive.disease_free import DiseaseFreeEquilibrium
from ..derive.formula import Formula
from ..derive.limits import NoClosedForm, within
from ..derive.next_generation import NextGeneration, next_generation
from ..derive.sensitivity import Sensitivity, sensitivity
from ..describe import printing
from ..describe.codegen import needed
from ..describe.errors import CheckError, ModelError
from ..describe.evaluation import name_missing
from ..describe.model import Model
from ..describe.names import nearest
from ..describe.page import Block, Displayed, Heading, Paragraph, write
from .checks import check_dfe, check_growth_rate, check_r0, check_threshold
from .verdict import Check

T = TypeVar("T")
_STEP_SECONDS = 15
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,longtable}
\allowdisplaybreaks
\setcounter{MaxMatrixCols}{40}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\begin{document}
"""


@dataclass(frozen=True, repr=False)
class Report(Displayed):
    """The result of `analyze`. A part that could not be had is `None`, and `notes` says why."""

    model: Model
    ngm: NextGeneration
    sensitivity: Sensitivity | None
    checks: tuple[Check, ...]
    notes: tuple[str, ...]

    @property
    def dfe(self) -> DiseaseFreeEquilibrium:
        """The disease-free equilibrium."""
        return self.ngm.dfe

    @property
    def r0(self) -> Formula:
        """The reproduction number."""
        return self.ngm.r0

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain data, ready for JSON. A missing value nulls every number."""
        model, missing = self.model, self.model.missing_values
        indices = self.sensitivity and self.sensitivity.indices
        return {
            "infected": [state.name for state in self.dfe.infected],
            "dfe": {s.name: None if missing else x for s, x in self.dfe.values.items()},
            "r0": None if missing else self.r0.value,
            "r0_formula": self.r0.to_dict(),
            "new_infections": {
                s.name: printing.text(x) for s, x in self.ngm.new_infections.items()
            },
            "growth_rate": None if missing else self.ngm.growth_rate,
            "sensitivity": {p.name: indices.get(p) if indices else None for p in model.parameters},
            "missing_values": [name.name for name in missing],
            "suggestions": {
                name.name: near
                for name in missing
                if (near := nearest(name, [*model.values, *model.states]))
            },
            "checks": [asdict(check) for check in self.checks],
            "notes": [*self.dfe.notes, *self.ngm.notes, *self.notes],
        }

    def to_latex(self) -> str:
        """Return the report as a whole LaTeX document."""
        return _PREAMBLE + write(self._blocks(), "latex") + "\n\\end{document}\n"

    def _findings(self) -> list[Block]:
        blocks: list[Block] = [Heading("Disease-free equilibrium"), *self.dfe._blocks()]
        shown = needed(list(self.dfe._levels.values()), self.dfe._parts)
        blocks += [
            Heading("Reproduction number"),
            *self.ngm._blocks((*dict(shown), *self.dfe._found)),
        ]
        if self.ngm.growth_rate is not None:
            blocks.append(Paragraph("A small outbreak has growth rate ", self.ngm.growth_rate, "."))
        for title, part in {"Sensitivity": self.sensitivity}.items():
            blocks += [Heading(title), *part._blocks()] if part else []
        if self.checks:
            blocks += [Heading("Checks"), *(b for check in self.checks for b in check._blocks())]
        return blocks + [Heading("Notes")] * bool(self.notes) + [Paragraph(x) for x in self.notes]

    def _blocks(self) -> list[Block]:
        return self.model._blocks() + self._findings()

    def _ipython_display_(self) -> None:
        from ..show.notebook import display_model

        display_model(self.model, self._findings())


def analyze(model: Model, vary: Any = None) -> Report:
    """Derive a model's disease-free equilibrium, R0 and sensitivities, and check them numerically.

    Parameters without values leave the formulas and drop the numbers. A check that fails is
    recorded in the report, not raised.

    Parameters
    ----------
    vary : str or Symbol, optional
        The parameter that is moved to take R0 through 1.

    Examples
    --------
    >>> report = ec.analyze(ec.models.load("sir"), vary="beta")
    >>> report.to_dict()["r0_formula"]
    {'expression': 'beta/gamma', 'where': []}
    """
    if not isinstance(model, Model):
        raise ModelError("analyze takes a Model. Use ec.Model.parse(text) or ec.Model.load(path).")
    vary = None if vary is None else parameter_of(model, vary)
    ngm, notes = next_generation(model), list[str]()
    if model.missing_values:
        missing = name_missing(model.missing_values, [*model.values, *model.states])
        return Report(model, ngm, None, (), (f"No value for {missing}, so there are no numbers.",))

    def attempt(title: str, step: Callable[[], T]) -> T | Check | None:
        try:
            return within(_STEP_SECONDS, step)
        except CheckError as failure:
            return Check(title, False, str(failure).partition(": ")[2])
        except (ModelError, NoClosedForm) as reason:
            notes.append(f"{title} is left out: {reason}")
            return None

    steps: dict[str, Callable[[], Check]] = {
        "The check of the equilibrium": lambda: check_dfe(model, ngm.dfe),
        "The check of R0": lambda: check_r0(ngm),
        "The check of the growth rate": lambda: check_growth_rate(ngm),
        "The check of the threshold": lambda: check_threshold(ngm, vary=vary),
    }
    indices: Any = attempt("Sensitivity", lambda: sensitivity(ngm))
    checks = [check for title, step in steps.items() if (check := attempt(title, step))]
    return Report(model, ngm, indices, tuple(checks), tuple(notes))
