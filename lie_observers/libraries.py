"""One line, with the remedy, for a library that is missing or does not load."""

import io
import re
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from lie_observers.errors import UnavailableError

_SOURCE_ROS = "Source your ROS 2 installation's setup.bash, and run rosdep in the workspace."
# By module: the package's name under pip, and under apt where Ubuntu has one.
_PACKAGES = {
    "numpy": ("numpy", "python3-numpy"),
    "scipy": ("scipy", "python3-scipy"),
    "cv2": ("opencv-python-headless", "python3-opencv"),
    "numba": ("numba", "python3-numba"),
    "yaml": ("pyyaml", "python3-yaml"),
    "rich": ("rich", "python3-rich"),
    "jinja2": ("jinja2", "python3-jinja2"),
    "markupsafe": ("markupsafe", "python3-markupsafe"),
    "joblib": ("joblib", "python3-joblib"),
    "lz4": ("lz4", "python3-lz4"),
    "backports": ("backports.zstd", ""),
    "rosbags": ("rosbags", ""),
    "pyulog": ("pyulog", ""),
    "pymavlink": ("pymavlink", ""),
}
_ROS_MODULE = re.compile(r"rclpy|rcl_interfaces|\w+_(msgs|srvs)")
_NUMPY_1_BUILD = re.compile(r"numpy\.core|_ARRAY_API|numpy\.dtype size|NumPy|from 'numpy'")


def diagnosis(library: str, error: Exception) -> str:
    """The cause and the remedy, where loading the module `library` raised `error`."""
    pip, apt = _PACKAGES.get(library, ("", ""))
    on_ubuntu = f", or with ROS from apt `sudo apt install {apt}`" if apt else ""
    if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] == library:
        flag = "--no-deps " if library == "pyulog" else ""  # it would replace Ubuntu's NumPy
        remedy = f"Run `pip install {flag}{pip}`{on_ubuntu}." if pip else _SOURCE_ROS
        return f"{pip or library} is not installed. {remedy}"
    cause = f"{library} does not load ({type(error).__name__}: {' '.join(str(error).split()):.200})"
    numpy = getattr(sys.modules.get("numpy"), "__version__", "")
    if numpy.startswith("2.") and library != "numpy" and _NUMPY_1_BUILD.search(str(error)):
        return (
            f"{cause}, since it was built for NumPy 1 and this is NumPy {numpy}. Run `pip "
            "uninstall numpy` to get the system's back, or if pyzed needs NumPy 2, `pip install "
            "--upgrade scipy opencv-python-headless numba`."
        )
    return f"{cause}. " + (f"Run `pip install --force-reinstall {pip}`." if pip else _SOURCE_ROS)


@contextmanager
def import_errors_explained() -> Iterator[None]:
    """Turn a library's failure to import into an `UnavailableError`, with nothing else printed."""
    warnings.filterwarnings("ignore", "A NumPy version", UserWarning)  # SciPy's, before it fails
    sys.meta_path.insert(0, finder := _QuietFinder())
    try:
        yield
    except Exception as error:
        if library := _failed_library(error):
            raise UnavailableError(diagnosis(library, error)) from None
        raise
    finally:
        sys.meta_path.remove(finder)


def _failed_library(error: Exception) -> str:
    """The innermost known library whose import raised `error`, if any did."""
    named = (error.name or "") if isinstance(error, ImportError) else ""
    importing = [
        frame.f_globals.get("__name__", "")
        for frame, _ in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_name == "<module>"
    ]
    # An error that names a module which does exist is the fault of the library that wanted more.
    names = [*importing, named] if isinstance(error, ModuleNotFoundError) else [named, *importing]
    libraries = (name.partition(".")[0] for name in reversed(names))
    return next((n for n in libraries if n in _PACKAGES or _ROS_MODULE.fullmatch(n)), "")


class _QuietLoader(ExtensionFileLoader):
    """Under NumPy 2, an extension for NumPy 1 prints two tracebacks before it raises its error."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        try:
            with redirect_stderr(io.StringIO()):
                return super().create_module(spec)
        except ImportError as error:
            error.name = spec.name  # Ubuntu's cv2 has no Python file that a traceback would show
            raise

    def exec_module(self, module: ModuleType) -> None:
        with redirect_stderr(io.StringIO()):
            super().exec_module(module)


class _QuietFinder:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in ("cv2", "scipy", "numba"):
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or not isinstance(spec.loader, ExtensionFileLoader):
            return None
        spec.loader = _QuietLoader(name, spec.loader.path)
        return spec
