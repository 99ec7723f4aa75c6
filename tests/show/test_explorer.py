import numpy as np
import pytest

import epicore as ec

SIR = ec.models.load("sir")


def draw(ax, **values):
    ec.simulate(SIR.with_values(values), np.linspace(0, 100)).plot(ax)


def test_a_move_changes_the_picture_and_reset_brings_it_back():
    explorer = ec.explore(draw, ec.Slider.of(SIR, "beta", 0.1, 1))
    first = explorer.png
    explorer.controls["beta"].value = 1
    assert explorer.png != first
    explorer.reset()
    assert explorer.png == first


@pytest.mark.parametrize(
    "change",
    [
        lambda ax, x: ax.set_ylim(1, 5 + x),
        lambda ax, x: ax.set_xlabel(f"day {x}"),
        lambda ax, x: ax.set_xticks([0, 1], ["a", f"b{x}"]),
        lambda ax, x: ax.set_yscale("log" if x > 1 else "linear"),
        lambda ax, x: ax.grid(x > 1),
        lambda ax, x: ax.tick_params(colors="red" if x > 1 else "black"),
    ],
)
def test_a_change_to_the_axes_alone_is_drawn(change):
    def bare(ax, x):
        ax.set(xlim=(0, 1), ylim=(1, 5))
        change(ax, x)

    explorer = ec.explore(bare, ec.Slider("x", 1, 1, 2))
    first = explorer.png
    explorer.set(x=2)
    assert explorer.png != first
    explorer.reset()
    assert explorer.png == first


def test_a_slider_has_its_meaning_unit_and_scale():
    explorer = ec.explore(
        draw, ec.Slider.of(SIR, "beta", 0.1, 1), ec.Slider.of(SIR, "I(0)", 1, 1000)
    )
    assert explorer.controls["beta"].description == "transmission rate β (1/day)"
    assert [hasattr(control, "base") for control in explorer.controls.values()] == [False, True]


def test_senseless_values_give_a_message_that_goes_away_again():
    explorer = ec.explore(draw, ec.Slider("beta", 0.5, -1, 1))
    explorer.set(beta=-1)
    assert "outside its range" in explorer.message
    explorer.set(beta=1)
    assert explorer.message == ""


def test_a_later_cell_cannot_rebind_an_explorers_names():
    notebook = {"ec": ec}
    exec(
        "height = 1\ndef line(x): return [0, height*x]\ndef draw(ax, x): ax.plot(line(x))", notebook
    )
    explorer = ec.explore(notebook["draw"], ec.Slider("x", 1, 1, 2))
    first = explorer.png
    notebook.update(height=None, line=None)
    explorer.reset()
    assert (explorer.message, explorer.png) == ("", first)


def test_a_saved_notebook_keeps_a_still_picture():
    bundle = ec.explore(draw, ec.Slider.of(SIR, "beta"))._repr_mimebundle_()
    assert bundle["image/png"].startswith(b"\x89PNG")
    assert "application/vnd.jupyter.widget-view+json" in bundle


def test_a_slider_must_hold_its_value():
    with pytest.raises(ec.ModelError, match="low <= value <= high"):
        ec.Slider.of(SIR, "beta", 1, 2)


def test_the_workbench_keeps_bad_text_and_shows_it_as_text():
    bench = ec.workbench(ec.models.text("sir"))
    assert set(bench.explorer.controls) >= {"beta", "gamma"}
    bench.set("S' = <img src=x>")
    assert (bench.report, bench.explorer, bench.box.value) == (None, None, "S' = <img src=x>")
    assert "&lt;img" in bench._notice.value


def test_the_workbench_runs_a_model_without_an_r0_and_analyses_one_without_values():
    bench = ec.workbench("S -> I: b*(2 + sin(t))*S*I\nI -> S: I\nb = 1; S(0) = 1; I(0) = 0.1")
    assert "depends on time" in bench.message
    assert "b" in bench.explorer.controls
    bench.set("S -> I: b*S*I\nI -> S: g*I\nS(0) = 1")
    assert "No value for b, g" in bench.message
    assert str(bench.report.r0.expanded()) == "b/g"
