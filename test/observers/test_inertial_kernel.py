"""The fast kernel for IMUs restates the variational attitude estimator."""

import numpy as np
from numpy.testing import assert_allclose

import lie_observers as lo
from lie_observers import observers as ob
from lie_observers.geometry import so3


def test_its_tilt_answers_a_small_step_as_the_variational_estimator_does():
    """Once started up it is that scheme for one direction, with m = τ² and D = τ."""
    tau, tilt, h, rest = 3.0, np.radians(0.02), 0.05, 1200
    t = h * np.arange(rest + 400)
    up = np.where(t[:, None] < t[rest], [0.0, 0.0, 1.0], [0.0, np.sin(tilt), np.cos(tilt)])
    settings = lo.AttitudeSettings(tilt_time_constant=tau, learn_scale=False)
    fast = lo.estimate_attitude(t, np.zeros_like(up), 9.81 * up, settings=settings).quaternion

    observer = ob.VariationalAttitude(ob.AttitudeGains(tau**2, tau), partial=True)
    seen = [ob.Measurement(np.zeros(3), [up[0]], [each]) for each in up[rest:]]
    states = ob.track(observer, observer.start(np.eye(3)), t[rest:], seen)
    expected = np.array([so3.log(state.estimate) for state in states])
    assert expected[:, 0].max() > 1.1 * tilt  # the overshoot of a second-order scheme
    found = [so3.log(so3.from_quaternion(each)) for each in fast[rest:]]
    assert_allclose(found, expected, atol=0.05 * tilt)
