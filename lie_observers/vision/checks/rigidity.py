"""Intrinsics and the kind of depth, checked by the scene's rigidity.

Each possible fault is a model of the measurements. It is scored on a new pair of views with the
parameters that earlier pairs gave it, so that it has to predict and cannot merely fit. One that
keeps predicting better than the calibration as given is reported.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lie_observers.arrays import Array, Mask
from lie_observers.geometry import se3, so3
from lie_observers.notices import Notices
from lie_observers.vision.camera.depth_image import DepthImage
from lie_observers.vision.camera.frame import UNKNOWN, Frame, Indices
from lie_observers.vision.camera.pinhole import Pinhole
from lie_observers.vision.checks import intrinsics, two_views
from lie_observers.vision.checks.two_views import Fit, Model, TwoViews, View
from lie_observers.vision.tracking.least_squares import upper_median
from lie_observers.vision.tracking.pose_optimisation import TrackingResult

_KIND, _REGISTRATION = "check.depth_kind", "check.depth_registration"
_MOVING = "something large moves in its view, which vision.mask can hide."
_MIN_POINTS = 25  # in both views: several for each unknown
_MAX_DEPTH_ERROR = 0.1  # of a point's depth: a less certain one says little of the scene's shape
_ROOM = 0.25  # 1/m: depth that reads farther may be in another unit, and is trusted as if there
_NARROW, _WIDE = 0.04, 0.25  # rad of rotation and parallax: the least for a pair, and the aim
_OVERLAP = 0.55  # of the reference's landmarks still seen, below which a pair is made at once
_NOISE = 1.3  # misfit up to which the calibration as given leaves nothing to explain
_POOR, _GOOD = 3.5, 2.5  # misfits that most pairs of a real, sound camera are below, and half
_POOR_PAIRS = 4  # from the start, with none that bears out intrinsics that are off centre
_TELLING = 0.08  # rad of rotation, without which most wrong intrinsics leave the scene rigid
_LOST_PAIR = 0.2  # of a poor pair, that a frame without a pose counts as
# Log ratios of the misfit as given to a model's. Each is tuned, and trades delay against chance.
_MARGIN = 0.15  # by which a model may win on a sound camera
_SLIGHT_MARGIN = 0.05  # the same for intrinsics that are off centre, and so suspect already
_MOST, _PROOF = 0.7, 1.2  # beyond the margin: from one pair, and in all
_PROMISING = 0.35  # of a fit to the pair itself, for which the next pair follows at once
_RIVAL = 0.7  # of the best model's gain, from which another is named beside it
_REFUTED = -1.5  # over the last pairs, below which a model with no parameters is dropped
_MEMORY = 0.5  # of a model's gain and information that outlasts a pair, as its linearisation moves
_GROSS = 0.25  # of a parameter's σ: a smaller fault is left to a calibration target
_INTRINSICS_SIGMA = np.array([0.4, 0.2, 0.3, 0.3])  # log ratios and rad, of usual faults
_REGISTRATION_SIGMA = np.array([0.3, 0.12, 0.12])  # likewise
_SEEDS = np.array([[1, 0], [-1, 0], [0, 0.5], [0, -0.5]])  # σ of two parameters: starts of a fit
_RESTS = (0, 0, 6, 18, 54, 96)  # frames left out after so many pairs that show nothing: for time


@dataclass(eq=False)
class _Suspect:
    """A fault's model, the σ of any parameters, and the evidence as a cumulative sum (CUSUM)."""

    model: Model
    sigma: Array = field(default_factory=lambda: np.zeros(0))
    margin: float = _MARGIN
    guesses: Sequence[Array] = ()  # of the parameters, to start a fit from
    evidence: float = 0.0
    gain: float = 0.0

    def __post_init__(self) -> None:
        self.parameters, self._information = 0 * self.sigma, np.diag(0 * self.sigma)

    @property
    def is_gross(self) -> bool:
        return not len(self.sigma) or bool(np.abs(self.parameters / self.sigma).max() > _GROSS)

    def score(self, views: TwoViews, given: Fit) -> bool:
        """Weigh the prediction of a new pair, and learn from it. True if more pairs are wanted."""
        fit = unchanged = replace(given, parameters=0 * self.sigma)
        if self.is_gross:
            fit = views.fit_motion(self.model, self.parameters, given.motion)
        gain = math.log(given.misfit / fit.misfit)
        self.evidence = max(0.0, self.evidence + max(-_MOST, min(gain - self.margin, _MOST)))
        self.gain = _MEMORY * self.gain + gain
        if len(self.sigma):
            weak, known = np.diag(self.sigma**-2), _MEMORY * self._information * (gain > 0)
            mean = np.asarray(np.linalg.solve(weak + known, known @ self.parameters))
            seeds = [each for each in self.guesses if np.abs(each / self.sigma).max() > _GROSS]
            if gain <= 0 and given.misfit > _POOR:
                seeds += list(_SEEDS * self.sigma[:2] @ np.eye(2, len(self.sigma)))
            fits = [views.fit_motion(self.model, each, given.motion) for each in seeds]
            start = min(unchanged, fit, *fits, key=lambda each: each.misfit)
            fit, information = views.fit_parameters(self.model, start, mean, weak + known)
            self.parameters, self._information = fit.parameters, information - weak
        is_promising = self.is_gross and math.log(given.misfit / fit.misfit) > _PROMISING
        return is_promising or self.evidence > 0


