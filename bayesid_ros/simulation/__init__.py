"""Simulated plants, for the simulator node, the study and the tests."""

from bayesid_ros.simulation.families import FAMILIES, random_pair
from bayesid_ros.simulation.plant import Plant, impulse_fit, transfer_function
from bayesid_ros.simulation.records import INPUTS, NOISES, Record, make_record
from bayesid_ros.simulation.switching import SwitchingPlant

__all__ = [
    "FAMILIES",
    "INPUTS",
    "NOISES",
    "Plant",
    "Record",
    "SwitchingPlant",
    "impulse_fit",
    "make_record",
    "random_pair",
    "transfer_function",
]
