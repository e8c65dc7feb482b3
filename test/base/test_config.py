from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lie_observers.deployment.graph import read_settings
from lie_observers.errors import InputError, SettingError
from lie_observers.files.config import load_config, parameter_file_text, preset_files
from lie_observers.settings import Settings, setting


@dataclass(frozen=True)
class Example(Settings):
    gain: float = setting(0.1, "A gain.", low=0.0, high=10.0)
    count: int = setting(3, "A count.")
    frame: str = setting("odom", "A name.")
    enabled: bool = setting(False, "A switch.")
    mode: str = setting("a", "A choice.", choices=("a", "b"))
    offset: tuple[float, ...] = setting((), "A vector.", lengths=(0, 3))
    topics: tuple[str, ...] = setting((), "Names.")


KEYS = Example.declared()
CLEAN = "/**:\n  ros__parameters:\n    gain: 2.5\n    frame: kamera_ü\n    offset: [1, 2, 3]\n"


@pytest.fixture
def load(tmp_path):
    def load(*texts, assignments=(), namespace=None):
        files = [tmp_path / f"{index}.yaml" for index in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(KEYS, files, assignments, ("one", "two"), namespace)

    return load


def section(name, **values):
    lines = "".join(f"    {key}: {value}\n" for key, value in values.items())
    return f"{name}:\n  ros__parameters:\n{lines}"


def test_a_misspelt_setting_is_refused_naming_the_nearest(load):
    with pytest.raises(SettingError, match=r"0\.yaml.*gian.*Did you mean gain"):
        load("gian: 1")
    with pytest.raises(SettingError, match="Did you mean enabled"):
        load(assignments=["enable=true"])
    with pytest.raises(SettingError, match="Did you mean gain"):
        load(section("renamed", gian=1))


def test_a_whole_number_stands_for_a_float(load):
    for config in (load("gain: 1"), load(assignments=["gain=1"])):
        assert repr(config.settings(Example).gain) == "1.0"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gain: 11", "from 0 to 10"),
        ("gain: nan", "a number"),
        ("gain: true", "a number"),
        ("count: 1.5", "a whole number"),
        ("enabled: maybe", "true or false"),
        ("mode: c", "one of a, b"),
        ("offset: [1, 2]", "0 or 3"),
        ("offset: [[1], [2], [3]]", "flat list"),
        ("frame: [a]", "text"),
        ("settings_format: 2", "Upgrade"),
        ("- gain", "key: value"),
        ("gain: [1", "not valid YAML"),
    ],
)
def test_a_bad_value_gets_its_remedy(load, line, message):
    with pytest.raises(SettingError, match=message):
        load(line)


def test_a_scalar_takes_the_type_of_its_key(load):
    found = load("gain: 1e-3\nframe: no\ntopics: [1, y]").settings(Example)
    assert (found.gain, found.frame, found.topics) == (0.001, "no", ("1", "y"))


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "  \n\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN.replace("2.5", "2,5"),
        CLEAN.replace("kamera_ü", "“kamera_ü”"),
        f"# a title\n---\n{CLEAN}...\n",
    ],
)
def test_each_way_of_saving_gives_the_clean_result(load, saved):
    assert load(saved).settings(Example) == Example(gain=2.5, frame="kamera_ü", offset=(1, 2, 3))


def test_a_nodes_section_beats_the_shared_one_and_a_later_file_and_set_beat_both(load):
    first = section("one", gain=2, count=2) + section("/**", gain=1, count=1, frame="a")
    config = load(first, section("/**", count=5), assignments=["frame=b"])
    assert config.settings(Example, "one") == Example(gain=2, count=5, frame="b")
    assert config.settings(Example, "two") == Example(gain=1, count=5, frame="b")


def test_a_robot_wide_file_gives_only_what_is_ours(load):
    text = section("ekf", frequency=30, sensor_timeout=1, frame="map") + section("mine", gain=4)
    assert load(text).settings(Example, "one") == Example(gain=4)


def test_a_namespace_gets_only_its_own_sections(load):
    text = section("/a/one", gain=1) + section("/b/one", gain=2) + section("/b/**", count=9)
    assert load(text, namespace="a").settings(Example, "one") == Example(gain=1)
    assert load(text, namespace="/b").settings(Example, "one") == Example(gain=2, count=9)


@given(
    st.builds(
        Example,
        gain=st.floats(0, 10),
        count=st.integers(-(2**40), 2**40),
        frame=st.text(),
        enabled=st.booleans(),
        topics=st.lists(st.text(), max_size=3),
    )
)
def test_what_is_written_reads_back(tmp_path_factory, settings):
    file = tmp_path_factory.getbasetemp() / "written.yaml"
    file.write_text(parameter_file_text({"/**": settings.as_values()}), encoding="utf-8")
    assert load_config(KEYS, [file]).settings(Example) == settings


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6) | st.text("[]{}:&*!|>-'\n ", max_size=6))
def test_damaged_text_gives_settings_or_our_own_error(tmp_path_factory, offset, damage):
    file = tmp_path_factory.getbasetemp() / "damaged.yaml"
    damage = damage if isinstance(damage, bytes) else damage.encode()
    file.write_bytes(CLEAN.encode()[:offset] + damage + CLEAN.encode()[offset:])
    try:
        outcome = load_config(KEYS, [file]).settings(Example)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Example) or file.name in outcome


@pytest.mark.parametrize("preset", preset_files().values(), ids=preset_files())
def test_a_preset_loads_by_its_name(preset):
    assert read_settings([type(preset)(preset.stem)]) == read_settings([preset])
    assert read_settings([preset]).merged()


def test_a_settings_file_of_the_first_format_opens_whole():
    config = read_settings([Path(__file__).parents[1] / "formats/settings-1/robot.yaml"])
    shared = {
        "imu_topic": "camera/imu",
        "static_transforms": ("base_link camera_link 0.2 0 0.1 0 0 0",),
    }
    own = {"pose.time_constant": 0.25, "pose.publish_tf": False}
    assert config.values("feature_node") == shared
    assert config.values("pose_node") == shared | own
