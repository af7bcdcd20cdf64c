"""pip install from a wheel, an sdist and a git URL, with and without the [ros] extra."""

import json

import pytest

LIBRARY = """
import numpy as np, bayesid_ros
u = np.random.default_rng(0).standard_normal(300)
print(round(bayesid_ros.fit_batch(u, 2 * u, taps=5).dc_gain, 2), bayesid_ros.__file__)
"""


@pytest.fixture(scope="module")
def tools(shell):
    return shell.venv("build")


@pytest.fixture(scope="module")
def sources(shell, tools):
    project = shell.copy_project("project")
    shell(tools / "python", "-m", "build", "--outdir", "dist", project)
    return {
        "wheel": next(shell.folder.glob("dist/*.whl")),
        "sdist": next(shell.folder.glob("dist/*.tar.gz")),
        "git": f"git+{project.as_uri()}",
    }


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_library_and_the_command_need_no_compiler(shell, tools, sources, kind, data_dir):
    shell(tools / "pip", "uninstall", "--yes", "bayesid_ros")
    shell(tools / "pip", "install", sources[kind], CC="false", CXX="false")
    assert shell(tools / "python", "-c", LIBRARY, PATH="").startswith(f"2.0 {tools.parent}")
    signals = ("--input", "/cmd_vel:twist.angular.z", "--output", "/imu:angular_velocity.z")
    flags = ("--rate", "10", "--taps", "20", "--save-json", "model.json")
    shell(tools / "bayesid", "identify", data_dir / "turtlebot3", *signals, *flags, PATH="")
    model = json.loads((shell.folder / "model.json").read_text())
    assert model["dc_gain"] == pytest.approx(0.90, rel=0.1)
    assert ".[ros]" in shell(tools / "bayesid", "demo", status=2)


def test_the_ros_extra_refuses_a_platform_without_wheels(shell, tools, sources):
    command = (tools / "pip", "install", f"{sources['wheel']}[ros]")
    assert "ros.wheels.need.linux.x86.64" in shell("setarch", "i686", *command, status=1)


def test_the_ros_extra_runs_the_demo_and_builds_once(shell, tools, sources):
    shell(tools / "pip", "install", f"{sources['wheel']}[ros]")
    first = shell.isolated(tools / "bayesid", "demo", "--rate", "400")
    assert "Building the messages" in first and "at the end" in first
    assert (shell.folder / "demo_report.html").exists()
    second = shell.isolated(tools / "bayesid", "watch", "--once", status=2)
    assert "Building" not in second and "No identifier" in second
