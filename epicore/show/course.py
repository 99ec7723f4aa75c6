"""Handing out the notebooks."""

import hashlib
import json
from pathlib import Path

from ..describe.errors import ModelError

_RECORD = ".epicore-course.json"  # what was last copied, to tell a reader's changes from ours


def chapters() -> list[Path]:
    """Return the notebooks of the installed package, or of the checkout that it runs from."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "notebooks", package.parent / "notebooks"):
        if found := sorted(folder.glob("[0-9][0-9]-*.ipynb")):
            return found
    raise ModelError("This installation has no notebooks. Install epicore-course again.")


def _without_solutions(notebook: bytes) -> bytes:
    content = json.loads(notebook)
    content["cells"] = [
        c for c in content["cells"] if "solution" not in c["metadata"].get("tags", [])
    ]
    return (json.dumps(content, indent=1, ensure_ascii=False) + "\n").encode()


def copy_course(folder: Path, solutions: bool = True) -> list[Path]:
    """Copy the chapters into a folder. Return those left alone because the reader changed them."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        copied = dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        copied = {}
    kept = []
    for chapter in chapters():
        target, content = folder / chapter.name, chapter.read_bytes()
        content = content if solutions else _without_solutions(content)
        if target.is_symlink() or target.exists():
            if (present := target.read_bytes() if target.is_file() else b"") == content:
                continue
            is_ours = hashlib.sha256(present).hexdigest() == copied.get(chapter.name)
            if target.is_symlink() or not is_ours:
                kept.append(target)
                continue
        target.write_bytes(content)
        copied[chapter.name] = hashlib.sha256(content).hexdigest()
    (folder / _RECORD).write_text(json.dumps(copied, indent=1), encoding="utf-8")
    return kept
