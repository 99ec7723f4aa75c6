"""The chapters in real JupyterLab, driven through Chromium."""

import shutil

import pytest
from support import CHAPTERS, browser_page, jupyterlab

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def run_all(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    with browser_page() as page, jupyterlab(folder, tmp_path_factory.mktemp("lab")) as url:

        def open_and_run(number):
            chapter = next(path for path in CHAPTERS if path.name.startswith(number))
            shutil.copy(chapter, folder)
            page.goto(url(f"doc/tree/{chapter.name}"))
            widget = "window.jupyterapp?.shell.currentWidget"
            page.wait_for_function(
                f"{widget}?.context?.path === '{chapter.name}' && "
                f"{widget}.sessionContext.session?.kernel?.status === 'idle'"
            )
            page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
            notebook = page.locator(".jp-NotebookPanel:not(.lm-mod-hidden)")
            expect(notebook.locator(".noUi-handle").first).to_be_attached()
            expect(notebook.locator("[data-mime-type$='stderr'], mjx-merror")).to_have_count(0)
            return notebook

        yield open_and_run


def assert_slider_redraws(notebook, index):
    picture = notebook.locator("img.widget-image").first
    expect(picture).to_have_js_property("complete", True)
    before = picture.screenshot()
    address = picture.get_attribute("src")
    notebook.locator(".noUi-handle").nth(index).press("End")
    expect(picture).not_to_have_attribute("src", address)
    expect(picture).to_have_js_property("complete", True)
    expect(picture).to_be_visible()
    assert picture.screenshot() != before


def test_sliders_redraw_after_run_all_and_reset_puts_them_back(run_all):
    notebook = run_all("01")
    readout = notebook.locator(".widget-readout").first
    start = readout.inner_text()
    for index in range(3):
        assert_slider_redraws(notebook, index)
    expect(readout).not_to_have_text(start)
    notebook.get_by_role("button", name="Reset").click()
    expect(readout).to_have_text(start)


def test_the_text_box_gives_an_error_in_place_and_then_a_report_with_sliders(run_all):
    notebook = run_all("14")
    box, analyse = (
        notebook.locator(".epicore-model textarea"),
        notebook.get_by_role("button", name="Analyse"),
    )
    expect(notebook.locator(".widget-output")).to_contain_text("R0: 2.62434 agrees")
    assert_slider_redraws(notebook, 0)
    box.fill("S -> I: <b>beta</b>*")
    expect(notebook.get_by_text("The text has changed")).to_be_visible()
    analyse.click()
    expect(notebook.locator("pre[role=status]").first).to_contain_text("line 1")
    expect(notebook.locator("pre[role=status]").first).to_contain_text("<b>beta</b>")
    expect(box).to_have_value("S -> I: <b>beta</b>*")
    expect(notebook.locator(".noUi-handle")).to_have_count(0)
    box.fill("X -> Y: k*X*Y\nY -> X: r*Y\nk = 0.77\nr = 0.2\nX(0) = 0.99\nY(0) = 0.01")
    analyse.click()
    expect(notebook.locator(".widget-output")).to_contain_text("R0: 3.85 agrees")
    expect(notebook.locator(".widget-output mjx-container").first).to_be_attached()
    expect(notebook.locator(".noUi-handle")).to_have_count(3)
    expect(notebook.locator("pre[role=status]")).to_have_count(0)
    assert_slider_redraws(notebook, 0)
