"""Setting up ROS 2 for `./run` and for a pip install. Only the standard library is used."""
