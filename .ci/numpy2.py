"""With NumPy 2 over libraries that were built for NumPy 1, each refusal is one line."""

import subprocess
import sys
import tempfile

with tempfile.TemporaryDirectory() as folder:
    for library, words in {"cv2": ["simulate"], "scipy": ["scenario", "multirate-varying"]}.items():
        command = [sys.executable, "-m", "lie_observers", *words, "--out", "out"]
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
        assert f"{library} does not load" in done.stderr, done.stderr
        assert "built for NumPy 1" in done.stderr, done.stderr
print("NumPy 2 beside Ubuntu's libraries is explained.")
