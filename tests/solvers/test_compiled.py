"""Machine code on disk is never stale, and a damaged file is made anew."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

from mne_sparse_inverse.solvers.core import compiled

PACKAGE = Path(compiled.__file__).parents[2]


def test_the_digest_covers_all_that_compiled_code_reads():
    """It covers a function's own folder, and how functions are compiled."""
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if any(f"@{mark}" in text for mark in ("compiled", "linked", "inlined")):
            nodes = ast.walk(ast.parse(text))
            used = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.level]
            beyond = [n.module for n in used if n.level > 1 or "." in n.module]
            assert len(beyond) == 1 and beyond[0].endswith("core.compiled")


def test_an_edit_elsewhere_and_an_emptied_cache(tmp_path):
    package = tmp_path / "model"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(compiled.__file__, package)
    (package / "chain.py").write_text(
        "from .compiled import compiled\nfrom .prior import SIZE\n"
        "@compiled\ndef size():\n    return SIZE\n"
    )
    script = "from model.chain import size; print(size(), len(size.stats.cache_hits))"
    environment = os.environ | dict(NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    def run(size):
        """Return the compiled function's result, and whether it came from disk."""
        (package / "prior.py").write_text(f"SIZE = {size}\n")
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment).split()

    assert run(1) == [b"1", b"0"]
    assert run(2) == [b"2", b"0"]
    assert run(2) == [b"2", b"1"]
    for pattern, length in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = (tmp_path / "cache").rglob(
            pattern
        )  # those of the old source are gone
        path.write_bytes(path.read_bytes()[:length])
        assert run(2) == [b"2", b"0"]
