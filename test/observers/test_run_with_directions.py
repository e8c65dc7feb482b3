import numpy as np
import pytest
from observers.streams import STAR, SUN, attitude_error, imu, merged, observations

from lie_observers.cli.main import main
from lie_observers.recordings.bag_writer import write_bag


@pytest.mark.parametrize("observer", ["inertial", "variational", "multirate", "gradient"])
def test_run_takes_direction_sensors_from_a_bag(observer, tmp_path):
    samples = merged(imu(2, gravity=9.81), observations(2, 7), observations(2, 3, STAR, "star"))
    write_bag(tmp_path / "bag", [(getattr(s, "sensor", "imu/data_raw"), s) for s in samples])
    settings = [
        f"observer={observer}",
        "direction_topics=[sun, star]",
        f"direction_references={[*SUN.tolist(), *STAR.tolist()]}",
    ]
    words = [word for each in settings for word in ("--set", each)]
    assert main(["run", str(tmp_path / "bag"), "--out", str(tmp_path / "out"), *words]) == 0
    last = np.loadtxt(tmp_path / "out" / "trajectory.tum")[-1]
    assert attitude_error(round(last[0] * 1e9), last[4:]) < 1
