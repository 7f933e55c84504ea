"""Draws densities.png, by running the README's example."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

here = Path(__file__)
exec(re.findall(r"```python\n(.*?)```", (here.parents[2] / "README.md").read_text("utf-8"), re.DOTALL)[0])
plt.savefig(here.with_suffix(".png"), dpi=130)
