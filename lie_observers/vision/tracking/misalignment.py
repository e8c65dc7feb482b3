"""A stereo rig's misalignment, by recursive least squares on its matches.

The right image shows a ray (x, y) off by a quadratic in x and y, along the rows and across them.
That holds a small rotation of the camera, a wrong principal point or focal length, and the first
terms of a wrong distortion. Across the rows it is the vertical disparity, which every match
measures. Along them it looks like depth, and shows only in that depth and parallax disagree once
the camera has moved.
"""

from dataclasses import dataclass

import numpy as np

from lie_observers.arrays import Array
from lie_observers.vision.camera.frame import Indices
from lie_observers.vision.camera.pinhole import pose_jacobian, project
from lie_observers.vision.camera.stereo import POWERS, monomials
from lie_observers.vision.map.landmarks import Landmarks
from lie_observers.vision.tracking.pose_optimisation import inverse_cholesky

_TERMS = len(POWERS)
_ALONG, _ACROSS = slice(0, _TERMS), slice(_TERMS, 2 * _TERMS)
# What one cause moves together, by axis and powers of x and y, and that cause's σ in rad. Yaw
# is only an offset: calibration trades it against the principal point, so that its x y across the
# rows says nothing of that offset.
_CAUSES = (
    ({(0, 1, 1): 1, (1, 0, 0): 1, (1, 0, 2): 1}, 0.005),  # pitch
    ({(0, 0, 1): -1, (1, 1, 0): 1}, 0.01),  # roll
    ({(0, 0, 0): 1}, 0.003),  # yaw
    ({(1, 0, 0): 1}, 0.01),  # the principal point's row
    ({(0, 1, 0): 1, (1, 0, 1): 1}, 0.002),  # focal length
)
_LINEAR_SIGMA, _CURVED_SIGMA = 0.0005, 0.004  # rad of each term besides: a pixel in the corners
_MEMORY = 200  # updates, over which the estimate follows a rig that warms up
_INFLATION = 4.0  # of a match's variance, since the same landmarks err alike in frame after frame
_CAUCHY_WIDTH = 4.0  # χ² at which a residual has half its weight: two σ
_REWEIGHTINGS = 3  # of an update, against outliers: bounds its time
_STRONG = 6.0  # twice the log of a Bayes factor of 20, which is called strong evidence
_NEGLIGIBLE = 0.1  # pixels RMS over the image: a smaller estimate is a good rig's noise
_DAMPING = 1e-3  # 1/rad² and 1/m²: the information on the pose that keeps the system regular


def _prior_covariance() -> Array:
    names = [(axis, *powers) for axis in (0, 1) for powers in POWERS.tolist()]
    causes = np.array([[sigma * moves.get(each, 0) for each in names] for moves, sigma in _CAUSES])
    alone = [_CURVED_SIGMA if i + j > 1 else _LINEAR_SIGMA for _, i, j in names]
    return np.asarray(causes.T @ causes + np.diag(np.square(alone)))


_PRIOR_COVARIANCE = _prior_covariance()
_PRIOR = np.linalg.inv(_PRIOR_COVARIANCE)


@dataclass(frozen=True, eq=False)
class StereoMatches:
    """Landmarks `ids` (n,) as the camera at `pose` saw them, with no correction.

    `measured` (n, 3) and `covariance` are as in `Observations`. `right` (n, 2) are the ideal rays
    of the right camera.
    """

    pose: Array
    ids: Indices
    measured: Array
    covariance: Array
    right: Array


