"""Draw the manual's pictures from its own examples: ``python docs/draw_figures.py``.

A picture is the last figure that the Python block after it opens.
"""

import contextlib
import re
import runpy
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from clusternp.exceptions import ClusterNPWarning

DOCS = Path(__file__).resolve().parent
BLOCK_OR_PICTURE = re.compile(
    r"```python\n(.*?)```|!\[[^]]*\]\(\.\./(images/\w+\.png)\)", re.DOTALL
)


def draw(page):
    parts, names, waiting = BLOCK_OR_PICTURE.findall(page.read_text("utf-8")), {}, ""
    if not any(picture for _, picture in parts):
        return
    for code, picture in parts:
        exec(code, names)
        if waiting:
            plt.savefig(DOCS / waiting, dpi=90)
        plt.close("all")
        waiting = picture


def main():
    warnings.simplefilter("ignore", ClusterNPWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in sorted(DOCS.glob("guide/*.md")):
            draw(page)
    with contextlib.chdir(DOCS / "images"):
        runpy.run_path(str(DOCS / "examples" / "quickstart.py"))


if __name__ == "__main__":
    main()
