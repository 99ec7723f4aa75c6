"""Models on which the parts of the library could disagree with each other, or with the truth."""

import numpy as np
import pytest

import epicore as ec

ALLEE = """S' = r*S*(S/A - 1)*(1 - S/K) - beta*S*I; I' = beta*S*I - alpha*I
    r = 0.2; A = 20; K = 100; beta = 0.01; alpha = 0.5
"""
# The share x who vaccinate follows the risk I, the cost w and a social norm d.
GAME = """infected: I
    S' = mu*(1 - x) - beta*S*I - mu*S
    I' = beta*S*I - (gamma + mu)*I
    x' = k*x*(1 - x)*(I - w + d*(2*x - 1))
    mu = 0.02; beta = 280; gamma = 26; k = 500; w = 0.0005
"""


def threshold_and_checks(model, vary):
    report = ec.analyze(model, vary).to_dict()
    assert [check for check in report["checks"] if not check["passed"]] == []
    return report["bifurcation"]["critical_value"]


@pytest.mark.parametrize(
    ("text", "critical"),
    [
        (ALLEE, 0.005),
        (ALLEE + "S(0) = 10", 0.005),
        (GAME + "d = 0", 26.02),
        (GAME + "d = 0.001; S(0) = 0.5; x(0) = 0.5", 26.02),
        (GAME + "d = 0.0001; S(0) = 0.5; x(0) = 0.5", 26.02),
    ],
)
def test_every_tool_follows_the_same_one_of_several_equilibria(text, critical):
    model, grid = ec.Model.parse(text), critical * np.array([0.5, 2])
    assert float(ec.next_generation(model).r0) == pytest.approx(model.values["beta"] / critical)
    assert threshold_and_checks(model, "beta") == pytest.approx(critical)
    assert ec.sweep(model, {"beta": grid}).values == pytest.approx([0.5, 2])
    points = ec.bifurcation_diagram(model, "beta", *grid).points
    assert [p.value for p in points if p.kind == "threshold"] == pytest.approx([critical])


def test_a_search_for_the_threshold_passes_over_a_zero_divisor():
    assert all(check.passed for check in ec.analyze(ec.Model.parse(ALLEE)).checks)


def test_initial_values_choose_between_two_stable_behaviours():
    model = ec.Model.parse(GAME + "d = 0.001; S(0) = 0.5; x(0) = 0.9")
    assert ec.disease_free_equilibrium(model).values["x"] == 1


@pytest.mark.parametrize("grid", [[0.1, 0.15], [0.1, 0.3], [0.1, 0.15, 0.3], [0.1, 0.3, 0.4]])
def test_a_sweep_counts_the_same_new_infections_at_every_point(grid):
    model = ec.Model.parse("""S' = b - beta*S*I - b*S - q*I; I' = beta*S*I + q*I - (g + b)*I
        b = 0.1; beta = 0.5; g = 0.1; q = 0.1""")
    expected = [0.5 / (0.2 - q) if q < 0.2 else np.nan for q in grid]
    assert ec.sweep(model, {"q": grid}).values == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "infection", ["b*S*I^p", "b*S*I/(1 + I^(p/2))", "b*S*(1 - exp(-I))", "b*S*I^p/(1 + I^p)"]
)
def test_incidences_that_start_like_mass_action_have_its_threshold(infection):
    model = ec.Model.parse(f"""S' = A - d*S - {infection}; I' = {infection} - (d + g)*I
        A = 10; d = 0.1; b = 0.01; g = 0.1; p = 1""")
    assert ec.check_r0(model, 5).passed
    diagram = ec.bifurcation_diagram(model, "b", 0.001, 0.004)
    assert [point.value for point in diagram.points] == pytest.approx([0.002])
    assert diagram.disease_free.stable[0]


def test_treatment_at_a_constant_rate_has_no_r0():
    model = ec.Model.parse("""infected: I
        S' = A - d*S - b*S*I; I' = b*S*I - d*I - if(I > 0, r, 0); A = 1; d = 0.1; b = 1; r = 2""")
    with pytest.raises(ec.ModelError, match="jumps as soon as"):
        ec.next_generation(model)
    assert float(ec.next_generation(model.with_values(r=0)).r0) == pytest.approx(100)


def test_no_cycle_of_a_periodic_switch_is_stepped_over():
    model = ec.Model.parse("x' = 0\nwhen sin(2*pi*t) > 0.5: x = x + 1")
    assert ec.simulate(model, [0, 1000]).final["x"] == 1000


def test_a_total_that_shares_the_deaths_of_a_class_draws_no_warning(recwarn):
    ec.Model.parse("N' = L - mu*N - a*I; I' = b*(N - I)*I - (mu + a)*I")
    assert not recwarn.list


@pytest.mark.parametrize("eaten", ["a*S*P", "a*S*P/(1 + S/20)"])
@pytest.mark.parametrize("d", [0.1, 0.3, 0.4, 0.7, 1.1])
def test_a_predator_that_pins_its_prey_makes_the_branch_vertical(eaten, d):
    model = ec.Model.parse(f"""infected: I
        S' = r*S*(1 - S/K) - {eaten} - b*S*I; P' = c*{eaten} - d*P; I' = b*S*I - g*I
        r = 1; K = 10; a = 0.7; c = 0.3; d = {d}; b = 0.5; g = 1""")
    assert ec.normal_form(model, "b").direction == "degenerate"


@pytest.mark.parametrize("order", [1, -1])
def test_an_event_cannot_call_off_one_that_falls_due_with_it(order):
    events = ["when x > 3: x = 1", "when x > 3: n = n + 1"][::order]
    model = ec.Model.parse("\n".join(["x' = 1; n' = 0", *events]))
    assert ec.simulate(model, [0, 10]).final["n"] == 4


def test_a_proof_below_one_says_where_r0_is_defined():
    model = ec.Model.parse("""infected: I
        S' = L - b*S*I - m*S; I' = b*S*I + p*I - m*I; L = 1; b = 0.1; m = 0.5; p = 0.1""")
    assert "provided that m - p > 0" in repr(ec.lienard_chipart(model, "R0 < 1"))


def test_a_threshold_is_found_ten_decades_away():
    model = ec.Model.parse(
        "S' = m - b*S*I - m*S; I' = b*S*I - (g + m)*I; b = 1e-10; g = 1; m = 0.1"
    )
    assert ec.critical_value(model, "b") == pytest.approx(1.1)
