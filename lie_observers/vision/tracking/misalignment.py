"""A stereo rig's misalignment, by recursive least squares on its matches.

The right image shows a ray (x, y) off by a polynomial in x and y, along the rows and across them.
That holds a small rotation of the camera, a wrong principal point or focal length, and a wrong
distortion. Across the rows it is the vertical disparity, which every match
measures. Along them it looks like depth, and shows only in that depth and parallax disagree once
the camera has moved.
"""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import Indices
from lie_observers.vision.camera.pinhole import pose_jacobian, project
from lie_observers.vision.camera.stereo import POWERS
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.tracking.least_squares import inverse_cholesky, regress

_TERMS = len(POWERS)
_ALONG, _ACROSS = np.arange(2 * _TERMS).reshape(2, _TERMS)
# What one cause moves together, by axis and powers of x and y, and that cause's σ in rad. Yaw
# is only an offset: calibration trades it against the principal point, so that its x y across the
# rows says nothing of that offset.
_CAUSES = (
    ({(0, 1, 1): 1, (1, 0, 0): 1, (1, 0, 2): 1}, 0.01),  # pitch
    ({(0, 0, 1): -1, (1, 1, 0): 1}, 0.01),  # roll
    ({(0, 0, 0): 1}, 0.006),  # yaw
    ({(1, 0, 0): 1}, 0.005),  # the principal point's row
    ({(0, 1, 0): 1, (1, 0, 1): 1}, 0.002),  # focal length
)
_LINEAR_SIGMA, _CURVED_SIGMA = 0.0005, 0.01  # rad of each term besides: pixels in the corners
_DRIFT = 0.002  # of each term's prior σ in an update, as a rig warms up: all of it in some hours
_FLEX = 3e-5  # rad of yaw besides, as a rig bends or one shutter lags: tuned, lag against noise
_INFLATION = 2.0  # of the variance in a proof, since landmarks err alike in frame after frame
_REWEIGHTINGS = 3  # of an update, against outliers, and thrice that from no estimate
_STRONG = 6.0  # twice the log of a Bayes factor of 20, which is called strong evidence
_NEGLIGIBLE = 0.1  # pixels RMS over the image: a smaller estimate is a good rig's noise
_DAMPING = 1e-3  # 1/rad² and 1/m²: the information on the pose that keeps the system regular


def _prior_covariance() -> Array:
    names = [(axis, i, j) for axis in (0, 1) for i, j in POWERS.tolist()]
    causes = np.array([[sigma * moves.get(each, 0) for each in names] for moves, sigma in _CAUSES])
    alone = [_CURVED_SIGMA if i + j > 1 else _LINEAR_SIGMA for _, i, j in names]
    return np.asarray(causes.T @ causes + np.diag(np.square(alone)))


_PRIOR_COVARIANCE = _prior_covariance()
_ALONG_FROM_ACROSS = np.linalg.solve(
    _PRIOR_COVARIANCE[_TERMS:, _TERMS:], _PRIOR_COVARIANCE[_TERMS:, :_TERMS]
).T
_PROCESS_NOISE = _DRIFT**2 * _PRIOR_COVARIANCE
_PROCESS_NOISE[0, 0] += _FLEX**2


@dataclass(frozen=True, eq=False)
class StereoMatches:
    """Landmarks `ids` (n,) as the camera at `pose` saw them, with no correction.

    `measured` (n, 3) and `covariance` are as in `Observations`. `terms` are the `monomials` of the
    right camera's ideal rays.
    """

    pose: Array
    ids: Indices
    measured: Array
    covariance: Array
    terms: Array


class Misalignment:
    """The terms along the rows and then those across them, with their covariance."""

    def __init__(self) -> None:
        self._mean: Array = np.zeros(len(_PRIOR_COVARIANCE))
        self._covariance = _PRIOR_COVARIANCE

    @property
    def terms(self) -> Array:
        """The estimate (2, terms), as in `StereoDepth`."""
        return self._mean.reshape(2, _TERMS)

    def add_rows(self, terms: Array, offsets: Array, sigma: Array) -> None:
        """Take the vertical disparities (n,) in y/z and their σ (n,), at these `monomials`."""
        self._covariance = self._covariance + _PROCESS_NOISE
        design = terms / sigma[:, None]
        self._add(_ACROSS, design[:, None], (offsets / sigma)[:, None])

    def add_motion(
        self, landmarks: Landmarks, views: tuple[StereoMatches, StereoMatches], baseline: float
    ) -> None:
        """Take two views of the same landmarks.

        This is their bundle adjustment, with the landmarks and the second pose marginalised out.
        """
        errors, jacobians = [], []
        for view in views:
            expected = project(landmarks.points[view.ids], view.pose)
            errors.append(view.measured - expected)
            jacobians.append(landmarks.jacobian(view.ids, view.pose, expected))
        transfer = jacobians[1] @ np.linalg.inv(jacobians[0])
        carried = transfer @ views[0].covariance @ transfer.transpose(0, 2, 1)
        whiten = inverse_cholesky(carried + views[1].covariance)
        by_terms = transfer[:, :, 2:] * views[0].terms[:, None]
        by_terms[:, 2] -= views[1].terms
        design = np.concatenate([by_terms / baseline, pose_jacobian(expected)], axis=2)
        change = errors[1] - np.einsum("nij,nj->ni", transfer, errors[0])
        self._add(_ALONG, whiten @ design, np.einsum("nij,nj->ni", whiten, change))

    def correction(self, samples: Array, focal: float) -> Array:
        """`terms` as far as they are proven, and matter at the monomials `samples` (n, terms).

        Until motion proves more, those along the rows are what the others imply, as a roll's do.
        """

        def is_proven(part: Indices, terms: Array) -> bool:
            if focal * np.sqrt(np.mean((samples @ terms) ** 2)) < _NEGLIGIBLE:
                return False
            # By all terms, or by the offset alone, which is the likeliest fault and shows sooner.
            return max(self._evidence(part, terms), self._evidence(part[:1], terms[:1])) > _STRONG

        along, across = self.terms
        across = across * is_proven(_ACROSS, across)
        implied = _ALONG_FROM_ACROSS @ across
        return np.array([along if is_proven(_ALONG, along - implied) else implied, across])

    def _evidence(self, part: Indices, terms: Array) -> float:
        """Twice the log of the Bayes factor against zero `terms`, by Savage and Dickey's ratio."""
        now, before = self._covariance[part][:, part], _PRIOR_COVARIANCE[part][:, part]
        narrowing = np.linalg.slogdet(before)[1] - np.linalg.slogdet(now)[1]
        return float(terms @ np.linalg.solve(now, terms) / _INFLATION - narrowing)

    def _add(self, terms: Indices, design: Array, measured: Array) -> None:
        """Take whitened measurements (n, m), whose `design` has these terms and then a nuisance."""
        count, size, block = len(terms), design.shape[2], np.ix_(terms, terms)
        before = self._covariance[block]
        prior, known, start = np.linalg.inv(before), _DAMPING * np.eye(size), np.zeros(size)
        known[:count, :count], start[:count] = prior, self._mean[terms]
        rounds = _REWEIGHTINGS if self._mean.any() else 3 * _REWEIGHTINGS
        solution, information, _ = regress(design, measured, known, known @ start, start, rounds)
        # The other terms follow these, as far as they are correlated.
        gain = self._covariance[:, terms] @ prior
        self._mean = self._mean + gain @ (solution - start)[:count]
        change = gain @ (np.linalg.inv(information)[:count, :count] - before) @ gain.T
        self._covariance = self._covariance + (change + change.T) / 2
