"""Copy the gallery's thumbnails and the README's picture from the notebooks' stored outputs.

python -m scripts.notebook_pictures

In each notebook, one cell has the tag "thumbnail". Its last picture stands for the notebook.
"""

import base64
import io

import nbformat
from PIL import Image

from scripts.run_notebooks import FOLDER, NAMES

DOCS = FOLDER.parent / "docs"
LARGEST_THUMBNAIL = 560, 300  # pixels


def picture_of(name: str) -> bytes:
    cells = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4).cells
    (cell,) = (cell for cell in cells if "thumbnail" in cell.metadata.get("tags", ()))
    pictures = [one.data["image/png"] for one in cell.outputs if "image/png" in one.get("data", ())]
    return base64.b64decode(pictures[-1])


def main() -> None:
    (DOCS / "overview.png").write_bytes(picture_of("tour"))
    (DOCS / "gallery").mkdir(exist_ok=True)
    for name in NAMES:
        image = Image.open(io.BytesIO(picture_of(name))).convert("RGB")
        image.thumbnail(LARGEST_THUMBNAIL, Image.Resampling.LANCZOS)
        with_palette = image.quantize(method=Image.Quantize.MAXCOVERAGE)
        with_palette.save(DOCS / "gallery" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
