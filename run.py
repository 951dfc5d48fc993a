"""Set up a virtual environment in this folder, and run one task in it.

usage: python run.py TASK [ARGUMENTS]

  demo      localise a real recording and simulations, and write demo/report.html
  test      run the tests; further arguments go to pytest
  oldest    run them with the oldest MNE, NumPy and SciPy that the package declares
  accuracy  run the scorecard, and fail if a figure fell; --help lists its options
  lint      run ruff, mypy, codespell and import-linter
  doc       build the manual into doc/_build
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = "pytest --numprocesses=2 --dist=worksteal --quiet"
LINTERS = ["ruff check", "ruff format --check", "mypy", "codespell_lib", "lint-imports"]
SCRIPTS = {"lint-imports"}  # commands that cannot be run as a module
# Each task's extra of the package, and the commands that it runs.
TASKS = dict(
    demo=("full", ["mne_sparse_inverse demo --out demo"]),
    test=("test", [PYTEST]),
    oldest=("test", [PYTEST]),
    accuracy=("full", ["benchmarks.accuracy"]),
    lint=("lint", LINTERS),
    doc=("doc", ["sphinx --fail-on-warning --keep-going --quiet doc doc/_build"]),
)


def environment(name: str, requirements: list[str]) -> Path:
    """Return the Python of an environment that holds the requirements."""
    folder = ROOT / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    stamp = folder / f"installed-{requirements[0].strip('.[]')}"
    project = (ROOT / "pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != project:
        print(f"Installing {' '.join(requirements)} into {name}", flush=True)
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "-e"]
        subprocess.run([*install, *requirements], cwd=ROOT, check=True)
        # pip would compile on one core. A package's stray files may fail, harmlessly.
        subprocess.call([python, "-W", "ignore", "-m", "compileall", "-qqj0", folder])
        stamp.write_bytes(project)
    return python


def oldest_versions() -> list[str]:
    """Pin MNE, NumPy and SciPy to their declared lower bounds."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = ("mne>=", "numpy>=", "scipy>=")
    return [
        d.replace(">=", "==") for d in project["dependencies"] if d.startswith(wanted)
    ]


def main(task: str = "", *arguments: str) -> int:
    """Run a task, and return its exit code."""
    if task not in TASKS:
        print(__doc__)
        return 2
    extra, commands = TASKS[task]
    if task == "oldest":
        python = environment(".venv-oldest", [f".[{extra}]", *oldest_versions()])
    else:
        python = environment(".venv", [f".[{extra}]"])
    for command in commands:
        start = [python, "-m", *command.split()]
        if command in SCRIPTS:
            start = [python.with_name(command)]
        if code := subprocess.call([*start, *arguments], cwd=ROOT):
            return code
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; see pip's messages above.")
