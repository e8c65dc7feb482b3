"""The page that shows a calibration: the sensors before and after."""

import numpy as np

from lie_observers.arrays import Array
from lie_observers.estimators.attitude.calibration.fitting import Calibration, Iron
from lie_observers.evaluation.report import page
from lie_observers.evaluation.report.content import caveats
from lie_observers.notices import Notices


def calibration_page(name: str, calibration: Calibration, notices: Notices) -> page.Page:
    """The report on the recording `name`."""
    bias = np.array(calibration.values["gyro_bias"])
    rest, iron = calibration.seconds_at_rest, calibration.iron
    source = f"from {rest:.0f} s of rest" if rest else "from the motion"
    figures = [page.Figure("Gyro bias", f"{np.degrees(np.linalg.norm(bias)):.2f}°/s", source)]
    blocks: list[page.Block] = [page.NoticeList(notices.all())]
    if iron:
        figures = [*_iron_figures(iron), *figures]
        blocks += _iron_plots(iron)
    rates = {"before": calibration.gyro, "after": calibration.gyro - bias}
    lines = [page.Line(label, *_mean_rate(calibration.t, each)) for label, each in rates.items()]
    rows = [
        (key, " ".join(f"{each:.5g}" for each in np.ravel(value)))
        for key, value in calibration.values.items()
    ]
    blocks += [
        page.Plot("Angular rate, averaged over a second", lines, y_label="°/s", log_y=True),
        page.Table("Settings in calibration.yaml", ("Key", "Value"), rows),
    ]
    title, shown = f"Calibration of {name}", caveats(map(vars, notices.all()))
    return page.Page(title, _verdict(calibration), blocks, figures, caveats=shown)


def _verdict(calibration: Calibration) -> str:
    bias = np.degrees(np.linalg.norm(calibration.values["gyro_bias"]))
    text = f"The gyro's bias is {bias:.2f}°/s."
    if iron := calibration.iron:
        before, after = (_variation(each) for each in (iron.before, iron.after))
        return f"The field's strength varied by {before:.1%}, and now by {after:.1%}. {text}"
    return text


def _iron_figures(iron: Iron) -> list[page.Figure]:
    dips = [np.std(_dip(each, iron.up)) for each in (iron.before, iron.after)]
    strengths = [_variation(each) for each in (iron.before, iron.after)]
    return [
        page.Figure("Strength varies by", f"{strengths[1]:.1%}", f"{strengths[0]:.1%} before"),
        page.Figure("Dip varies by", f"{dips[1]:.1f}°", f"{dips[0]:.1f}° before"),
        page.Figure("Sphere covered", f"{iron.coverage:.0%}"),
    ]


def _iron_plots(iron: Iron) -> list[page.Block]:
    strength = np.median(np.linalg.norm(iron.after, axis=1))
    fields = {"before": iron.before / strength, "after": iron.after / strength}
    sizes = [page.Line(label, iron.t, np.linalg.norm(f, axis=1)) for label, f in fields.items()]
    dips = [page.Line(label, iron.t, _dip(f, iron.up)) for label, f in fields.items()]
    return [
        page.Heading(
            "Magnetometer",
            "In a steady field, a calibrated sensor reads one strength and one dip however it is "
            "rotated, and its readings lie on a sphere about the origin.",
        ),
        page.Plot("Strength", sizes, y_label="Relative to the calibrated field"),
        page.Plot("Dip below the horizon", dips, y_label="°"),
        page.PathPlot("Readings", fields, unit="field"),
        page.Heading("Gyro", "At rest, a calibrated gyro reads next to nothing."),
    ]


def _variation(fields: Array) -> float:
    sizes = np.linalg.norm(fields, axis=1)
    low, middle, high = np.percentile(sizes, [16, 50, 84])
    return float((high - low) / (2 * middle))


def _dip(fields: Array, up: Array) -> Array:
    horizontal = np.linalg.norm(np.cross(fields, up), axis=1)
    return np.asarray(np.degrees(np.arctan2(-np.sum(fields * up, axis=1), horizontal)))


def _mean_rate(t: Array, gyro: Array) -> tuple[Array, Array]:
    known = np.isfinite(gyro).all(axis=1)
    seconds, index, counts = np.unique(t[known] // 1, return_inverse=True, return_counts=True)
    means = [np.bincount(index, axis) / counts for axis in gyro[known].T]
    return seconds + 0.5, np.degrees(np.linalg.norm(means, axis=0))
