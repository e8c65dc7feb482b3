"""comparison_node: an estimate against motion capture, live, and the result folder at the end."""

import math
import os
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import rclpy.task
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from lie_observers.deployment.settings.comparison import ComparisonNodeSettings, ComparisonTopics
from lie_observers.errors import InputError, UnavailableError
from lie_observers.evaluation.live import KEY_PREFIX, LiveComparison, LiveFit
from lie_observers.evaluation.results.journal import Journal
from lie_observers.evaluation.results.run_result import RunResult
from lie_observers.evaluation.settings import CompareSettings, Rule
from lie_observers.files.config import Config
from lie_observers.messages import decode
from lie_observers.messages.decode import POSE_TYPES
from lie_observers.messages.topics import EstimateTopics, SensorTopics
from lie_observers.notices import Notices
from lie_observers.offline.needed_files import files_needed
from lie_observers.recordings.settings import InputSettings
from lie_observers.ros.runtime.base import BaseNode, run_node
from lie_observers.ros.runtime.comparison_peers import Peers
from lie_observers.ros.runtime.message_types import ENCODER, message_class
from lie_observers.ros.runtime.ports import profile
from lie_observers.ros.runtime.transforms import TF_MESSAGE
from lie_observers.samples import NANOSECONDS, PoseSample, Trajectory
from lie_observers.stamps.repair import StampRepair

_POSE = "geometry_msgs/msg/PoseStamped"
_VECTOR = "geometry_msgs/msg/Vector3Stamped"
_PATH = "nav_msgs/msg/Path"
_ODOMETRY = "nav_msgs/msg/Odometry"
_ATTITUDE_TYPES = ("geometry_msgs/msg/QuaternionStamped", "sensor_msgs/msg/Imu")
_TICK = 0.1  # s
_FLUSH_PERIOD = 0.25  # s
_PATH_STEP = NANOSECONDS // 10
_PATH_POSES = 600  # a minute
_MAX_FRAMES = 20  # of the truth, listed in a warning


