"""Draw the manual's pictures from its own examples: ``python docs/draw_figures.py``.

A picture is the figure that the Python block before it leaves open.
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
PAGES = ["gallery.md", "application.md"]
BLOCK_OR_PICTURE = re.compile(r"```python\n(.*?)```|!\[[^]]*\]\((images/\w+\.png)\)", re.DOTALL)


def main():
    warnings.simplefilter("ignore", ClusterNPWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in PAGES:
            names = {}
            for code, picture in BLOCK_OR_PICTURE.findall((DOCS / page).read_text("utf-8")):
                exec(code, names)
                if picture:
                    plt.savefig(DOCS / picture, dpi=90)
                    plt.close("all")
    with contextlib.chdir(DOCS / "images"):
        runpy.run_path(str(DOCS / "examples" / "quickstart.py"))


if __name__ == "__main__":
    main()