class Misalignment:
    """The estimate: `terms` (2, terms) are as in `StereoDepth`."""

    def __init__(self) -> None:
        self.terms: Array = np.zeros((2, _TERMS))
        self._information: Array = np.zeros((2 * _TERMS, 2 * _TERMS))
        self._evidence: Array = np.zeros(2 * _TERMS)

    def add_rows(self, rays: Array, offsets: Array, sigma: Array) -> None:
        """Take the vertical disparities (n,) at right `rays` (n, 2), in y/z like their σ (n,)."""
        design = np.zeros((len(rays), 1, 2 * _TERMS))
        design[:, 0, _ACROSS] = monomials(rays) / sigma[:, None]
        self._information *= 1 - 1 / _MEMORY
        self._evidence *= 1 - 1 / _MEMORY
        self._add(design, (offsets / sigma)[:, None])

    def add_motion(
        self, landmarks: Landmarks, views: tuple[StereoMatches, StereoMatches], baseline: float
    ) -> None:
        """Take two views of the same landmarks.

        This is their bundle adjustment, with the landmarks and the second pose marginalised out.
        """
        errors, jacobians, terms = [], [], []
        for view in views:
            expected = project(landmarks.points[view.ids], view.pose)
            errors.append(view.measured - expected)
            jacobians.append(landmarks.jacobian(view.ids, view.pose, expected))
            terms.append(monomials(view.right) / -baseline)
        transfer = jacobians[1] @ np.linalg.inv(jacobians[0])
        carried = transfer @ views[0].covariance @ transfer.transpose(0, 2, 1)
        whiten = inverse_cholesky(carried + views[1].covariance)
        design = np.zeros((len(transfer), 3, 2 * _TERMS + 6))
        design[:, :, _ALONG] = -transfer[:, :, 2:] * terms[0][:, None]
        design[:, 2, _ALONG] += terms[1]
        design[:, :, 2 * _TERMS :] = pose_jacobian(expected)
        change = errors[1] - np.einsum("nij,nj->ni", transfer, errors[0])
        self._add(whiten @ design, np.einsum("nij,nj->ni", whiten, change))

    def correction(self, rays: Array, focal: float) -> Array:
        """`terms`, but zero on an axis where they are unproven, or negligible at `rays` (n, 2)."""
        covariance, correction = np.linalg.inv(_PRIOR + self._information), self.terms.copy()
        for terms, part in zip(correction, (_ALONG, _ACROSS), strict=True):
            # Twice the log of the Bayes factor against a perfect rig, by Savage and Dickey's ratio.
            now, before = covariance[part, part], _PRIOR_COVARIANCE[part, part]
            evidence = terms @ np.linalg.solve(now, terms)
            evidence += np.linalg.slogdet(now)[1] - np.linalg.slogdet(before)[1]
            size = focal * np.sqrt(np.mean((monomials(rays) @ terms) ** 2))
            terms *= evidence > _STRONG and size > _NEGLIGIBLE
        return correction

    def _add(self, design: Array, measured: Array) -> None:
        """Take whitened measurements (n, m), whose `design` has the terms and then any nuisance."""
        count, size, own = len(design), design.shape[2], slice(0, 2 * _TERMS)
        flat, nuisance = design.reshape(-1, size), slice(2 * _TERMS, size)
        known, evidence = _DAMPING * np.eye(size), np.zeros(size)
        known[own, own], evidence[own] = _PRIOR + self._information, self._evidence
        solution = np.concatenate([self.terms.ravel(), np.zeros(size - 2 * _TERMS)])
        for _ in range(_REWEIGHTINGS):
            chi2 = ((measured - design @ solution) ** 2).sum(axis=1)
            # While the estimate is far off, the kernel widens to take in the better half.
            width = max(_CAUCHY_WIDTH, float(np.partition(chi2, count // 2)[count // 2]))
            weight = np.repeat(1 / (1 + chi2 / width) ** 2 / _INFLATION, design.shape[1])
            weighted = flat.T * weight * (_CAUCHY_WIDTH / width)
            information, gradient = weighted @ flat, weighted @ measured.ravel()
            solution = np.linalg.solve(known + information, evidence + gradient)
        gain = information[own, nuisance] @ np.linalg.inv((known + information)[nuisance, nuisance])
        self._information += information[own, own] - gain @ information[nuisance, own]
        self._evidence += gradient[own] - gain @ gradient[nuisance]
        self.terms = solution[own].reshape(2, _TERMS)
