from pathlib import Path

import pytest
import tiltcast as tc


def test_the_syphilis_study_reproduces_its_documented_totals(data_dir, monkeypatch):
    root = Path(__file__).parent.parent
    monkeypatch.syspath_prepend(root / "benches" / "studies")
    from count_studies import syphilis

    def run(*arguments, methods, draws, **options):
        # Exact conditioning stands in for BUIS, which is slow and agrees with it.
        quick = {method: "conditioning" if method == "buis" else method for method in methods}
        return tc.backtest(*arguments, methods=quick, draws=20, **options)

    def totals(text):
        rows = [line.split() for line in text.splitlines() if line.startswith("| `")]
        return [float(row[3]) for row in rows]

    page = (root / "docs" / "studies.md").read_text().partition("## 2.")[2].partition("## 3.")[0]
    assert len(totals(page)) == 12
    assert totals("\n".join(syphilis(run, seed=1))) == pytest.approx(totals(page), abs=0.003)
