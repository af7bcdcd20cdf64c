"""The quick parts of the set-up. test/installs runs the whole of it."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from bayesid_ros.errors import InputError
from bayesid_ros.workspace import isolation, layout, prerequisites
from bayesid_ros.workspace.steps import exclusive

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def run(tmp_path):
    """Calls ./run of a new checkout, on a machine that has Python but no compiler."""
    checkout, tools = tmp_path / "a checkout", tmp_path / "bin"
    shutil.copytree(ROOT / "bayesid_ros", checkout / "bayesid_ros")
    shutil.copy(ROOT / "run", checkout)
    tools.mkdir()
    for name in ("dirname", "readlink"):
        (tools / name).symlink_to(shutil.which(name))

    def call(*words, **variables):
        env = {"PATH": str(tools), "PYTHON": sys.executable} | variables
        command = [checkout / "run", *words]
        result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
        assert not list(checkout.glob(".venv*"))
        return result

    return call


def test_help_installs_nothing(run):
    result = run("--help")
    assert result.returncode == 0 and "./run demo" in result.stdout


def test_a_missing_compiler_is_named_before_anything_is_installed(run):
    result = run("demo", ROS_DISTRO="jazzy", AMENT_PREFIX_PATH="/opt/ros/jazzy")
    assert result.returncode == 2 and result.stderr.count("\n") == 1
    assert "a C++ compiler" in result.stderr
    assert "sudo apt install build-essential" in result.stderr


def test_an_unknown_distribution_is_refused(run):
    result = run("test", BAYESID_ROS="foxy")
    assert result.returncode == 2 and "jazzy or kilted" in result.stderr


def test_a_platform_without_wheels_is_refused(monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    with pytest.raises(InputError, match=r"only for Linux x86-64.*aarch64"):
        prerequisites.require_wheel_platform()


def test_a_failed_step_shows_its_log(tmp_path, capsys):
    with exclusive(tmp_path) as steps, pytest.raises(InputError, match="Trying failed"):
        steps.run("Trying", [sys.executable, "-c", "raise SystemExit('the cause')"])
    assert "the cause" in capsys.readouterr().err


def test_only_a_change_of_a_built_part_needs_a_new_build(tmp_path):
    def after_writing(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return layout.fingerprint(tmp_path, layout.BUILT_PARTS)

    first = after_writing("msg/A.msg", "int8 a")
    assert after_writing("bayesid_ros/a.py", "") == after_writing("msg/.A.msg.swp", "") == first
    assert len({first, after_writing("msg/A.msg", "int8 b"), after_writing("msg/B.msg", "")}) == 3


def test_a_private_domain_is_local_unused_and_given_back(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    before = dict(os.environ)
    with isolation.private_domain() as first:
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert "ROS_STATIC_PEERS" not in os.environ
        with isolation.private_domain() as second, isolation.private_domain() as third:
            assert len({first, second, third}) == 3
    assert dict(os.environ) == before
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as participant:
        participant.bind(("127.0.0.1", 7410 + 250 * first))
        with isolation.private_domain() as other:
            assert other != first
