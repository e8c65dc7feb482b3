"""The front end's CPU time beside the released commit's, for `benchmarks.vision`.

Each contender runs this file in a process of its own, and they take turns every few frames, so that
a machine's changing load falls on all alike.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "7d04336"
_TURN = 20  # samples


def cpu_times(clips, passes):
    """For each clip's samples, the ms a frame of the release, of today's, and of that in NumPy."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", RELEASE, "lie_observers"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        children = [
            stack.enter_context(_start(source, has_numba))
            for source, has_numba in ((folder, True), (ROOT, True), (ROOT, False))
        ]
        for samples in clips:
            totals = []
            for _ in range(passes + 1):  # the first warms up
                turns = [samples[at : at + _TURN] for at in range(0, len(samples), _TURN)]
                seconds = [[_ask(child, turn) for child in children] for turn in turns]
                frames = min(_ask(child, None) for child in children)
                totals.append([1000 * sum(each) / frames for each in zip(*seconds, strict=True)])
            yield [sum(each) / passes for each in zip(*totals[1:], strict=True)]


def _start(source, has_numba):
    changes = {"PYTHONPATH": str(source), "NUMBA_DISABLE_JIT": str(int(not has_numba))}
    environment = {**os.environ, **changes, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__], env=environment, **pipes)


def _ask(child, samples):
    pickle.dump(samples, child.stdin, pickle.HIGHEST_PROTOCOL)
    child.stdin.flush()
    return float(child.stdout.readline())


def _serve():
    """Answer samples with the seconds that they took, and None with the frames of that pass."""
    import cv2

    import lie_observers as lo

    assert lo.__file__.startswith(os.environ["PYTHONPATH"])
    cv2.setNumThreads(1)  # idle threads spin, which would count as CPU time
    front_end = None
    while sys.stdin.buffer.peek(1):
        front_end = front_end or lo.FrontEnd(notices=lo.Notices(lambda _: None))
        samples, start = pickle.load(sys.stdin.buffer), time.process_time()
        if samples is None:
            answer, front_end = front_end.status()["frames"], None
        else:
            for sample in samples:
                front_end.process(sample)
            answer = time.process_time() - start
        print(answer, flush=True)


if __name__ == "__main__":
    _serve()
