import shutil
import subprocess

import pytest


@pytest.fixture
def ros2_launch(ros_domain):
    listed = shutil.which("ros2") and subprocess.run(["ros2", "pkg", "prefix", "lie_observers"])
    if not listed or listed.returncode:
        pytest.skip("this needs `ros2`, and a sourced colcon build of the package")
    return ["ros2", "launch", "--noninteractive", "lie_observers"]
