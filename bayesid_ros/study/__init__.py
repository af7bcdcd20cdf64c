"""Experiments on simulated plants: the paper's study, its rivals, and the cost of an update."""
