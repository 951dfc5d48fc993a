"""Finding out whether 3D drawing works, without risking this process."""

import os
import subprocess
import sys
from functools import cache

_PROBE = """
import pyvista
plotter = pyvista.Plotter(off_screen=True, window_size=(32, 32))
plotter.add_mesh(pyvista.Sphere(), color="red")
assert plotter.screenshot().std() > 0
"""

NO_OPENGL = (
    "3D drawing needs OpenGL, and none works here. On Debian or Ubuntu, install the "
    "packages libosmesa6, libegl1 and libgl1-mesa-dri. plot_glass needs no OpenGL."
)


def has_opengl() -> bool:
    """Try to draw in another process, because VTK crashes one that has no OpenGL."""
    relevant = ("DISPLAY", "WAYLAND", "VTK_", "LIBGL", "MESA", "EGL", "__EGL", "LD_")
    return _probe(
        tuple(sorted(kv for kv in os.environ.items() if kv[0].startswith(relevant)))
    )


def has_screen() -> bool:
    """Say whether a window could open."""
    return sys.platform in ("win32", "darwin") or bool(os.environ.get("DISPLAY"))


@cache
def _probe(settings: tuple[tuple[str, str], ...]) -> bool:
    """Run the trial once for each state of the ``settings`` that bear on it."""
    try:
        command = [sys.executable, "-P", "-c", _PROBE]
        return subprocess.run(command, capture_output=True, timeout=120).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False
