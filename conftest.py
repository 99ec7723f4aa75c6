"""Names for the docstring examples, and settings that make every run of the tests the same."""

import matplotlib as mpl
import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, settings

import epicore as ec

mpl.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(ec=ec, np=np, sp=sp)
