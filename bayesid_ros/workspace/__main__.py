"""`python -m bayesid_ros.workspace CMD ...` runs a command where it finds ROS and the messages."""

from __future__ import annotations

import sys

from bayesid_ros.workspace.messages import prepare
from bayesid_ros.workspace.steps import become, guarded

if __name__ == "__main__":
    sys.exit(guarded(lambda: become(sys.argv[1:], prepare())))
