"""Installs tiltcast into a clean environment and runs the main job there, outside the checkout.

    python scripts/check_install.py dist/*.whl      # with no Rust on PATH
    python scripts/check_install.py sdist git       # an sdist built now; the last commit, by its git URL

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


def requirement(source: str, folder: Path) -> str:
    """What to hand to pip."""
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    if source == "sdist":
        subprocess.run([sys.executable, "-m", "maturin", "sdist", "--out", folder], cwd=ROOT, check=True)
        return str(next(folder.glob("*.tar.gz")))
    return str(Path(source).resolve(strict=True))


def check(source: str, folder: Path) -> None:
    """Raises if `source` does not install and run."""
    venv.create(folder / "env", with_pip=True)
    programs = str(folder / "env" / ("Scripts" if os.name == "nt" else "bin"))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment["PATH"] = programs if source.endswith(".whl") else programs + os.pathsep + os.environ["PATH"]

    def run(program: str, *arguments: str) -> None:
        command = [shutil.which(program, path=programs) or program, *arguments]
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)

    run("python", "-m", "pip", "install", "--no-compile", requirement(source, folder))
    run("python", "-c", MAIN_JOB)
    run("tiltcast", "demo")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sources", nargs="+", help="a wheel or an sdist, or the word sdist or git")
    for source in parser.parse_args().sources:
        with tempfile.TemporaryDirectory() as folder:
            check(source, Path(folder).resolve())
        print(f"{source} installs and runs on Python {sys.version.split()[0]}")