class _Reference(NamedTuple):
    """A view, with `names` that tell a landmark from a culled one of the same id."""

    view: View
    names: Indices
    has: Mask  # by id
    pose: Array
    map_id: int


class RigidityCheck:
    """Call `update` with each frame. It names one fault for each calibration."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._lens: Pinhole | None = None
        self._suspects: list[_Suspect] = []
        self._reference: _Reference | None = None
        self._rest = self._quiet_pairs = 0
        self._poor_pairs, self._seems_resized = 0.0, False
        self.depth_is_range = False

    def update(self, lens: Pinhole, frame: Frame, result: TrackingResult | None) -> None:
        """Take a frame, with the intrinsics of the image that it was rectified from."""
        if lens is not self._lens:
            self._restart(lens, frame)
        self._rest -= 1
        if not self._suspects or self._rest > 0:
            return
        if result is None:
            self._poor_pairs += _LOST_PAIR * self._seems_resized
        elif (views := self._pair(frame, result)) is not None:
            self._judge(views)
        if self._poor_pairs >= _POOR_PAIRS and self._suspects:
            self._report(
                intrinsics.KEY,
                f"{intrinsics.describe(lens)}. That is far off its middle, as for another size of "
                f"image. {intrinsics.REMEDY} If the image is cropped and K is shifted to match, "
                f"they are right, and the camera has rotated too little to show it, or {_MOVING}",
            )

    def _restart(self, lens: Pinhole, frame: Frame) -> None:
        self._lens, self._reference, self._rest, self._quiet_pairs = lens, None, 0, 0
        self._seems_resized = intrinsics.seems_resized(lens)
        is_suspect = intrinsics.is_off_centre(lens)
        self._poor_pairs = 0.0 if is_suspect else -math.inf
        margin = _SLIGHT_MARGIN if is_suspect else _MARGIN
        guesses = intrinsics.usual_lenses(lens)
        self._suspects = [_Suspect(two_views.other_intrinsics, _INTRINSICS_SIGMA, margin, guesses)]
        if isinstance(frame.depth, DepthImage):
            self._suspects += [
                _Suspect(two_views.range_as_depth),
                _Suspect(two_views.inverse_as_depth),
                _Suspect(two_views.unregistered, _REGISTRATION_SIGMA),
            ]

    def _pair(self, frame: Frame, result: TrackingResult) -> TwoViews | None:
        """The reference and this view, after a wide motion or before their overlap is lost."""
        before = self._reference
        if before is None or before.map_id != result.map_id:
            self._reference = _reference(frame, result)
            return None
        motion = se3.inverse(before.pose) @ result.pose
        moved = so3.angle(motion[:3, :3]) + math.hypot(*motion[:3, 3]) * before.view.nearness
        overlap = np.count_nonzero(before.has[result.observations.ids]) / max(len(before.names), 1)
        if moved < _WIDE and overlap > _OVERLAP:
            return None
        now = self._reference = _reference(frame, result)
        _, old, new = np.intersect1d(before.names, now.names, True, return_indices=True)
        if len(new) < _MIN_POINTS or moved < _NARROW:
            return None
        return TwoViews(before.view.rows(old), now.view.rows(new), motion)

    def _judge(self, views: TwoViews) -> None:
        given = views.fit_motion(two_views.as_given, np.zeros(0), views.motion)
        is_poor = given.misfit > _POOR
        if self._seems_resized:
            is_poor = given.misfit > _GOOD or so3.angle(views.motion[:3, :3]) < _TELLING
        self._poor_pairs = self._poor_pairs + 1 if is_poor else -math.inf
        scored = [each for each in self._suspects if given.misfit > _NOISE or each.evidence]
        wanted = [each.score(views, given) for each in scored]
        self._quiet_pairs = 0 if any(wanted) or self._poor_pairs > 0 else self._quiet_pairs + 1
        if rest := _RESTS[min(self._quiet_pairs, len(_RESTS) - 1)]:
            self._rest, self._reference = rest, None
        self._suspects = [s for s in self._suspects if len(s.sigma) or s.gain > _REFUTED]
        self.conclude(_PROOF)

    def conclude(self, proof: float = _MOST / 2) -> None:
        """Name the best suspect. At the input's end, one pair that it has predicted is `proof`."""
        highest = max((each.gain for each in self._suspects), default=0.0)
        rivals = [s for s in self._suspects if s.gain >= _RIVAL * highest and s.is_gross]
        rivals.sort(key=lambda each: -each.evidence)
        if rivals and (best := rivals[0]).evidence >= proof:
            self.depth_is_range |= best.model is two_views.range_as_depth
            rivals = [s for s in rivals if s is best or (len(s.sigma) and len(best.sigma))]
            (key, text), *others = map(self._verdict, rivals)
            self._report(key, " Or else: ".join([text, *(each for _, each in others)]))

    def _report(self, key: str, text: str) -> None:
        self._notices.warn(key, text)
        self._suspects, self._reference = [], None

    def _verdict(self, suspect: _Suspect) -> tuple[str, str]:
        lens, model = self._lens, suspect.model
        assert lens is not None
        if model is two_views.range_as_depth:
            return _KIND, (
                "The depth image holds the range along each ray, not z, as the scene's motion "
                "shows. It is converted from now on, in a new map, and the path so far is bent. "
                "Have the driver or simulator send planar depth."
            )
        if model is two_views.inverse_as_depth:
            return _KIND, (
                "The depth image holds disparity or inverse depth, as the scene's motion shows, so "
                "the path is wrong. Set depth_topic to depth in metres, or use the right image."
            )
        if model is two_views.unregistered:
            scale, (x, y) = math.exp(suspect.parameters[0]), suspect.parameters[1:] * lens.focal
            return _REGISTRATION, (
                "Depth is not registered to the image: the scene is rigid only if depth is read "
                f"{scale:.2f} times as far from the centre, and {x:.0f}, {y:.0f} pixels aside. Set "
                "depth_topic to the driver's aligned depth, or use its cloud."
            )
        focal, aspect = suspect.parameters[:2]
        fx, fy = lens.focal * np.exp([focal + aspect, focal - aspect])
        cx, cy = lens.pixels(suspect.parameters[2:])
        return intrinsics.KEY, (
            f"{intrinsics.describe(lens)}, which the scene's motion contradicts, so the path is "
            f"bent. Roughly {fx:.0f}, {fy:.0f} and {cx:.0f}, {cy:.0f} fit better. "
            f"{intrinsics.REMEDY} If they are right, {_MOVING}"
        )


def _reference(frame: Frame, result: TrackingResult) -> _Reference:
    """Outliers count too, since a faulty calibration makes outliers of the points that show it."""
    seen, landmarks = result.observations, result.landmarks
    measured, covariance = seen.measured, seen.covariance.copy()
    # Only a proven readout time has a translation. Before that, its fitted rotation hides faults.
    if result.readout.sigma[3:].any():
        measured = result.readout.compensate(measured, seen.phase)
    variance, nearness = covariance[:, 2, 2], upper_median(measured[:, 2])
    has_depth = variance < UNKNOWN
    if isinstance(frame.depth, DepthImage):
        variance *= min(1.0, nearness / _ROOM) ** 2
    rows = np.flatnonzero(has_depth & (np.sqrt(variance) < _MAX_DEPTH_ERROR * measured[:, 2]))
    names = landmarks.born[seen.ids] * len(landmarks.born) + seen.ids
    view = View(frame, measured, covariance, result.readout.twist, nearness)
    has = np.zeros(len(landmarks.born), dtype=bool)
    has[seen.ids[rows]] = True
    return _Reference(view.rows(rows), names[rows], has, result.pose, result.map_id)
