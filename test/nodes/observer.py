"""Prints as JSON how the identifier ended up against the simulator, from where it is started."""

import json

import numpy as np
import rclpy
from bayesid_ros.msg import IdentifierStatus, ImpulseResponse

from bayesid_ros.nodes.graph import LATCHED


def main():
    rclpy.init(args=[])
    node = rclpy.create_node("observer")
    statuses, models, truths = [], [], []
    node.create_subscription(IdentifierStatus, "/identifier/status", statuses.append, LATCHED)
    node.create_subscription(
        ImpulseResponse, "/identifier/impulse_response", models.append, LATCHED
    )
    node.create_subscription(ImpulseResponse, "/simulator/true_response", truths.append, LATCHED)
    while not (truths and statuses and models and models[-1].status == "no_data"):
        rclpy.spin_once(node)
    h = np.array(models[-1].h)
    truth = np.array(truths[-1].h)[: len(h)]
    result = {
        "fit": 100 * (1 - np.linalg.norm(h - truth) / np.linalg.norm(truth)),
        "received": statuses[-1].input_messages + statuses[-1].output_messages,
        "missing": statuses[-1].missing,
        "warnings": sorted({code for status in statuses for code in status.warning_codes}),
    }
    print(json.dumps(result))
    rclpy.shutdown()


if __name__ == "__main__":
    main()
