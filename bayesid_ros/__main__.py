"""`python -m bayesid_ros` is the `bayesid` command."""

import sys

from bayesid_ros.cli.main import main

sys.exit(main())
