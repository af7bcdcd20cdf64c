"""A made-up plant that feeds an identifier node over DDS, on a simulated clock."""

import numpy as np
from bayesid_ros.msg import IdentifierStatus, ImpulseResponse
from rosgraph_msgs.msg import Clock
from scipy.signal import lfilter
from std_msgs.msg import Float64

from bayesid_ros.nodes.conversions import stamp

RATE = 50
TAPS = 12
H = np.r_[0.0, 0.0, 0.5 ** np.arange(TAPS - 2)]
GAIN = H.sum()
SETTINGS = {"rate": RATE, "taps": TAPS, "use_sim_time": True}
# Samples between two pings. Fast DDS drops what a busy node leaves in the transport beyond 512
# messages, and sends it again late or, if best-effort, never.
BURST = 50


def record(count, gain=1.0, seed=0):
    """An input, and the noisy output of the plant `gain * H`."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(count)
    return u, gain * lfilter(H, 1.0, u) + 0.05 * rng.standard_normal(count)


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


class Rig:
    """Publishes samples much faster than real time, and hears an identifier's answers."""

    def __init__(self, ros, name="/identifier"):
        self.ros = ros
        self.time = 100.0
        self.steps = 0
        self.clock = ros.publisher(Clock, "/clock")
        self.publishers = []
        self._probe = None
        self.statuses = ros.listen(IdentifierStatus, f"{name}/status", latched=True)
        self.models = ros.listen(ImpulseResponse, f"{name}/impulse_response", latched=True)

    def connect(self, input_type=Float64, output_type=Float64, qos=10000):
        """Create the publishers, in place of any earlier ones, and wait for the node."""
        for publisher in self.publishers:
            self.ros.node.destroy_publisher(publisher)
        kinds = {"input": input_type, "output": output_type}
        self.publishers = [self.ros.publisher(k, name, qos) for name, k in kinds.items() if k]
        self.ros.wait_for_subscribers(*self.publishers)
        # On simulated time, rclpy subscribes to /clock first, and the identifier a second time.
        self.ros.wait_until(lambda: self.clock.get_subscription_count() != 1, "/clock to be read")
        self._probe = self.ros.meet("/identifier")
        return self

    def step(self, *messages):
        """One sample: a message or None for each publisher, all at the same simulated time."""
        self.clock.publish(Clock(clock=stamp(self.time)))
        for publisher, message in zip(self.publishers, messages, strict=True):
            if message is not None:
                publisher.publish(message)
        self.clock.publish(Clock(clock=stamp(self.time)))
        self.time += 1 / RATE
        self.steps += 1
        if self.steps % BURST == 0:
            self.ros.ping(self._probe)

    def play(self, u, y):
        for values in zip(u, y, strict=True):
            self.step(*(Float64(data=float(value)) for value in values))

    def wait_for_status(self, condition):
        """The newest status, once it meets the condition."""
        try:
            self.ros.wait_until(lambda: self.statuses and condition(self.statuses[-1]), "a status")
        except AssertionError as error:
            raise AssertionError(f"{error}\nThe last status: {self.statuses[-1:]}") from None
        return self.statuses[-1]

    def wait_until_read(self):
        """The newest status, once the node has taken in every sample so far."""
        return self.wait_for_status(lambda s: s.input_messages == s.output_messages == self.steps)

    def wait_for_model(self, samples):
        """The newest model, once it has seen about this many samples. More may be on their way."""
        self.ros.wait_until(
            lambda: self.models and self.models[-1].samples >= samples - 20, f"{samples} samples"
        )
        return self.models[-1]
