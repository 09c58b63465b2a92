"""Run notebooks, by default all, and store their outputs in them.

python -m scripts.run_notebooks [NAME...]
"""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from scripts.listener_data import data_folder

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
# Only the first run on a machine prints this, so it is no part of a notebook's results.
KERNEL_NOTICE = re.compile(r"timbre-torch: compiling its CPU kernels.*\n")


def run(name: str, *further_cells: str, **variables: str) -> nbformat.NotebookNode:
    """The notebook with fresh outputs. `variables` are added to the kernel's environment."""
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    notebook.cells += map(nbformat.v4.new_code_cell, further_cells)
    client = NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True)
    data = {"TIMBRE_TORCH_DATA": str(data_folder().absolute())}
    client.execute(cwd=FOLDER, env={**os.environ, **data, **variables})
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [x for x in cell.outputs if not KERNEL_NOTICE.fullmatch(x.get("text", ""))]
    return notebook


def main() -> None:
    for name in sys.argv[1:] or NAMES:
        print(name, flush=True)
        nbformat.write(run(name), FOLDER / f"{name}.ipynb")


if __name__ == "__main__":
    main()
