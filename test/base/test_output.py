import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

from lie_observers.errors import InputError
from lie_observers.files.manifest import MANIFEST, own_files
from lie_observers.files.output import check_output, staged_folder

FORMATS = Path(__file__).resolve().parents[1] / "formats"
NAMES = ("sub/c", "a", "b")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {str(path.relative_to(folder)): path.read_text() for path in files}


def write(folder, text, written="ab", names=NAMES, fail=False):
    with staged_folder(folder, names) as staged:
        for name in written:
            (staged / name).write_text(text)
        if fail:
            raise KeyboardInterrupt


def test_a_failure_leaves_earlier_results_whole(tmp_path):
    write(tmp_path, "old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "new", fail=True)
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_our_outdated_files_go_and_the_users_stay(tmp_path):
    write(tmp_path, "old")
    write(tmp_path / "sub", "old", "c", "c")
    for name in ("notes", "sub/notes"):
        (tmp_path / name).write_text("mine")
    write(tmp_path, "new", "a")
    assert contents(tmp_path) == {"a": "new", "notes": "mine", "sub/notes": "mine"}


def test_a_file_that_appears_during_the_work_is_not_replaced(tmp_path):
    def work():
        with staged_folder(tmp_path, NAMES) as staged:
            (staged / "a").write_text("new")
            (tmp_path / "a").write_text("mine")

    with pytest.raises(InputError, match="would replace"):
        work()
    assert contents(tmp_path) == {"a": "mine"}


def test_checking_leaves_nothing_and_refuses_a_file(tmp_path):
    check_output(tmp_path / "new/deeper", NAMES)
    check_output(tmp_path, NAMES)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file/below"):
        with pytest.raises(InputError, match="Cannot write to"):
            check_output(folder, NAMES)


def test_a_write_that_is_cut_off_at_any_step_disowns_no_file(tmp_path, monkeypatch):
    for last in range(4):
        write(tmp_path, "old")

        def replace(*paths, steps=count(), real=os.replace, last=last):  # noqa: B008
            if next(steps) == last:
                raise KeyboardInterrupt
            real(*paths)

        monkeypatch.setattr(os, "replace", replace)
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path, "new")
        monkeypatch.undo()
        left = contents(tmp_path)
        assert {path.name for path in own_files(tmp_path)} == set(left)
        assert "b" not in left or left["a"] == left["b"]


def test_a_killed_writers_scratch_is_cleared_and_no_other(tmp_path):
    code = (
        "import os, pathlib, sys; from lie_observers.files.output import staged_folder\n"
        "with staged_folder(pathlib.Path(sys.argv[1]), 'a') as new:\n"
        "    (new / 'a').write_text('half'); os.kill(os.getpid(), 9)"
    )
    with staged_folder(tmp_path, "b") as live:
        (live / "b").write_text("new")
        assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == -9
        assert "half" in contents(tmp_path).values()
        for name, text in ((".writing-ab3_x9k2/new/a", "released"), (".writing-tips/a", "mine")):
            (tmp_path / name).parent.mkdir(parents=True)
            (tmp_path / name).write_text(text)
        check_output(tmp_path, NAMES)
    assert contents(tmp_path) == {"b": "new", ".writing-tips/a": "mine"}


def test_writers_at_the_same_time_take_turns(tmp_path):
    def work(number):
        check_output(tmp_path / "out", NAMES)
        write(tmp_path / "out", str(number))

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(60)))
    left = contents(tmp_path / "out")
    assert left == {"a": left["b"], "b": left["b"]}
    assert len(own_files(tmp_path / "out")) == 2


@pytest.mark.parametrize("name", ["results", "batch", "tuning", "scenario", "manifest"])
def test_folders_of_version_1_are_ours_until_a_file_is_edited(tmp_path, name):
    folder = Path(shutil.copytree(FORMATS / f"{name}-1", tmp_path / "out"))
    files = [path for path in folder.iterdir() if path.name != MANIFEST]
    assert sorted(own_files(folder)) == sorted(files)
    for path in files:
        before = path.read_bytes()
        path.write_bytes(b"# checked\n" + before)
        with pytest.raises(InputError, match=path.name):
            check_output(folder, [path.name])
        path.write_bytes(before)
    write(folder, "new", "a", [path.name for path in files])
    assert contents(folder) == {"a": "new"}


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"format_version": 2}', "Upgrade"), ("[1]", "damaged"), ("\0\0", "damaged")],
)
def test_a_manifest_that_cannot_be_read_is_refused(tmp_path, text, words):
    (tmp_path / MANIFEST).write_text(text)
    with pytest.raises(InputError, match=words):
        check_output(tmp_path, NAMES)
