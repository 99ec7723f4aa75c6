"""Every explorer and exercise of every chapter. nbval compares the outputs themselves."""

import json
import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import CHAPTERS, ROOT

# This runs in the chapter's kernel after its last cell, as a reader's hand would after Run All.
MOVE_EVERY_CONTROL = """
import gc
from epicore.show.explorer import Explorer

def move_every_control():
    explorers = [item for item in gc.get_objects() if type(item) is Explorer]
    assert explorers, "the chapter has no explorer"
    for explorer in explorers:
        first = explorer.png
        for name, control in explorer.controls.items():
            if hasattr(control, "options"):
                ends = control.options
            elif hasattr(control, "base"):
                ends = [control.base**control.min, control.base**control.max]
            else:
                ends = [control.min, control.max]
            start, pictures = control.value, set()
            for end in ends:
                control.value = end
                assert not explorer.message, f"{name} = {end}: {explorer.message}"
                if control.value != start:
                    assert explorer.png != first, f"{name} = {end} changes nothing"
                pictures.add(explorer.png)
            assert len(pictures) == len(ends), f"two ends of {name} look the same"
            explorer.reset()
        assert explorer.png == first, "Reset does not bring the first picture back"

move_every_control()
"""


def tags(cell):
    return cell.metadata.get("tags", [])


@pytest.fixture(params=CHAPTERS, ids=lambda path: path.stem)
def chapter(request):
    return nbformat.read(request.param, as_version=4)


def test_the_course_has_its_fifteen_chapters():
    assert [int(path.name[:2]) for path in CHAPTERS] == list(range(15))


def test_without_its_solutions_a_chapter_runs_and_every_control_works(chapter):
    chapter.cells = [cell for cell in chapter.cells if "solution" not in tags(cell)]
    chapter.cells.append(nbformat.v4.new_code_cell(MOVE_EVERY_CONTROL))
    NotebookClient(chapter, timeout=900, store_widget_state=False).execute()
    assert chapter.cells[-1].execution_count


def test_each_exercise_is_blank_and_has_a_folded_solution_that_is_checked(chapter):
    places = [i for i, cell in enumerate(chapter.cells) if "exercise" in tags(cell)]
    assert len(places) >= 3
    for place in places:
        exercise, solution = chapter.cells[place : place + 2]
        assert "not attempted" in json.dumps(exercise.outputs)
        assert {"solution", "hide-cell"} <= set(tags(solution))
        assert solution.metadata.jupyter.source_hidden
        number = re.search(r'check_answer\(\s*("[\d.]+")', exercise.source)[1]
        assert re.search(rf"assert ec.check_answer\(\s*{number}", solution.source)


def test_every_cell_is_open_to_nbval(chapter):
    code = [cell for cell in chapter.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any("nbval" in (cell.source + "".join(tags(cell))).lower() for cell in code)
    assert not any(output.get("name") == "stderr" for cell in code for output in cell.outputs)


def test_links_between_chapters_lead_somewhere(chapter):
    prose = " ".join(cell.source for cell in chapter.cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\(([^)#]+\.ipynb)", prose)
    assert links
    assert [link for link in links if not (ROOT / "notebooks" / link).exists()] == []
