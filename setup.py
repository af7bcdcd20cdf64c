"""Serves pip; colcon uses CMakeLists.txt. The metadata is in pyproject.toml."""

import shutil
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
sys.path.insert(0, str(ROOT))

from bayesid_ros.workspace.layout import BUILT_PARTS, BUNDLE, LINKED_PARTS, files_of  # noqa: E402

HAS_WHEELS = "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version <= '3.13'"
LACKS_WHEELS = "sys_platform != 'linux' or platform_machine != 'x86_64' or python_version > '3.13'"
# pip cannot print a message of ours. It does print a version that it cannot find, and an index
# may not hold a version with a "+".
REFUSAL = "0+ros.wheels.need.linux.x86.64.and.python.3.10.to.3.13"


def requirements(name):
    lines = (ROOT / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def ros_extra(distribution):
    wanted = requirements(distribution) + requirements("tools")
    refusal = f"ros-{distribution}-rclpy=={REFUSAL}; {LACKS_WHEELS}"
    return [refusal, *(f"{line}; {HAS_WHEELS}" for line in wanted)]


class BuildWithRosPackage(build_py):
    """Adds the ROS package's files to the wheel, so that the messages can be built on first use."""

    def run(self):
        super().run()
        for name in files_of(ROOT, BUILT_PARTS + LINKED_PARTS):
            target = Path(self.build_lib, "bayesid_ros", BUNDLE, name)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target)


setup(
    cmdclass={"build_py": BuildWithRosPackage},
    extras_require={"ros": ros_extra("jazzy"), "dev": requirements("dev")},
)
