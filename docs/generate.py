"""Writes parameters.md from the settings: `python -m docs.generate`."""

import json
from pathlib import Path

from lie_observers.deployment.graph import NODES, keys_of, known_keys
from lie_observers.settings import Key

PAGE = Path(__file__).with_name("parameters.md")

_INTRODUCTION = """\
# Parameters

<!-- Written by `python -m docs.generate`. Change the settings' descriptions, not this page. -->

Each key is a ROS parameter, a line of a parameter file and an argument of `--set` alike.
[Settings](settings.md) says how files combine. A key marked **live** can be changed while its node
runs, with `ros2 param set`.
"""
_TOPICS = """\
Names are relative to the node's namespace, and remapping works as usual. An empty name turns an
input off. [Nodes](nodes.md) gives each node's topics and their types.
"""


def page() -> str:
    """The text of parameters.md."""
    sections: dict[str, list[Key]] = {"Topics": [], "Every node": []}
    sections |= {f"`{node}`": [] for node in NODES}
    for name, key in known_keys().items():
        sections.setdefault(_heading(name), []).append(key)
    parts = [_INTRODUCTION]
    for heading, keys in sections.items():
        if keys:
            parts += [f"## {heading}\n", *([_TOPICS] if heading == "Topics" else [])]
            parts.append("| Key | Default | Meaning |\n|---|---|---|\n" + "".join(map(_row, keys)))
    return "\n".join(parts)


def _heading(name: str) -> str:
    users = [node for node in NODES if name in keys_of(node)]
    if name.endswith("_topic"):
        return "Topics"
    if name.startswith("input."):
        return "Reading recordings"
    if len(users) == len(NODES):
        return "Every node"
    users = [node for node in users if node != "replay_node"] or users  # it stands in for sensors
    if len(users) > 1:
        return "Several nodes"
    return f"`{users[0]}`" if users else "Commands"


def _row(key: Key) -> str:
    limits = [f"One of {', '.join(f'`{each}`' for each in key.choices)}."] if key.choices else []
    if key.low is not None and key.high is not None:
        limits.append(f"From {key.low:.10g} to {key.high:.10g}.")
    elif key.low is not None or key.high is not None:
        limits.append(f"At least {key.low:g}." if key.high is None else f"At most {key.high:g}.")
    meaning = " ".join([key.description, *limits, *(["**live**"] if key.live else [])])
    default = f"`{json.dumps(key.default)}` {key.unit}".strip()
    return f"| `{key.name}` | {default} | {meaning.replace('|', '&#124;')} |\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
