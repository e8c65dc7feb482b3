"""comparison_node: an estimate against motion capture, live, and the result folder at the end."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy.task
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from std_srvs.srv import Trigger

from lie_observers.arrays import Array
from lie_observers.deployment.settings.comparison import ComparisonNodeSettings, ComparisonTopics
from lie_observers.deployment.settings.pointing import PointingTopics
from lie_observers.errors import InputError, UnavailableError
from lie_observers.evaluation.live import KEY_PREFIX, LiveComparison, LiveFit
from lie_observers.evaluation.results.evaluation import for_odometry
from lie_observers.evaluation.results.journal import Journal, read_log
from lie_observers.evaluation.results.pointing_lift import PointingLift
from lie_observers.evaluation.settings import CompareSettings
from lie_observers.files.config import Config
from lie_observers.messages import decode
from lie_observers.messages.decode import POSE_TYPES
from lie_observers.messages.topics import EstimateTopics, SensorTopics
from lie_observers.notices import Notices
from lie_observers.offline.needed_files import files_needed
from lie_observers.ros.runtime import lockstep
from lie_observers.ros.runtime.base import DIAGNOSTICS_TYPE, BaseNode, run_node
from lie_observers.ros.runtime.comparison.outputs import ErrorOutputs, TruthOutputs
from lie_observers.ros.runtime.comparison.peers import Peers
from lie_observers.ros.runtime.message_types import message_class
from lie_observers.ros.runtime.ports import profile
from lie_observers.ros.runtime.transforms import TF_MESSAGE
from lie_observers.samples import PoseSample
from lie_observers.stamps.repair import StampRepair

_POSE = "geometry_msgs/msg/PoseStamped"
_VECTOR = "geometry_msgs/msg/Vector3Stamped"
_ODOMETRY = "nav_msgs/msg/Odometry"
_ATTITUDE_TYPES = ("geometry_msgs/msg/QuaternionStamped", "sensor_msgs/msg/Imu")
_TICK = 0.1  # s
_FLUSH_PERIOD = 0.25  # s
_MAX_UNPAIRED = 4000  # directions and angular velocities that wait for the other: one queue's worth
_NO_RATE = {True: np.zeros(3)}
_MAX_FRAMES = 20  # of the truth, listed in a warning


class ComparisonNode(BaseNode):
    """Fits and saves on a second thread, so that neither holds up the messages."""

    writes_the_report = True

    def __init__(self) -> None:
        super().__init__("comparison_node")
        self._own = self.settings(ComparisonNodeSettings)
        self._scoring = self.settings(CompareSettings)
        self._has_position = self._own.has_position and not self._scoring.pointing
        self._live = {"estimate": LiveComparison(self._scoring, self.notices, self._has_position)}
        inputs = files_needed((), map(Path, self._own.truth_inputs))
        self._journal = Journal(self._folder(), self.notices, self.node_settings.lockstep, inputs)
        self._live["estimate"].resume(self._journal.last_rows())
        self._peers = Peers(self.get_fully_qualified_name())
        self._worker = ThreadPoolExecutor(1)
        self._fits: dict[str, Future[LiveFit]] = {}
        self._saving: tuple[Future[str], Any] | None = None
        self._ended = False
        self._counted: dict[str, int] = {}  # how often each notice was met in earlier trials
        self._repairs = {
            name: StampRepair(self.notices, 0.0, name, f"compare.{name}_unstamped", self.now)
            for name in ("estimate", "truth", "unfiltered", "odometry")
        }
        self._latest: dict[str, PoseSample] = {}
        self._lift, self._has_rates = PointingLift(), False
        self._unpaired: dict[int, dict[bool, Array]] = {}
        self._body = self._own.truth_frame.lstrip("/")
        self._frames: set[str] = set()

        topics = self.settings(ComparisonTopics)
        values = topics.as_values()
        parts = ("position_error", "attitude_error", "position_rms", "attitude_rms")
        self._errors = {
            stream: ErrorOutputs(self, [values[f"{prefix}{part}_topic"] for part in parts])
            for stream, prefix in (("estimate", ""), ("odometry", "odom_"))
        }
        self._truth = TruthOutputs(self, topics.aligned_truth_topic, topics.aligned_path_topic)
        self._subscribe_to_estimates()
        self._subscribe_to_truth()
        self.readers.add(DiagnosticArray, "/diagnostics", self._on_diagnostics, profile(100))
        if self.node_settings.lockstep:
            handlers = {DIAGNOSTICS_TYPE: self._on_diagnostics}
            self.listen("lockstep", handlers, topic=lockstep.CLOSING_TOPIC)
        # In a group of its own, so that the other callbacks go on while it waits.
        group = MutuallyExclusiveCallbackGroup()
        self.create_service(Trigger, "~/save", self._on_save, callback_group=group)
        self.create_service(Trigger, "~/next_trial", self._on_next_trial, callback_group=group)
        self.every(_TICK, self._tick)
        self.every(_FLUSH_PERIOD, self._journal.flush)

    def status(self) -> Mapping[str, object]:
        odometry = self._live["odometry"].running_rms() if "odometry" in self._live else {}
        figures = {f"odometry_{key}": value for key, value in odometry.items()}
        return {"results": self._journal.folder, **self._live["estimate"].status(), **figures}

    def finish(self) -> None:
        self._ended = True
        self._worker.shutdown()
        if self._journal.flush()["estimate"]:
            self.get_logger().info(self._save_job(self._journal.has_trials)())
        elif not self._journal.has_trials:
            self.get_logger().warning("No estimate was logged, so there are no results to write.")
        self._journal.close()

    def _folder(self) -> Path:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros", "lie_observers")
        default = home / self.get_fully_qualified_name().strip("/")
        return Path(self._own.out or default).expanduser().absolute()

    def _subscribe_to_estimates(self) -> None:
        if self._scoring.pointing:
            own = self.settings(PointingTopics)
            on_direction, on_rate = (
                {_VECTOR: partial(self._on_pointing, n)} for n in (False, True)
            )
            topic = self._own.estimate_topic or own.pointing_topic
            self.listen("compare.estimate_topic", on_direction, topic=topic, required=True)
            self._has_rates = bool(self.listen("angular_velocity_topic", on_rate, required=True))
            return
        shared, is_pose = self.settings(EstimateTopics), self._has_position
        usual = shared.pose_topic if is_pose else shared.attitude_topic
        types = POSE_TYPES + _ATTITUDE_TYPES if is_pose else _ATTITUDE_TYPES + POSE_TYPES
        handlers = dict.fromkeys(types, partial(self._log_pose, "estimate"))
        topic = self._own.estimate_topic or usual
        self.listen("compare.estimate_topic", handlers, topic=topic, required=True)
        if is_pose and topic == usual:
            self.listen("unfiltered_topic", {_POSE: partial(self._log_pose, "unfiltered")})
            if self.listen("odom_topic", {_ODOMETRY: self._on_odometry}):
                quiet = Notices(lambda _: None)  # what is wrong with the truth is said once
                self._live["odometry"] = LiveComparison(self._scoring, quiet, True)

    def _subscribe_to_truth(self) -> None:
        key, topic = "truth_topic", self.settings(SensorTopics).truth_topic
        handlers = dict.fromkeys(POSE_TYPES + _ATTITUDE_TYPES, self._on_truth)
        if self._body and topic == SensorTopics().truth_topic:
            if message_class(TF_MESSAGE) is None:
                raise UnavailableError(
                    "compare.truth_frame reads TF, but tf2_msgs is not installed. Source ROS 2, "
                    "or set truth_topic to a topic of poses."
                )
            key, topic, handlers = "tf_topic", self.node_settings.tf_topic, {}
        handlers[TF_MESSAGE] = self._on_tf
        self.listen(key, handlers, topic=topic, required=not self._own.truth_inputs)
        self.every(self.node_settings.silence_timeout, self._check_frames)

    def _on_tf(self, message: Any) -> None:
        for transform in message.transforms:
            self._on_truth(transform)

    def _on_truth(self, message: Any) -> None:
        child = getattr(message, "child_frame_id", "").lstrip("/")
        if child:
            self._body = self._body or child
            if len(self._frames) < _MAX_FRAMES or child == self._body:
                self._frames.add(child)
        if child in ("", self._body):
            self._log_pose("truth", message)

    def _check_frames(self) -> None:
        if self._frames and self._body not in self._frames:
            cause = f"The truth has no frame {self._body}."
        elif len(self._frames) > 1 and not self._own.truth_frame:
            cause = f"The truth has several bodies, of which {self._body} is taken."
        else:
            self.notices.clear("compare.truth_frame")
            return
        choices = ", ".join(sorted(self._frames))
        self.notices.advise(
            "compare.truth_frame", f"{cause} Set compare.truth_frame to one of: {choices}."
        )

    def _log_pose(self, stream: str, message: Any) -> int | None:
        return self._take(stream, decode.pose(message))

    def _take(self, stream: str, pose: PoseSample) -> int | None:
        """Give the stamp that the pose was logged with, if it was."""
        if (stamp := self._repairs[stream].repair(pose.stamp)) is not None:
            pose = replace(pose, stamp=stamp)
        elif not (pose.stamp or self.simulated):
            return None  # only a simulation's clock starts at zero
        self._journal.add(stream, pose)
        self._latest[stream] = pose
        for scored, live in self._live.items():
            if stream in (scored, "truth"):
                live.add("truth" if stream == "truth" else "estimate", pose)
        return pose.stamp

    def _on_odometry(self, message: Any) -> None:
        if (stamp := self._log_pose("odometry", message)) is not None:
            twist = decode.twist(message)
            self._journal.add_twist(stamp, twist.angular, twist.linear)

    def _on_pointing(self, is_rate: bool, message: Any) -> None:
        """Pair a direction with the angular velocity of its stamp, where there is that topic."""
        sample = decode.direction(message)
        halves = self._unpaired.setdefault(sample.stamp, {} if self._has_rates else _NO_RATE.copy())
        halves[is_rate] = sample.direction
        if len(halves) == 2:
            del self._unpaired[sample.stamp]
            stamp, direction, rate = sample.stamp, halves[False], halves[True]
            quaternion = self._lift.quaternion(stamp, direction, rate)
            logged = self._take("estimate", PoseSample(stamp, np.zeros(3), quaternion, "pointing"))
            if logged is not None and self._has_rates:
                self._journal.add_twist(logged, rate, np.zeros(3))
        elif len(self._unpaired) > _MAX_UNPAIRED:
            del self._unpaired[next(iter(self._unpaired))]

    def _on_diagnostics(self, message: Any) -> None:
        latest = self._latest.get("estimate")
        self._peers.receive(message, latest.stamp if latest else None)

    def _tick(self) -> None:
        for stream, live in self._live.items():
            if stream in self._fits and self._fits[stream].done():
                live.adopt(self._fits.pop(stream).result())
            if stream == "odometry":
                if (score := self._live["estimate"].score) is None:
                    continue
                live.settings, live.repairs = for_odometry(self._scoring, score), score.repairs
            idle = stream not in self._fits and not self._ended
            if idle and (job := live.fit_job(self._own.fit_period)):
                self._fits[stream] = self._worker.submit(job)
            errors, latest = live.errors(), self._latest.get(stream)
            if errors is not None and latest is not None and len(errors.stamps):
                self._errors[stream].publish(errors, live.running_rms(), latest.frame)
                if stream == "estimate":
                    self._truth.publish(errors, latest.frame)
        if self._saving is not None and self._saving[0].done():
            self._saving[1].set_result(None)
            self._saving = None

    async def _on_save(self, _: Any, response: Any) -> Any:
        return await self._answer(response, as_trial=False)

    async def _on_next_trial(self, _: Any, response: Any) -> Any:
        if self.node_settings.lockstep:
            response.message = (
                "A replay is one trial. Score parts by compare.start and compare.end."
            )
            return response
        return await self._answer(response, as_trial=True)

    async def _answer(self, response: Any, as_trial: bool) -> Any:
        if self._ended or not self._journal.flush()["estimate"]:
            response.message = "The run has ended." if self._ended else "No estimate has come yet."
            return response
        try:
            saved, waiting = self._worker.submit(self._save_job(as_trial)), rclpy.task.Future()
            self._saving = (saved, waiting)
            await waiting
            response.message, response.success = saved.result(), True
        except InputError as error:
            response.message = str(error)
        return response

    def _save_job(self, as_trial: bool) -> Callable[[], str]:
        """The writing of all that has come so far, which shares nothing with the callbacks."""
        sizes, notices = self._journal.flush(), Notices(lambda _: None)
        own = (n for n in self.notices.all() if n.active or n.count > self._counted.get(n.key, 0))
        for notice in (*self._peers.notices.values(), *own):
            if not notice.key.startswith(KEY_PREFIX):
                notices.adopt(notice)
        series, status = self._peers.series(), dict(self._peers.status)
        values, config = self.parameters.values(), Config(overrides=self.parameters.given)
        folder, name = self._journal.folder, self._own.name
        if as_trial:
            folder = self._journal.end_trial()
            name = f"{name}, trial {folder.name}"
            for live in self._live.values():
                live.restart()
            self._truth.path.clear()
            self._peers.next_trial()
            self._counted = {notice.key: notice.count for notice in self.notices.all()}

        def save() -> str:
            # Imported late, for a quick start.
            from lie_observers.evaluation.results.folder import write_results
            from lie_observers.evaluation.results.trials import write_trial_table
            from lie_observers.offline.logged_run import logged_run, with_recorded_truth

            logged = read_log(folder, sizes, notices)
            result = logged_run(name, logged, series, self._has_position, self._scoring.pointing)
            result = replace(result, status=status, settings=values)
            if self._own.truth_inputs:
                result = with_recorded_truth(result, self._own.truth_inputs, config, notices)
            write_results(folder, result, self._scoring, notices)
            if as_trial:
                write_trial_table(folder.parent)
            return f"The results are in {folder}."

        return save


def main() -> None:
    """Run the node."""
    run_node(ComparisonNode)


if __name__ == "__main__":
    main()
