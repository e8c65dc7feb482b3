"""Lossless replay: the replay waits for the nodes, and they take its messages in its order.

DDS keeps no order between topics, and drops what a full queue cannot hold. So the `Leader` in
replay_node announces the order of what it sent, and each node's `Follower` reports what it has
sent and handled. The leader pauses while any topic's backlog is too long. All topics are latched,
so a subscriber that is discovered late misses nothing.
"""

import json
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from lie_observers.errors import UnavailableError
from lie_observers.ros.runtime.ports import Input, Output, profile

QUEUE_DEPTH = 4000  # of small messages: far above what the backlog below can put in flight
LARGE_QUEUE_DEPTH = 8
_BACKLOG = 200
_LARGE_BACKLOG = 3
_BATCH = 25
CLOSING_TOPIC = "replay/diagnostics"  # each node's last ones, which the leader counts and waits for
_ORDER_TOPIC = "replay/order"
_PROGRESS_TOPIC = "replay/progress"


class Follower:
    """A node's side. `finish` runs when the leader says that the node's input has ended."""

    def __init__(
        self,
        node: Node,
        inputs: Sequence[Input],
        outputs: Sequence[Output],
        finish: Callable[[], None],
    ) -> None:
        self._name = node.get_name()
        self._inputs, self._outputs, self._finish = inputs, outputs, finish
        self._held: dict[str, deque[tuple[Input, Any]]] = {}
        self._order: deque[str] = deque()
        self._led: set[str] | None = None
        self._finished = False
        self._reported = ""
        self._progress = node.create_publisher(String, _PROGRESS_TOPIC, profile(1, latched=True))
        order_qos = profile(QUEUE_DEPTH, latched=True)
        node.create_subscription(String, _ORDER_TOPIC, self._on_order, order_qos)

    def adopt(self, port: Input) -> None:
        """Hold an input's messages until the leader announces them."""
        held = self._held.setdefault(port.topic, deque())

        def hold(message: Any) -> None:
            held.append((port, message))
            self._release()

        port.route = hold

    def report(self) -> None:
        """Tell the leader of any progress."""
        text = json.dumps(
            {
                "node": self._name,
                "finished": self._finished,
                "received": {port.topic: port.received for port in self._inputs},
                "sent": {port.topic: port.sent for port in self._outputs},
            }
        )
        if text != self._reported:
            self._reported = text
            self._progress.publish(String(data=text))

    def _on_order(self, message: String) -> None:
        order = json.loads(message.data)
        self._led = set(order["topics"])
        self._order.extend(topic for topic in order["sent"] if topic in self._held)
        self._release()
        if order["finish"] == self._name:
            self._finish()
            self._finished = True
        self.report()

    def _release(self) -> None:
        if self._led is None:
            return
        while self._order and self._held[self._order[0]]:
            port, message = self._held[self._order.popleft()].popleft()
            port.handle(message)
        for topic in self._held.keys() - self._led:
            while self._held[topic]:
                port, message = self._held[topic].popleft()
                port.handle(message)


class Leader:
    """The replay's side. `followers` are node names, upstream ones first."""

    def __init__(
        self, node: Node, followers: Sequence[str], outputs: Sequence[Output], patience: float
    ) -> None:
        self._followers, self._outputs, self._patience = followers, outputs, patience
        self._reports: dict[str, Any] = {}
        self._unannounced: list[str] = []
        self._large: set[str] = set()
        self._told_to_finish = 0
        self._last_progress = time.monotonic()
        order_qos = profile(QUEUE_DEPTH, latched=True)
        self._order = node.create_publisher(String, _ORDER_TOPIC, order_qos)
        node.create_subscription(String, _PROGRESS_TOPIC, self._on_progress, order_qos)

    def note(self, output: Output) -> None:
        """Record a message that the replay has just sent."""
        self._last_progress = time.monotonic()
        large = output.depth <= LARGE_QUEUE_DEPTH
        if large:
            self._large.add(output.topic)
        if self._followers:
            self._unannounced.append(output.topic)
        if len(self._unannounced) >= (1 if large else _BATCH):
            self.announce()

    def announce(self, finish: str = "") -> None:
        """Let the followers handle all that was sent."""
        if self._unannounced or finish:
            # The followers send on the closing topic too, so its messages keep no order.
            topics = [
                each.topic for each in self._outputs if not each.topic.endswith(CLOSING_TOPIC)
            ]
            order = {"topics": topics, "sent": self._unannounced, "finish": finish}
            self._order.publish(String(data=json.dumps(order)))
            self._unannounced = []

    def may_send(self) -> bool:
        """Whether every follower is there and near enough."""
        return not self._behind(_BACKLOG, _LARGE_BACKLOG)

    def finish_followers(self) -> bool:
        """Finish the followers in turn, each once all before it is handled. True when done."""
        if self._behind(0, 0):
            return False
        if self._told_to_finish < len(self._followers):
            self.announce(finish=self._followers[self._told_to_finish])
            self._told_to_finish += 1
            return False
        return True

    def _behind(self, backlog: int, large_backlog: int) -> list[str]:
        sent = Counter({output.topic: output.sent for output in self._outputs})
        for report in self._reports.values():
            sent.update(report["sent"])

        def lags(index: int, report: Any) -> bool:
            if report is None or (index < self._told_to_finish and not report["finished"]):
                return True
            return any(
                sent[topic] - count > (large_backlog if topic in self._large else backlog)
                for topic, count in report["received"].items()
            )

        behind = [n for i, n in enumerate(self._followers) if lags(i, self._reports.get(n))]
        if behind and time.monotonic() - self._last_progress > self._patience:
            raise UnavailableError(
                f"{', '.join(behind)} made no progress for {self._patience:g} s. Check that it "
                "runs with lockstep set, or raise replay.patience."
            )
        return behind

    def _on_progress(self, message: String) -> None:
        report = json.loads(message.data)
        if report["node"] in self._followers:
            self._reports[report["node"]] = report
            self._last_progress = time.monotonic()
