"""The example notebook runs in a real kernel, where results show as tables and runs show bars."""

from pathlib import Path

import nbclient
import nbformat

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_notebook_goes_from_a_chain_to_a_books_risk(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel shows its pictures
    for name in "IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR":
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "book.ipynb", 4)
    setup = "import mcpy.base.progress; mcpy.base.progress.PATIENCE = 0"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    nbclient.execute(notebook, cwd=EXAMPLES, timeout=100)
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    (notice,) = (each.text for each in outputs if "Warning" in each.get("text", ""))
    assert "18 with no bid" in notice
    pages = [each.data.get("text/html", "") for each in outputs if "data" in each]
    assert sum("<table" in each for each in pages) == 6
    assert sum("<progress" in each and "done" in each for each in pages) == 5
    assert sum("image/png" in each.get("data", ()) for each in outputs) == 3
    assert any("<td>note</td>" in each and "shortfall" in each for each in pages)
