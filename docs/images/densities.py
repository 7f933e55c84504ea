"""Draws densities.png: twelve shops whose sales move together, and a total with a forecast of its own."""

from pathlib import Path

import numpy as np
import tiltcast as tc

hierarchy = tc.Hierarchy.from_children({"All shops": [f"shop {number}" for number in range(12)]})
shops = tc.NegativeBinomial(mean=np.linspace(1, 9, 12), size=20)
total = tc.NegativeBinomial(mean=[84], size=40)

ax = tc.reconcile(hierarchy, shops, total).plot("All shops", actual=76)
ax.set_xlabel("units sold")
ax.figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
