"""Installs with pip and with colcon."""

import re
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "lie_observers"
HERE = Path(__file__).resolve().parent
VERSION = re.search(r'__version__ = "(.+)"', (HERE / NAME / "__init__.py").read_text())[1]
NODES = sorted(path.stem for path in (HERE / NAME / "ros/nodes").glob("*_node.py"))


def ros_wheels(*names):
    """Community wheels of ROS 2, for a machine with no ROS installation, where they exist."""
    platform = "sys_platform == 'linux' and platform_machine == 'x86_64'"
    return [f"ros-{name}; {platform} and python_version < '3.14'" for name in names]


setup(
    name=NAME,
    version=VERSION,
    description="Attitude, pointing and pose observers on Lie groups, for ROS 2 and Python",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    author="The lie_observers maintainers",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.html", "*.j2", "*.css", "*.js", "*.xml", "templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml", "resource/path.dsv"]),
        (f"share/{NAME}/launch", sorted(glob("launch/*.launch.py"))),
        (f"share/{NAME}/config", sorted(glob("config/*.*"))),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "opencv-python-headless>=4.5",
        "rosbags>=0.11.9",
        "lz4",
        "backports.zstd; python_version < '3.14'",
        "pyyaml",
        "rich",
        "plotly",
        "jinja2",
        "joblib",
    ],
    extras_require={
        "fast": ["numba"],
        "ros": ros_wheels(
            "rclpy[fastrtps]",
            "sensor-msgs",
            "geometry-msgs",
            "nav-msgs",
            "diagnostic-msgs",
            "std-srvs",
        ),
        # What builds test/tf2_msgs_fixture.
        "test-tf": [
            "catkin-pkg",
            *ros_wheels(
                "rosidl-default-generators",
                "rosidl-core-generators",
                "ament-package",
                "ament-cmake",
                "ament-cmake-include-directories",
                "ament-cmake-ros-core",
            ),
        ],
        "autopilot": ["pyulog>=1.0.1", "pymavlink"],
        "figures": ["matplotlib"],
        "vicon": ["motioncapture"],
        "cluster": ["dask[distributed]"],
        "test": [
            "pytest",
            "pytest-xdist",
            "psutil",
            "hypothesis",
            "evo",
            "matplotlib",
            "vqf",
            "playwright",
            "dask[distributed]",
        ],
        "check": ["ruff", "mypy", "types-PyYAML", "import-linter"],
        "benchmark": ["vqf", "imufusion", "ahrs", "psutil"],
    },
    entry_points={
        "console_scripts": [
            f"lie-observers = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.ros.startup.executables:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)
