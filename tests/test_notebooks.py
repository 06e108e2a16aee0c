"""`pytest --nbmake notebooks` executes the notebooks. This keeps what they print out of the repository."""

import json

from tests.conftest import ROOT


def test_notebooks_are_stored_without_outputs():
    paths = sorted((ROOT / "notebooks").glob("*.ipynb"))
    assert paths
    for path in paths:
        cells = json.loads(path.read_text("utf-8"))["cells"]
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells), path.name
