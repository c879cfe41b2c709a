"""Install relsurv into .venv and run a task there, on any system: python tasks.py TASK [options]

demo    analyse a simulated cohort
test    run the tests
lint    run ruff, mypy and import-linter
docs    write the generated pages, and build the manual in site/
bench   time relsurv beside its peers
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BIN = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
# Each task's extra, and its commands. Options go to the last of them.
TASKS = {
    "demo": ("word", ["relsurv demo"]),
    "test": ("dev", ["pytest -q -n auto"]),
    "lint": (
        "dev",
        [
            "ruff check .",
            "ruff format --check .",
            "mypy --strict relsurv",
            "lint-imports --no-cache",
        ],
    ),
    "docs": ("dev", ["python -m docs.generate", "mkdocs build"]),
    "bench": ("dev", ["python -m pip install --quiet surpyval", "python -m benchmarks.speed"]),
}
# The tests run side by side, and read their own files as UTF-8.
TESTING = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"}


def run(words: list[str], settings: dict[str, str]) -> None:
    command = [str(BIN / words[0]), *words[1:]]
    if status := subprocess.run(command, cwd=ROOT, env=os.environ | settings).returncode:
        sys.exit(status)


def install(extra: str) -> None:
    """Install the package with an extra, unless that was done since its requirements changed."""
    stamp = BIN.parent / f".installed-{extra}"
    if stamp.exists() and stamp.stat().st_mtime >= (ROOT / "pyproject.toml").stat().st_mtime:
        return
    print("Installing into .venv, which takes a minute or two.", file=sys.stderr)
    if not any(BIN.glob("pip*")):
        venv.create(BIN.parent, with_pip=True, symlinks=os.name != "nt")
    pip = ["python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    run([*pip, "-e", f".[{extra}]"], {})
    stamp.touch()


def main(words: list[str]) -> None:
    if not words or words[0] not in TASKS:
        sys.exit(__doc__)
    extra, commands = TASKS[words[0]]
    install(extra)
    for command in commands:
        options = words[1:] if command == commands[-1] else []
        run([*command.split(), *options], TESTING if words[0] == "test" else {})


if __name__ == "__main__":
    main(sys.argv[1:])
