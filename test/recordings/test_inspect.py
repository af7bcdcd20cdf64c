import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from recording_helpers import ramps, read, write_bag
from scipy.signal import lfilter

from bayesid_ros.cli.flags import flag_name
from bayesid_ros.cli.main import main
from bayesid_ros.recordings import RecordingSettings


def inspect(capsys, *words):
    assert main(["inspect", *map(str, words)]) == 0
    printed = capsys.readouterr().out
    return printed, [line.strip() for line in printed.splitlines() if line.startswith("  bayesid")]


def identify(capsys, command):
    assert main([*shlex.split(command)[1:], "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def write_plant(path, header, step=0.02):
    """Columns of time, the output, an unrelated drift, a constant and the input."""
    random = np.random.default_rng(1)
    u = np.repeat(random.normal(size=120), 5)
    y = lfilter([0, 0.6], [1, -0.7], u) + 0.05 * random.normal(size=600)
    columns = step * np.arange(600), y, np.cumsum(random.normal(size=600)), 0 * u + 3, u
    np.savetxt(path, np.transpose(columns), delimiter="\t", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("started", "on_path", "expected"),
    [
        ("checkout/.venv/bin/bayesid", False, "./run"),
        ("checkout/.venv/bin/bayesid", True, "bayesid"),
        ("venv/bin/bayesid", False, "{folder}/venv/bin/bayesid"),
        ("lib/bayesid_ros/__main__.py", False, "{python} -m bayesid_ros"),
    ],
)
def test_a_suggestion_starts_as_the_program_was_started(
    tmp_path, capsys, monkeypatch, started, on_path, expected
):
    program = tmp_path / started
    program.parent.mkdir(parents=True)
    program.touch(0o755)
    (tmp_path / "checkout/bayesid_ros").mkdir(parents=True)
    (tmp_path / "checkout/run").touch()
    monkeypatch.chdir(tmp_path / "checkout")
    monkeypatch.setenv("PATH", str(program.parent) if on_path else "")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "argv", [str(program)])
        patch.setattr(sys, "prefix", str(program.parents[1]))
        printed, _ = inspect(capsys, write_plant(tmp_path / "a.tsv", "time\ta\tb\tc\td"))
    words = shlex.split(printed.splitlines()[-1])
    start = " ".join(words[: words.index("identify")])
    assert start == expected.format(folder=tmp_path, python=sys.executable)


def test_signals_are_listed_with_count_rate_and_activity(tmp_path, capsys):
    path = write_plant(tmp_path / "a.tsv", "time\ta\tb\tc\td")
    printed, commands = inspect(capsys, path)
    assert re.search(r"d +600 +50 Hz .* changes in 20%", printed)
    assert "constant at 3" not in printed
    assert "constant at 3" in inspect(capsys, path, "--all")[0]
    assert commands == [f"bayesid identify {path} --input d --output a"]


def test_a_position_is_not_offered_as_the_cause_of_its_speed(tmp_path, capsys):
    time, y, *_, u = np.loadtxt(write_plant(tmp_path / "plant.tsv", "")).T
    path, header = tmp_path / "joint.tsv", "time position velocity effort"
    np.savetxt(path, np.c_[time, np.cumsum(y), y, u], header=header)
    commands = inspect(capsys, path)[1]
    assert commands[0].endswith("--input effort --output velocity")
    assert not any("--input position" in command for command in commands)


def test_two_files_of_one_signal_each_make_a_pair(tmp_path, capsys):
    time, y, *_, u = np.loadtxt(write_plant(tmp_path / "plant.tsv", "")).T
    for name, values in (("motor", u), ("wheel", y)):
        np.savetxt(tmp_path / f"{name}.csv", np.c_[time, values], header="time data")
    command = inspect(capsys, tmp_path / "motor.csv", tmp_path / "wheel.csv")[1][0]
    assert identify(capsys, command)["dc_gain"] == pytest.approx(2.0, rel=0.05)


def test_a_long_table_is_listed_by_topic(tmp_path, capsys):
    rows = np.loadtxt(write_plant(tmp_path / "a.tsv", ""))
    lines = [f"{t},/cmd,{u}\n{t},/speed,{y}\n{t},/mode,on\n" for t, y, _, _, u in rows]
    (tmp_path / "b.csv").write_text("time,topic,value\n" + "".join(lines))
    printed, (command,) = inspect(capsys, tmp_path / "b.csv")
    assert re.search(r"/speed +600 +50 Hz", printed)
    assert identify(capsys, command)["dc_gain"] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("commands", [{0: 0, 4: 1}, {1: 1, 4: 0, 7: -1, 9: 0}])
def test_a_command_that_was_sent_only_a_few_times_is_suggested(tmp_path, capsys, commands):
    u = np.zeros(600)
    for second, value in commands.items():
        u[50 * second :] = value
    y = lfilter([0, 0.2], [1, -0.9], u) + 0.01 * np.random.default_rng(0).normal(size=600)
    lines = [f"{k / 50},{commands.get(k / 50, '')},{y[k]}\n" for k in range(600)]
    (tmp_path / "a.csv").write_text("time,cmd,speed\n" + "".join(lines))
    (command,) = inspect(capsys, tmp_path / "a.csv")[1]
    assert identify(capsys, command)["dc_gain"] == pytest.approx(2, rel=0.02)


def test_a_long_topic_is_counted_whole_though_only_a_sample_is_decoded(tmp_path, capsys):
    printed, commands = inspect(capsys, write_bag(tmp_path / "a", "mcap", ramps(5000)))
    assert re.search(r"/u:data +5000 +100 Hz .*of 2500 samples", printed)
    assert not commands


def test_a_suggestion_survives_the_shell_and_keeps_the_flags(tmp_path, capsys):
    output, source = "$(touch x) 'a' `b`", "-in;put"
    path = write_plant(tmp_path / "my log's.tsv", f"time\t{output}\tb\tc\t{source}", step=20)
    (command,) = inspect(capsys, path, "--time-unit", "ms")[1]
    script = f'bayesid() {{ printf "%s\\n" "$@"; }}; {command}'
    words = subprocess.check_output(["sh", "-c", script], text=True, cwd=tmp_path, timeout=10)
    assert words.splitlines()[1:5] == [str(path), f"--input={source}", "--output", output]
    result = identify(capsys, command)
    assert (result["dc_gain"], result["dt"]) == pytest.approx((2, 0.02), rel=0.05)


def test_the_manual_explains_every_flag_of_the_reader():
    manual = (Path(__file__).parents[2] / "docs/recordings.md").read_text()
    flags = set(map(flag_name, RecordingSettings.definitions()))
    assert flags <= set(re.findall(r"--[a-z-]+", manual))


def test_control_characters_never_reach_the_terminal(tmp_path, capsys):
    printed, _ = inspect(capsys, write_plant(tmp_path / "a.tsv", "time\ta\x1b[2J]\tb\tc\td"))
    assert "a\\x1b[2J]" in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    ("path", "source", "output"),
    [
        ("turtlebot3", "/cmd_vel:twist.angular.z", "/imu:angular_velocity.z"),
        ("jetracer/slow.bag", "/steering_1:data", "/arduino_data_1:data[2]"),
        ("jetracer/fast.bag", "/steering_1:data", "/arduino_data_1:data[2]"),
        ("daisy/dryer.dat", "1", "2"),
        ("daisy/exchanger.dat", "2", "3"),
        ("tanks/dataBenchmark.csv", "uEst", "yEst"),
        ("cat_vehicle", "catvehicle-cmd_vel:linear.x", "catvehicle-vel:linear.x"),
    ],
)
def test_the_known_pair_of_a_real_plant_is_suggested(data_dir, capsys, path, source, output):
    commands = inspect(capsys, data_dir / path)[1]
    expected = ["bayesid", "identify", str(data_dir / path), "--input", source, "--output", output]
    assert shlex.join(expected) in commands
    source, output = (shlex.split(commands[0])[place] for place in (4, 6))
    assert all(len(each.value) > 100 for each in read(data_dir / path, source, output)[1:])
