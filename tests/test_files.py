import os
import subprocess
import sys

import pytest

from mne_sparse_inverse import _files

# The module is run from its file, which spares the import of the package.
WRITER = """
import pathlib, runpy, sys
with runpy.run_path(sys.argv[1])["staging_folder"](pathlib.Path(sys.argv[2])) as folder:
    print(folder.name, flush=True)
    sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="zombies are told from /proc")
@pytest.mark.parametrize("reaped", [True, False])
def test_a_scratch_folder_is_cleared_once_its_writer_is_dead(tmp_path, reaped):
    command = [sys.executable, "-c", WRITER, _files.__file__, str(tmp_path)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as writer:
        scratch = tmp_path / writer.stdout.readline().strip()
        _files.clear_leftovers(tmp_path)
        assert list(tmp_path.iterdir()) == [scratch]

        writer.kill()
        if reaped:
            writer.wait()
        else:
            os.waitid(os.P_PID, writer.pid, os.WEXITED | os.WNOWAIT)
        _files.clear_leftovers(tmp_path)
        assert not list(tmp_path.iterdir())
