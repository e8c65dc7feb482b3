"""Settings as ROS parameters: declared with descriptions and ranges, checked, and changed live."""

from collections.abc import Callable, Iterable
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node

from lie_observers.deployment.graph import known_keys
from lie_observers.errors import InputError
from lie_observers.files.config import check_values
from lie_observers.settings import Key, S, Settings

_NO_LIMIT = {float: 1e300, int: 2**62}


class Parameters:
    """A node's settings. `on_change` runs after a live one has changed, and may refuse it."""

    def __init__(
        self, node: Node, kinds: Iterable[type[Settings]], on_change: Callable[[], None]
    ) -> None:
        # rclpy drops undeclared overrides in silence, and has no public list of them.
        given = {name: value.value for name, value in node._parameter_overrides.items()}
        self.given = check_values(known_keys(), given)
        self._kinds = tuple(kinds)
        self._keys = {name: key for kind in self._kinds for name, key in kind.declared().items()}
        self._on_change = on_change
        for name, value in self.values().items():
            plain = list(value) if isinstance(value, tuple) else value
            node.declare_parameter(name, plain, _describe(self._keys[name]), ignore_override=True)
        node.add_on_set_parameters_callback(self._change)

    def settings(self, kind: type[S]) -> S:
        """The current values as settings."""
        return kind.from_values(self.given)

    def values(self) -> dict[str, Any]:
        """All of the node's current values by key."""
        each = (self.settings(kind).as_values() for kind in self._kinds)
        return {name: value for values in each for name, value in values.items()}

    def _change(self, parameters: list[Any]) -> SetParametersResult:
        changes = {each.name: each.value for each in parameters if each.name in self._keys}
        before = self.given
        try:
            self.given = {**before, **check_values(self._keys, changes)}
            self.values()  # checks the conditions that span several keys
            if changes:
                self._on_change()
        except InputError as error:
            self.given = before
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _describe(key: Key) -> ParameterDescriptor:
    # Dynamic typing lets `gain: 1` stand for 1.0. The key checks the type.
    descriptor = ParameterDescriptor(
        description=key.description + (f" [{key.unit}]" if key.unit else ""),
        additional_constraints=", ".join(key.choices),
        read_only=not key.live,
        dynamic_typing=True,
    )
    if not key.is_list and (key.low, key.high) != (None, None):
        low = key.kind(-_NO_LIMIT[key.kind] if key.low is None else key.low)
        high = key.kind(_NO_LIMIT[key.kind] if key.high is None else key.high)
        if key.kind is float:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        else:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    return descriptor
