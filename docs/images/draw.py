"""Draws this folder's pictures, by running the examples that save them."""

import os
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

matplotlib.rcParams["savefig.dpi"] = 120
for page in [ROOT / "README.md", ROOT / "docs/plots.md", *ROOT.glob("docs/tutorials/*.md")]:
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
        for name in re.findall(r"images/([\w-]+\.png)", text):
            shutil.copy(name, HERE)
        os.chdir(HERE)
