import numpy as np
import pytest
from numpy.testing import assert_allclose
from observers import cases
from observers.cases import CASES

from lie_observers import observers as ob
from lie_observers.geometry import so3

CASE, H = CASES["multirate"], 0.008
TIMES = H * np.arange(200)


@pytest.mark.parametrize(
    "direction_times",
    [TIMES[::10], TIMES[[0, 11, 40, 52, 80, 99, 125]], np.arange(0, 1.55, 0.05)],
    ids=["integer", "varying", "fractional"],
)
def test_without_noise_propagated_vectors_are_as_good_as_measured_ones(direction_times):
    seen = [ob.Measurement(CASE.twist) for _ in TIMES]
    for when in direction_times:
        index = np.searchsorted(TIMES, when)
        old = CASE.seen(so3.exp(when * CASE.twist))
        seen[index] = CASE.observer.carried(old, TIMES[index] - when)
    states = list(ob.track(CASE.observer, CASE.start(), TIMES, seen))
    assert_allclose(states[-1].estimate, CASE.run(TIMES[-1], H)[0][-1].estimate, atol=1e-12)


def test_damping_keeps_its_meaning_across_rates_and_the_papers_l_does_not():
    def error(h, **gains):
        case = cases.attitude(ob.MultirateAttitude(ob.MultirateGains(0.25, **gains)))
        states, _, truth = case.run(2.0, h)
        return case.error(states[-1], truth)

    assert error(0.002, damping=2.0) == pytest.approx(error(0.02, damping=2.0), abs=0.003)
    assert error(0.002, dissipation=0.02) > 20 * error(0.02, dissipation=0.02)
