import pytest

from lie_observers.errors import InputError
from lie_observers.files.output import check_writable, staged_folder


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(folder, fail=False, outdates=()):
    with staged_folder(folder, outdates) as staged:
        (staged / "a").write_text("new")
        if fail:
            raise KeyboardInterrupt


def test_a_failure_leaves_earlier_results_whole(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, fail=True, outdates=["a"])
    assert contents(tmp_path) == {"a": "old"}


def test_outdated_results_go_and_other_files_stay(tmp_path):
    for name in ("a", "b", "notes"):
        (tmp_path / name).write_text("old")
    write(tmp_path, outdates=["b"])
    assert contents(tmp_path) == {"a": "new", "notes": "old"}


def test_checking_leaves_nothing_and_refuses_a_file(tmp_path):
    check_writable(tmp_path / "new")
    assert contents(tmp_path) == {}
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write to"):
        check_writable(tmp_path / "file")
