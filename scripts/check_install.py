"""Installs tiltcast into a clean environment and runs the main job there, outside the checkout.

    python scripts/check_install.py dist/*.whl      # with no Rust on PATH
    python scripts/check_install.py sdist git       # an sdist built now; the last commit, by its git URL
    python scripts/check_install.py --lowest dist/*.whl    # and tables, on the lowest stated versions

The environment is made from the Python that runs this script.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

MAIN_JOB = """
import sys
from importlib.resources import files
import tiltcast as tc

assert tc.__file__.startswith(sys.prefix), tc.__file__
assert all(files(tc).joinpath(name).is_file() for name in ("py.typed", "_core.pyi"))
h = tc.Hierarchy.from_children({"total": ["a", "b"]})
tc.reconcile(h, tc.Poisson([1.0, 3.0]), {"total": 6.0}, method="coherent_tilt").save("saved.tiltcast")
forecast = tc.Forecast.load("saved.tiltcast")
assert abs(forecast.mean() - [6.0, 1.5, 4.5]).max() < 1e-9
total, a, b = forecast.sample(1000, seed=1)
assert (total == a + b).all()
"""

TABLE_JOB = """
import polars as pl
import tiltcast as tc

sales = pl.read_csv(tc.example("sales"), try_parse_dates=True)
past = sales.filter(pl.col("date") < pl.date(2025, 10, 27))
levels = [["region", "shop"], ["item"]]
tc.forecast(past, levels, time="date", target="sold", horizon=7).save("saved.tiltcast")
forecast = tc.LabelledForecast.load("saved.tiltcast")
assert forecast.score(sales)["scaled_crps"][0] < 0.2
assert len(forecast.select(item="tea", time="2025-10-31").to_frame(layout="long", draws=3)) == 10
forecast.plot(outcomes=sales).figure.savefig("total.png")
sales.write_excel("sales.xlsx")
pl.read_csv(tc.example("hub"), infer_schema=False).write_csv("hub.csv")
"""
TABLE_COMMANDS = [
    "forecast sales.xlsx --levels region,shop --by item --time date --target sold --every week -o out.xlsx",
    "backtest sales.xlsx --levels region,shop --levels item --time date --target sold --origins 2",
    "reconcile hub.csv -o out.csv",
]


def requirement(source: str, folder: Path) -> str:
    """What to hand to pip."""
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    if source == "sdist":
        subprocess.run([sys.executable, "-m", "maturin", "sdist", "--out", folder], cwd=ROOT, check=True)
        return str(next(folder.glob("*.tar.gz")))
    return str(Path(source).resolve(strict=True))


def check(source: str, folder: Path, *, lowest: bool) -> None:
    """Raises if `source` does not install and run."""
    venv.create(folder / "env", with_pip=not lowest)
    programs = str(folder / "env" / ("Scripts" if os.name == "nt" else "bin"))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment["PATH"] = programs if source.endswith(".whl") else programs + os.pathsep + os.environ["PATH"]

    def run(program: str, *arguments: str) -> None:
        command = [shutil.which(program, path=programs) or program, *arguments]
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)

    if lowest:
        # Every requirement of the wheel is named outright, as only those are held to their floors.
        uv = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", str(folder / "env")]
        floors = [
            "--resolution",
            "lowest-direct",
            "-r",
            "pyproject.toml",
            "--extra",
            "cli",
            "--extra",
            "plot",
        ]
        subprocess.run(
            [*uv, *floors, "--only-binary", ":all:", requirement(source, folder)], cwd=ROOT, check=True
        )
        run("python", "-c", TABLE_JOB)
        for command in TABLE_COMMANDS:
            run("tiltcast", *command.split())
    else:
        run("python", "-m", "pip", "install", "--no-compile", requirement(source, folder))
    run("python", "-c", MAIN_JOB)
    run("tiltcast", "demo")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sources", nargs="+", help="a wheel or an sdist, or the word sdist or git")
    parser.add_argument("--lowest", action="store_true", help="use the lowest stated dependencies")
    arguments = parser.parse_args()
    for source in arguments.sources:
        with tempfile.TemporaryDirectory() as folder:
            check(source, Path(folder).resolve(), lowest=arguments.lowest)
        print(f"{source} installs and runs on Python {sys.version.split()[0]}")
