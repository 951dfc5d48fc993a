import re
import textwrap
from pathlib import Path


def test_the_example_runs():
    readme = (Path(__file__).parents[1] / "README.rst").read_text(encoding="utf-8")
    code = textwrap.dedent(
        re.search(r"code-block:: python\n\n((?:    .*\n)+)", readme)[1]
    )
    names = {}
    exec(code, names)
    assert len(code.splitlines()) == 5
    assert len(names["fit"].dipoles) == len(names["truth"].positions)
