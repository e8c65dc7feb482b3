"""The wait loop, a node's one thread: messages as they come, timers, and services.

rclpy's executor builds a wait set of all the node's entities and a task for every message, which
costs several times what the attitude estimator does. So messages are waited for here, on the same
`WaitSet` that the executor uses, and the executor is left the services. Even an idle spin of it
holds up a message for as long as two others take, so it runs when a request waits.
"""

import gc
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

from lie_observers.ros.runtime.subscriptions import Subscriptions, take

_SERVICE_PERIOD = 0.05  # s; also the longest wait before a signal is seen
_EVENT_PERIOD = 1.0  # s, for what else the executor has: QoS events, and answers that were put off


@dataclass
class _Timer:
    period: float
    callback: Callable[[], object]
    due: float


class _ServiceExecutor(SingleThreadedExecutor):
    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription | GuardCondition) and super().can_execute(entity)


class Loop:
    """Calls back a node's subscriptions and guard conditions, and what `every` was given.

    A subscription may be destroyed by a timer, but not by another subscription's callback.
    """

    def __init__(self, node: Node, readers: Subscriptions) -> None:
        self._node, self._readers = node, readers
        self._info: Mapping[str, Any] = {}
        self._timers: list[_Timer] = []
        self._wait_sets: dict[tuple[int, int, int], Any] = {}
        node.create_guard_condition(lambda: None)  # ROS refuses to wait on an empty set
        self._executor = _ServiceExecutor(context=node.context)
        self._executor.add_node(node)
        self.every(_SERVICE_PERIOD, self._serve)
        self.every(_EVENT_PERIOD, lambda: self._executor.spin_once(timeout_sec=0))

    @property
    def receipt(self) -> int:
        """When in ns the message in hand reached this process, however long it has queued since."""
        return self._info.get("received_timestamp") or time.time_ns()  # not every DDS gives it

    def every(self, period: float, callback: Callable[[], object]) -> None:
        """Call back every `period` seconds, whether or not simulated time runs."""
        self._timers.append(_Timer(period, callback, time.monotonic() + period))

    def run(self, until: Callable[[], object]) -> None:
        """Go on until `until` gives something true."""
        gc.freeze()  # a full collection of all that was imported would stall the messages
        while not until():
            due = min(timer.due for timer in self._timers)
            self._take_messages(due - time.monotonic())
            while (left := due - time.monotonic()) > 0:
                self._take_messages(left)
            for timer in self._timers:
                if (now := time.monotonic()) >= timer.due:
                    timer.due = max(timer.due + timer.period, now + timer.period / 2)
                    timer.callback()

    def _serve(self) -> None:
        services = list(self._node.services)
        wait_set = self._wait_set(0, 0, len(services))
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(0)
        if wait_set.get_ready_entities("service"):
            self._executor.spin_once(timeout_sec=0)

    def _take_messages(self, timeout: float) -> None:
        subscriptions, guards = list(self._node.subscriptions), list(self._node.guards)
        if self._readers.host is not self._node:
            subscriptions += self._readers.host.subscriptions
        wait_set = self._wait_set(len(subscriptions), len(guards))
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for guard in guards:
            wait_set.add_guard_condition(guard.handle)
        wait_set.wait(max(int(timeout * 1e9), 0))
        for index, each in enumerate(subscriptions):
            if wait_set.is_ready("subscription", index) and (taken := take(each)):
                self._info = taken[1]
                each.callback(taken[0])
        for index, guard in enumerate(guards):
            if wait_set.is_ready("guard_condition", index):
                guard.callback()

    def _wait_set(self, subscriptions: int, guards: int, services: int = 0) -> Any:
        size = (subscriptions, guards, services)
        if size not in self._wait_sets:
            context = self._node.context.handle
            self._wait_sets[size] = rclpy_implementation.WaitSet(
                subscriptions, guards, 0, 0, services, 0, context
            )
        self._wait_sets[size].clear_entities()
        return self._wait_sets[size]
