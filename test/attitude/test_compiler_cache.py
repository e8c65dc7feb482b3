"""Numba's cache is keyed on all that is compiled into the kernel, wherever that is defined."""

import os
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

from lie_observers.estimators.attitude.kernel import loop
from lie_observers.estimators.attitude.kernel.compiled import call_graph
from lie_observers.stamps import clock

ELSEWHERE = """
GAIN, UNUSED = 2.0, 1.0
TABLE = (1.0, 2.0)
def helper(x, offset=0.5):
    return GAIN * x + offset + sum(TABLE[i] for i in range(2)) + 7.0
"""


def kernel_digest():
    return call_graph(loop.run)[1]


def digest_with(source):
    elsewhere = ModuleType("elsewhere")
    exec(source, vars(elsewhere))
    scope = {"elsewhere": elsewhere}
    exec("def root(x): return elsewhere.helper(x)", scope)
    return call_graph(scope["root"])[1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2.0,", "= 3.0,"),
        ("(1.0, 2.0)", "(1.0, 3.0)"),
        ("0.5", "0.6"),
        ("7.0", "8.0"),
        ("GAIN * x", "GAIN / x"),
        ("TABLE[i]", "TABLE[-i]"),
    ],
)
def test_a_changed_constant_or_helper_in_another_module_changes_the_digest(old, new):
    assert digest_with(ELSEWHERE.replace(old, new)) != digest_with(ELSEWHERE)


def test_comments_and_what_is_never_read_leave_the_digest_alone():
    changed = "# A remark.\n" + ELSEWHERE.replace("2.0, 1.0", "2.0, 5.0")
    assert digest_with(changed) == digest_with(ELSEWHERE)


def test_the_kernels_digest_follows_what_it_reads_outside_its_folder(monkeypatch):
    before = kernel_digest()
    monkeypatch.setattr(clock, "LONGEST_STEP", 2 * clock.LONGEST_STEP)
    assert kernel_digest() != before
    monkeypatch.undo()
    assert kernel_digest() == before


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_another_process_has_the_same_digest(hash_seed):
    code = (
        "from lie_observers.estimators.attitude.kernel import compiled, loop\n"
        "print(compiled.call_graph(loop.run)[1])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONHASHSEED": hash_seed},
    )
    assert int(printed) == kernel_digest()
