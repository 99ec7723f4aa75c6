import dataclasses
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import epicore as ec
from epicore.allocation import Scenario, evaluate, example, optimize, priority, pro_rata


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"B": None}, "No value for B"),
        ({"fmax": 0.1}, "Did you mean f_max"),
        ({"N": []}, "finite numbers"),
        ({"N": [1e5, 0, 1e5]}, "above 0"),
        ({"N": [[1e5, 1e5, 1e5]]}, "1 by 3 entries"),
        ({"N": [1e5, [1e5], 1e5]}, "finite numbers"),
        ({"alpha": [0.4, 0.4]}, "each of the 3 areas"),
        ({"alpha": "0.4"}, "finite numbers"),
        ({"alpha": [0.4, None, 0.4]}, "finite numbers"),
        ({"alpha": {"a": 1}}, "finite numbers"),
        ({"alpha": 1j}, "finite numbers"),
        ({"m": np.nan}, "finite numbers"),
        ({"m": 1.4}, "at most 1"),
        ({"beta": [0.8, 0.8, 0.8]}, "one number"),
        ({"rho": 78}, "at most 1"),
        ({"delta": -1}, "at least 0"),
        ({"B": np.inf}, "finite numbers"),
        ({"B": 10**400}, "finite numbers"),
        ({"B": [1500] * 179}, "each of the 180 days"),
        ({"T": 0}, "above 0"),
        ({"T": 10.5}, "whole number"),
        ({"T": True}, "finite numbers"),
        ({"T": 10**9}, "at most 3660"),
        ({"I0": [0, 6e4, 0]}, "area 2.*exceeds the population"),
        ({"r_d": 3.9}, "not a duration"),
        ({"weights": 0}, "All weights are zero"),
        ({"travel": [[0, 1], [1, 0]]}, "3 rows of 3"),
        ({"travel": 1e8}, "abroad"),
        ({"L": 30}, "variant_after"),
        ({"variant_after": 0}, "above 0"),
    ],
)
def test_a_malformed_scenario_is_refused_with_its_cause(changes, words):
    with pytest.raises(ec.ModelError, match=words):
        example().replace(**changes)


def test_an_empty_scenario_lists_what_is_missing():
    with pytest.raises(ec.ModelError, match="No value for N .population"):
        Scenario()


def test_a_rate_too_high_for_daily_steps_is_refused():
    with pytest.raises(ec.ModelError, match="step of one day is too long"):
        optimize(example().replace(alpha=30, T=30), progress=False)


def test_a_scenario_is_immutable_and_can_be_copied():
    supply = np.full(180, 100.0)
    scenario = example().replace(B=supply, travel=50)
    supply[:] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.T = 3
    with pytest.raises(ValueError, match="read-only"):
        scenario.B[0] = 1
    assert scenario.replace(T=7.0).B.tolist() == [100] * 7
    assert repr(pickle.loads(pickle.dumps(scenario))) == repr(scenario)
    assert "travel" in repr(scenario) and "variant" not in repr(scenario)


@pytest.mark.parametrize(
    ("changes", "doses", "words"),
    [
        ({}, [900, 400, 400], "budget B by 200 on day 0"),
        ({}, [0, 600, 0], "capacity f_max .* in area 2"),
        ({}, np.eye(3, 180, 5) * 300, "agility delta .* on day 5 in area 1"),
        ({"rho": 0.1}, 100, "willingness rho"),
        ({"alpha": 1}, 200, "susceptibles left"),
        ({}, np.zeros((180, 3)), "3 rows of 180 days"),
        ({}, -1, "at least 0"),
    ],
)
def test_given_doses_are_held_to_each_limit(changes, doses, words):
    with pytest.raises(ec.ModelError, match=words):
        evaluate(example().replace(**changes), doses)


@pytest.mark.parametrize("order", [[0, 1], [1, 2, 3], [0, 0, 1], 0, "012"])
def test_an_order_must_list_every_area_once(order):
    with pytest.raises(ec.ModelError, match="order"):
        priority(example(), order)


def test_pro_rata_passes_on_what_an_area_cannot_take():
    doses = pro_rata(example().replace(f_max=[0.003, 1, 1])).doses[:, 0]
    assert doses == pytest.approx([298.8, 600.6, 600.6])


def test_people_are_conserved_in_daily_steps_with_every_part_on():
    scenario = example().replace(travel=3e4, response=8, variant_after=2000, vaccinated=0.1)
    plan = pro_rata(scenario)
    states = np.array([plan[name] for name in "SEIQHDRM"])
    assert states.min() >= 0
    assert np.allclose(states.sum(axis=0), scenario.N[:, None], rtol=1e-12)


def test_daily_steps_converge_to_the_differential_equations_at_first_order():
    def errors(slower):  # slowing every rate is the same as shortening the step
        base = example()
        scenario = base.replace(
            **{name: getattr(base, name) / slower for name in ("alpha", "r_I", "r_d", "r_R")},
            T=100 * slower, travel=4e5 / slower, variant_after=30000 * slower, boost=0.1 / slower,
            T_D=25 * slower, L=15 * slower, vaccinated=[0.2, 0, 0],
        )  # fmt: skip
        plan = evaluate(scenario, 50 / slower)
        run = ec.simulate(scenario.model(50 / slower), [0, scenario.T])
        assert [a + 1 for _, a in plan.variants[:2]] == [run[f"origin_{j}"][-1] for j in (1, 2)]
        days = plan.variants[1][0] - run["t_2"][-1]
        return np.array([plan.deaths - run["D_1 + D_2 + D_3"][-1], days / slower])

    assert errors(4) / errors(8) == pytest.approx([2, 2], rel=0.05)


def test_the_response_is_the_same_in_daily_steps_and_in_the_equations():
    scenario = example().replace(response=[5, 20, 40])
    plan, run = evaluate(scenario), ec.simulate(scenario.model(), np.arange(180))
    infected = -np.diff(plan["S"]) / (plan["S"] * plan["I"])[:, :-1]
    gamma = infected * (scenario.N / scenario.alpha)[:, None]
    assert np.allclose(gamma, [run[f"gamma_{a}"] for a in (1, 2, 3)], atol=1e-6)


def test_a_plan_is_drawn_as_a_stack_under_the_budget():
    plan = pro_rata(example())
    ax = plan.plot(names=["north", "south", "$5"])
    assert [x.get_text() for x in ax.get_legend().get_texts()] == [
        "north",
        "south",
        r"\$5",
        "budget",
    ]
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1500)
    with pytest.raises(ec.ModelError, match="3 areas"):
        plan.plot(names=["north"])
    plt.close("all")
