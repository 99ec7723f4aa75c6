import pytest
import sympy as sp

import epicore as ec

HERD = ec.Exercise("1 - 1/R_0", hint="Think of the peak.", where={"R_0": "beta/gamma"})
beta, gamma = sp.symbols("beta gamma", positive=True)


@pytest.mark.parametrize(
    "answer", [(beta - gamma) / beta, "(R_0 - 1)/R_0", 1.0 - sp.exp(sp.log(gamma) - sp.log(beta))]
)
def test_any_equivalent_form_passes(answer):
    assert HERD.check(answer).status == "correct"


def test_a_wrong_answer_gets_a_point_and_a_hint_but_not_the_formula():
    feedback = HERD.check(1 - beta / gamma)
    assert not feedback
    assert "At beta = " in str(feedback)
    assert "Hint: Think of the peak." in str(feedback)
    assert "R_0" not in str(feedback) + repr(HERD)


@pytest.mark.parametrize("blank", [None, ..., " "])
def test_a_blank_is_not_attempted(blank):
    assert "not attempted" in str(HERD.check(blank))
    assert not HERD.check(blank)


@pytest.mark.parametrize("answer", ["1 +", [1, 2], object(), float("nan"), beta > 1])
def test_an_unreadable_answer_is_wrong_and_raises_nothing(answer):
    assert HERD.check(answer).status == "wrong"


def test_a_number_may_be_rounded_and_is_told_which_way_it_errs():
    assert ec.check_answer("1.1", 0.833)
    assert "too low" in str(ec.check_answer("1.1", 0.67))


def test_an_unknown_exercise_is_named():
    with pytest.raises(ec.ModelError, match="no exercise '1.9'"):
        ec.check_answer("1.9", 1)


@pytest.mark.parametrize(("a", "b"), [("a", "b"), ("sigma", "gamma"), ("k_1", "k_2")])
def test_a_right_answer_passes_although_it_is_zero_over_zero_at_a_point(a, b):
    assert ec.Exercise(f"{a} + {b}").check(f"({a}^2 - {b}^2)/({a} - {b})")
    assert not ec.Exercise(f"{a} + {b}").check(f"({a}^2 + {b}^2)/({a} - {b})")


def test_a_range_may_be_open():
    exercise = ec.Exercise("abs(a)", ranges={"a": (-sp.oo, 0)})
    assert (exercise.check("-a").status, exercise.check("a").status) == ("correct", "wrong")
