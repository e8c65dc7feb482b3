"""The manual's own observer, as a module and as an installed package's entry point."""

import re
from pathlib import Path

PAGE = Path(__file__).resolve().parents[2] / "docs/experiments.md"


def install(folder):
    """Put the page's module and its entry point in `folder`, and return that."""
    blocks = dict(re.findall(r"^```(python|toml)\n(.*?)^```", PAGE.read_text(), re.M | re.S))
    (folder / "my_observer.py").write_text(blocks["python"])
    (about := folder / "mine-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    entries = blocks["toml"].replace("project.entry-points.", "").replace('"', "")
    (about / "entry_points.txt").write_text(entries)
    return folder
