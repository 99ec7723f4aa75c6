"""Imports point one way, and only the top layer draws."""

import ast
import inspect
import subprocess
import sys

import pytest
from support import ROOT

import epicore as ec

LAYERS = {
    "describe": 0,
    "models": 0,
    "derive": 1,
    "compute": 2,
    "allocation": 2,
    "compare": 3,
    "show": 4,
}
FILES = sorted(path for path in (ROOT / "epicore").glob("*/*.py"))
SHOWING = ("plot", "to_latex", "_ipython_display_")
DRAWING = ("matplotlib", "ipywidgets", "IPython", "PIL")


def imports(node):
    """Yield imported modules, except inside the methods by which a result shows itself."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom):
            yield "." * child.level + (child.module or "")
        elif isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif not (getattr(child, "name", "") or "").startswith(SHOWING):
            yield from imports(child)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_module_imports_nothing_from_above(path):
    own = LAYERS[path.parent.name]
    for name in imports(ast.parse(path.read_text(encoding="utf-8"))):
        if name.startswith(".."):
            assert LAYERS[name.split(".")[2]] <= own, name
        assert own == LAYERS["show"] or not name.startswith(DRAWING)


def test_an_analysis_loads_no_drawing_library():
    script = (
        "import sys, epicore as ec; print(ec.analyze(ec.models.load('sir')));"
        f"assert not set({DRAWING}) & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-X", "utf8", "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("name", [n for n in ec.__all__ if inspect.isfunction(getattr(ec, n))])
def test_each_public_function_has_an_example(name):
    assert ">>>" in getattr(ec, name).__doc__
