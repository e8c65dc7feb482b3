"""Runs planned nodes as processes where `ros2 launch` is absent, and leaves none behind."""

import ctypes
import os
import selectors
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import lie_observers
from lie_observers.deployment.plans import NodePlan
from lie_observers.errors import InputError, UnavailableError
from lie_observers.ros.startup import executables
from lie_observers.ros.startup.executables import BAD_INPUT, REFUSAL, ending

Listener = Callable[[str, str], None]  # takes a node's name and one line that it printed

_STOP_SECONDS = 120.0  # comparison_node may have hours to score
_RESTART_PAUSE = 1.0  # s
_PR_SET_PDEATHSIG = 1


def has_ros() -> bool:
    """Whether nodes can run."""
    return find_spec("rclpy") is not None


def require_ros(alternative: str) -> None:
    """Say what to install if they cannot."""
    if not has_ros():
        raise UnavailableError(
            "ROS 2 is missing: source your installation's setup.bash, or on x86-64 Linux run "
            f"pip install 'lie_observers[ros]'. {alternative}"
        )


class _Process:
    def __init__(self, name: str, command: list[str], environment: Mapping[str, str]) -> None:
        self.name, self._command, self._environment = name, command, environment
        self.start()

    def start(self) -> None:
        self.refusal, self.unfinished_line = "", b""
        # In a session of its own, Ctrl-C reaches only the parent, which stops the nodes in order.
        self.child = subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self._environment,
            start_new_session=True,
            preexec_fn=_die_with_parent(),
        )


class RunningGraph:
    """The processes of a plan. Their output goes to `listener` while a method waits."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._selector = selectors.DefaultSelector()
        self._processes: list[_Process] = []

    def start(self, name: str, arguments: Sequence[str], environment: Mapping[str, str]) -> None:
        """Start one of the package's nodes."""
        command = [sys.executable, "-m", executables.__name__, name, "--ros-args"]
        self._processes.append(_Process(name, [*command, *arguments], environment))
        self._watch(self._processes[-1])

    def wait_for_replay(self) -> None:
        """Return once replay_node has played everything. Any other exit is an error."""
        ended = self._next_exit()
        if ended.name != "replay_node" or ended.child.returncode:
            raise _failure(ended)

    def keep_alive(self) -> None:
        """Start again each node that dies, until interrupted or until one refuses its input."""
        while True:
            ended = self._next_exit()
            if ended.child.returncode == BAD_INPUT:
                raise _failure(ended)
            if ended.name == "replay_node":
                return
            self._listener(ended.name, f"{ending(ended.child.returncode)}: restarting.")
            time.sleep(_RESTART_PAUSE)
            ended.start()
            self._watch(ended)

    def stop(self) -> None:
        """Stop the nodes in turn, upstream first. One that then fails is an error."""
        failed = []
        for process in self._processes:
            if process.child.poll() is None:
                process.child.terminate()  # SIGINT would make one that is still starting fail
                deadline = time.monotonic() + _STOP_SECONDS
                while self._is_watched(process) and time.monotonic() < deadline:
                    self._read(0.2)
                if self._is_watched(process):
                    process.child.kill()
                if process.child.wait() > 0:
                    failed.append(process)
        if failed:
            raise _failure(failed[0])

    def kill(self) -> None:
        """End whatever still runs, at once."""
        for process in self._processes:
            process.child.kill()
        for process in self._processes:
            process.child.wait()
            if process.child.stdout:
                process.child.stdout.close()
        self._selector.close()

    def _watch(self, process: _Process) -> None:
        assert process.child.stdout is not None
        self._selector.register(process.child.stdout, selectors.EVENT_READ, process)

    def _is_watched(self, process: _Process) -> bool:
        return any(key.data is process for key in self._selector.get_map().values())

    def _next_exit(self) -> _Process:
        while True:
            self._read(1.0)
            for process in self._processes:
                if not self._is_watched(process):
                    process.child.wait()
                    return process

    def _read(self, timeout: float) -> None:
        for key, _ in self._selector.select(timeout):
            process, data = key.data, os.read(key.fd, 65536)
            *lines, process.unfinished_line = (process.unfinished_line + data).split(b"\n")
            for line in (each.decode(errors="replace") for each in lines):
                if line.startswith(REFUSAL):
                    process.refusal = line.removeprefix(REFUSAL)
                else:
                    self._listener(process.name, line)
            if not data:
                self._selector.unregister(key.fileobj)
                process.child.stdout.close()


@contextmanager
def running(
    plans: Sequence[NodePlan],
    listener: Listener,
    environment: Mapping[str, str] | None = None,
    namespace: str = "",
) -> Iterator[RunningGraph]:
    """Start the nodes, with `environment` added to this one. None outlives the block."""
    # The nodes must import this very package, installed or not.
    home = str(Path(lie_observers.__file__).resolve().parents[1])
    paths = [os.environ.get("PYTHONPATH", ""), "" if home in sys.path[1:] else home]
    variables = {
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{severity}: {message}",
        **os.environ,
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        **(environment or {}),
    }
    graph = RunningGraph(listener)
    with tempfile.TemporaryDirectory(prefix="lie-observers-") as folder:
        try:
            for plan in plans:
                arguments = ["--params-file", str(plan.write_parameters(Path(folder)))]
                arguments += ["-r", f"__ns:=/{namespace.strip('/')}"]
                graph.start(plan.name, arguments, variables)
            yield graph
        finally:
            graph.kill()


def _failure(process: _Process) -> InputError:
    if process.refusal:
        return InputError(f"{process.name}: {process.refusal}")
    return UnavailableError(
        f"{process.name} {ending(process.child.returncode)}. Its last lines above give "
        "the cause; `lie-observers run` does the same work without ROS."
    )


def _die_with_parent() -> Callable[[], object] | None:
    """On Linux, a node gets SIGTERM even if its parent is killed outright."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
