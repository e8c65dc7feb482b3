"""Builds tf2_msgs into the running virtual environment, beside the ROS wheels."""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

PREFIX = Path(sys.prefix)


def point_includes_here():
    """The wheels' CMake files name the include folders of the machine that built them."""
    for path in PREFIX.glob("share/*/cmake/*Export.cmake"):
        text = path.read_text()
        mended = re.sub(r'/opt/python/[^";]*/numpy/_?core/include', np.get_include(), text)
        python_include = sysconfig.get_path("include")
        mended = re.sub(r'/opt/python/[^";]*/include/python[\d.]+', python_include, mended)
        if mended != text:
            path.write_text(mended)


def main():
    if sys.prefix == sys.base_prefix:
        sys.exit("Run this with the Python of a virtual environment that has the ROS wheels.")
    point_includes_here()
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": str(PREFIX),
        "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    options = {
        "CMAKE_INSTALL_PREFIX": PREFIX,
        "CMAKE_PREFIX_PATH": PREFIX,
        "Python3_EXECUTABLE": sys.executable,
        "BUILD_TESTING": "OFF",
    }
    defines = [f"-D{name}={value}" for name, value in options.items()]
    with tempfile.TemporaryDirectory() as build:
        for arguments in (
            ["-S", str(Path(__file__).parent), "-B", build, *defines],
            ["--build", build, "--target", "install", "--parallel", "2"],
        ):
            step = subprocess.run(
                ["cmake", *arguments], env=environment, capture_output=True, text=True
            )
            if step.returncode:
                sys.exit(step.stdout + step.stderr)


if __name__ == "__main__":
    main()
