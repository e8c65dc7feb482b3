import sys

import pytest
from stand_ins.pyzed.scene import FOLDER, Scene


def forget_sdk():
    for name in [name for name in sys.modules if name.partition(".")[0] == "pyzed"]:
        del sys.modules[name]


@pytest.fixture
def zed(monkeypatch):
    """A function that installs the stand-in SDK with the `Scene` of its arguments."""

    def install(**arguments):
        scene = Scene(**arguments)
        forget_sdk()
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.setenv("ZED_STAND_IN", scene.text())
        return scene

    yield install
    forget_sdk()