class ComparisonNode(BaseNode):
    """Fits and saves on a second thread, so that neither holds up the messages."""

    def __init__(self) -> None:
        super().__init__("comparison_node")
        self._own = self.settings(ComparisonNodeSettings)
        self._scoring = self.settings(CompareSettings)
        self._live = LiveComparison(self._scoring, self.notices, self._own.has_position)
        inputs = files_needed((), map(Path, self._own.truth_inputs))
        self._journal = Journal(self._folder(), self.notices, self.node_settings.lockstep, inputs)
        self._live.resume(self._journal.last_rows())
        self._peers = Peers(self.get_fully_qualified_name())
        self._worker = ThreadPoolExecutor(1)
        self._fit: Future[LiveFit] | None = None
        self._saving: tuple[Future[str], Any] | None = None
        self._ended = False
        self._repairs = {
            name: StampRepair(self.notices, 0.0, name, f"compare.{name}_unstamped", self.now)
            for name in ("estimate", "truth", "unfiltered", "odometry")
        }
        self._simulated = bool(self.get_parameter("use_sim_time").value)
        self._latest: PoseSample | None = None
        self._path: deque[Any] = deque(maxlen=_PATH_POSES)
        self._body = self._own.truth_frame.lstrip("/")
        self._frames: set[str] = set()

        topics = self.settings(ComparisonTopics)
        self._position_error = self.output(_VECTOR, topics.position_error_topic)
        self._attitude_error = self.output(_VECTOR, topics.attitude_error_topic)
        self._position_rms = self.output("std_msgs/msg/Float64", topics.position_rms_topic)
        self._attitude_rms = self.output("std_msgs/msg/Float64", topics.attitude_rms_topic)
        self._aligned = self.output(_POSE, topics.aligned_truth_topic)
        self._aligned_path = self.output(_PATH, topics.aligned_path_topic, depth=1)
        self._subscribe_to_estimates()
        self._subscribe_to_truth()
        self.readers.add(DiagnosticArray, "/diagnostics", self._on_diagnostics, profile(100))
        # In a group of its own, so that the other callbacks go on while it waits.
        group = MutuallyExclusiveCallbackGroup()
        self.create_service(Trigger, "~/save", self._on_save, callback_group=group)
        self.every(_TICK, self._tick)
        self.every(_FLUSH_PERIOD, self._journal.flush)
        self.every(1.0, self._publish_path)

    def status(self) -> Mapping[str, object]:
        return {"results": self._journal.folder, **self._live.status()}

    def finish(self) -> None:
        self._ended = True
        self._worker.shutdown()
        if self._journal.flush()["estimate"]:
            self.get_logger().info(self._save_job()())
        else:
            self.get_logger().warning("No estimate was logged, so there are no results to write.")
        self._journal.close()

    def _folder(self) -> Path:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros", "lie_observers")
        default = home / self.get_fully_qualified_name().strip("/")
        return Path(self._own.out or default).expanduser().absolute()

    def _subscribe_to_estimates(self) -> None:
        shared, is_pose = self.settings(EstimateTopics), self._own.has_position
        usual = shared.pose_topic if is_pose else shared.attitude_topic
        types = POSE_TYPES + _ATTITUDE_TYPES if is_pose else _ATTITUDE_TYPES + POSE_TYPES
        handlers = dict.fromkeys(types, partial(self._log_pose, "estimate"))
        topic = self._own.estimate_topic or usual
        self.listen("compare.estimate_topic", handlers, topic=topic, required=True)
        if is_pose and topic == usual:
            self.listen("unfiltered_topic", {_POSE: partial(self._log_pose, "unfiltered")})
            self.listen("odom_topic", {_ODOMETRY: partial(self._log_pose, "odometry")})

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

    def _log_pose(self, stream: str, message: Any) -> None:
        pose = decode.pose(message)
        if (stamp := self._repairs[stream].repair(pose.stamp)) is not None:
            pose = replace(pose, stamp=stamp)
        elif not (pose.stamp or self._simulated):
            return  # only a simulation's clock starts at zero
        self._journal.add(stream, pose)
        if stream == "estimate":
            self._latest = pose
        if stream in ("estimate", "truth"):
            self._live.add(stream, pose)

    def _on_diagnostics(self, message: Any) -> None:
        self._peers.receive(message, self._latest.stamp if self._latest else None)

    def _tick(self) -> None:
        if self._fit is not None and self._fit.done():
            self._live.adopt(self._fit.result())
            self._fit = None
        idle = self._fit is None and not self._ended
        if idle and (job := self._live.fit_job(self._own.fit_period)):
            self._fit = self._worker.submit(job)
        if self._saving is not None and self._saving[0].done():
            self._saving[1].set_result(None)
            self._saving = None
        self._publish_errors()

    def _publish_errors(self) -> None:
        errors, rms = self._live.errors(), self._live.running_rms()
        if errors is None or self._latest is None or not len(errors.stamps):
            return
        frame, has_position = self._latest.frame, "ate_rmse_m" in rms
        wanted = {port for port in self.outputs if port.wanted}
        for row, stamp in enumerate(errors.stamps.tolist()):
            if has_position and self._position_error in wanted:
                self._position_error.publish(ENCODER.vector(stamp, errors.position[row], frame))
            if self._attitude_error in wanted:
                self._attitude_error.publish(ENCODER.vector(stamp, errors.rotation[row], frame))
            on_path = not self._path or abs(stamp - decode.stamp(self._path[-1])) >= _PATH_STEP
            if on_path or self._aligned in wanted:
                truth = errors.truth[row]
                message = ENCODER.pose(PoseSample(stamp, truth.positions, truth.quaternions, frame))
                self._aligned.publish(message)
                if on_path:
                    self._path.append(message)
        if has_position:
            self._position_rms.publish(Float64(data=rms["ate_rmse_m"]))
        if "attitude_rmse_deg" in rms:
            self._attitude_rms.publish(Float64(data=math.radians(rms["attitude_rmse_deg"])))

    def _publish_path(self) -> None:
        if self._path and self._aligned_path.wanted:
            path = message_class(_PATH)(header=self._path[-1].header, poses=list(self._path))
            self._aligned_path.publish(path)

    async def _on_save(self, _: Any, response: Any) -> Any:
        if self._ended or not self._journal.flush()["estimate"]:
            response.message = "The run has ended." if self._ended else "No estimate has come yet."
            return response
        saved, waiting = self._worker.submit(self._save_job()), rclpy.task.Future()
        self._saving = (saved, waiting)
        await waiting
        try:
            response.message, response.success = saved.result(), True
        except InputError as error:
            response.message = str(error)
        return response

    def _save_job(self) -> Callable[[], str]:
        """The writing of all that has come so far, which shares nothing with the callbacks."""
        sizes, notices = self._journal.flush(), Notices(lambda _: None)
        for notice in (*self._peers.notices.values(), *self.notices.all()):
            if not notice.key.startswith(KEY_PREFIX):
                (notices.warn if notice.warning else notices.inform)(notice.key, notice.text)
        series, status = self._peers.series(), dict(self._peers.status)
        values = self.parameters.values()

        def save() -> str:
            # Imported late, for a quick start.
            from lie_observers.evaluation.results.folder import write_results

            logged = self._journal.read(sizes, notices)
            estimate, truth = logged["estimate"], logged.get("truth")
            rule: Rule = "full"
            if self._own.truth_inputs:
                try:
                    truth, rule = self._recorded_truth(notices)
                except InputError as error:
                    notices.warn(
                        "compare.truth_inputs",
                        f"compare.truth_inputs is not used, only what came on truth_topic. {error}",
                    )
            result = RunResult(
                self._own.name,
                estimate,
                self._own.has_position and bool(estimate.positions.any()),
                truth,
                rule,
                logged.get("unfiltered"),
                logged.get("odometry"),
                series,
                status,
                values,
            )
            write_results(self._journal.folder, result, self._scoring, notices)
            return f"The results are in {self._journal.folder}."

        return save

    def _recorded_truth(self, notices: Notices) -> tuple[Trajectory, Rule]:
        from lie_observers.offline.inputs import open_inputs
        from lie_observers.recordings.opening import read_trajectory

        paths = [Path(each) for each in self._own.truth_inputs]
        config = Config(overrides=self.parameters.given)
        rule = cast(Rule, "full" if self._scoring.alignment == "auto" else self._scoring.alignment)
        # A trajectory file is no recording. If it is neither, reading it as one says why.
        with suppress(InputError):
            recording = open_inputs(paths, config, Notices(lambda _: None))
            if recording.has_sensors and (truth := recording.truth()) is not None:
                return truth, rule
        return read_trajectory(paths[0], self.settings(InputSettings), notices), rule


def main() -> None:
    """Run the node."""
    run_node(ComparisonNode)


if __name__ == "__main__":
    main()
