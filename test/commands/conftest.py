import json

import pytest

from lie_observers.cli.main import main


@pytest.fixture
def command(tmp_path):
    """Runs a subcommand that has to succeed, and gives its metrics and its folder."""

    def run(*words, out="out"):
        assert main([*map(str, words), "--out", str(tmp_path / out)]) == 0
        return json.loads((tmp_path / out / "metrics.json").read_text()), tmp_path / out

    return run
