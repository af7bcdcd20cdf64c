"""Starts nodes as processes with time limits, and talks to them over DDS."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import rclpy
import yaml
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from bayesid_ros.nodes.graph import LATCHED

# Generous, since a wait ends as soon as its condition holds and CI machines can be slow (s).
PATIENCE = 30.0
RETRY = 1.0  # s before a question that changes nothing is asked again

# An alarm outlives exec, so the process ends even if the test runner is killed.
WITH_ALARM = (
    "import os,signal,sys;signal.alarm(int(sys.argv[1]));os.execvp(sys.argv[2],sys.argv[2:])"
)
NODE = (sys.executable, "-m", "bayesid_ros.executables")
# Fast DDS announces a participant every 3 s, and a new node often hears of the bench only then:
# too late for a node that names a silent topic after 2.5 s. The nodes keep the default.
QUICK_DISCOVERY = dict.fromkeys(
    ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"),
    str(Path(__file__).with_name("quick_discovery.xml")),
)


def is_alive(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


class Process:
    """A running command. Standard output and error go to `log`."""

    def __init__(self, command, log_path, limit):
        self._log_path = log_path
        with open(log_path, "wb") as log:
            self.popen = subprocess.Popen(
                [sys.executable, "-S", "-c", WITH_ALARM, str(limit), *map(str, command)],
                cwd=log_path.parent,  # the source folder would shadow the built package
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def send(self, number):
        self.popen.send_signal(number)

    def wait(self):
        """The exit status."""
        return self.popen.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        self.send(number)
        return self.wait()


class Bench:
    """The test's own node and the processes that it started. It spins only while it waits.

    To learn that something has happened, wait for it. `spin` only shows that nothing happens.
    """

    def __init__(self, folder):
        self.folder = folder
        self._processes = []
        self._heard = []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        with patch.dict(os.environ, QUICK_DISCOVERY):
            self.node = rclpy.create_node("bench", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def run(self, *command, limit=120):
        """Start any command."""
        process = Process(command, self.folder / f"process{len(self._processes)}.log", limit)
        self._processes.append(process)
        return process

    def start(self, executable, parameters=None, remap=None, arguments=(), prefix=(), limit=120):
        """Start one of the package's nodes. `arguments` are further ROS arguments."""
        words = ["--ros-args", *arguments]
        if parameters:
            path = self.folder / f"parameters{len(self._processes)}.yaml"
            quoted = {name: quote(value) for name, value in parameters.items()}
            path.write_text(yaml.dump({"/**": {"ros__parameters": quoted}}))
            words += ["--params-file", path]
        for name, target in (remap or {}).items():
            words += ["-r", f"{name}:={target}"]
        return self.run(*prefix, *NODE, executable, *words, limit=limit)

    def listen(self, kind, topic, latched=False, qos=None):
        """A list that grows with the topic's messages."""
        messages = []
        qos = qos or (LATCHED if latched else 10000)
        subscription = self.node.create_subscription(kind, topic, messages.append, qos)
        self._heard.append((subscription, messages))
        return messages

    def publisher(self, kind, topic, qos=10000):
        return self.node.create_publisher(kind, topic, qos)

    def wait_for_subscribers(self, *publishers):
        self.wait_until(lambda: all(p.get_subscription_count() for p in publishers), "subscribers")

    def meet(self, node):
        """Wait until `node` knows every endpoint made here so far. Return a client for `ping`.

        Each side learns of a match at its own time. Endpoints are announced in order, though, so
        a node that can answer a new client knows all the older ones.
        """
        client = self.node.create_client(GetParameters, f"{node}/get_parameters")
        self.wait_until(client.service_is_ready, node)
        self.ping(client)
        return client

    def ping(self, client):
        """Wait for an answer. By then, what was sent to that node before has left the transport."""
        futures, asked = [], -RETRY

        def is_answered():
            nonlocal asked
            if time.monotonic() > asked + RETRY:  # a server drops its answer to an unknown client
                asked = time.monotonic()
                futures.append(client.call_async(GetParameters.Request()))
            return any(future.done() for future in futures)

        self.wait_until(is_answered, f"an answer from {client.srv_name}")

    def spin(self, seconds=0.0):
        """Spin for a while, and then take all that has arrived, however slow this process was."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)
        for subscription, messages in self._heard:
            with subscription.handle:
                while taken := subscription.handle.take_message(subscription.msg_type, False):
                    messages.append(taken[0])

    def wait_until(self, condition, what="the condition", timeout=PATIENCE):
        """Spin until `condition()` is true, and return its value. Fail with the logs if never."""
        end = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > end:
                logs = "\n".join(process.log for process in self._processes)
                raise AssertionError(f"Waited {timeout} s for {what}.\n{logs}")
            self._executor.spin_once(timeout_sec=0.02)
        return value

    def wait_for_log(self, process, text):
        self.wait_until(lambda: text in process.log, f"{text!r} in the log")

    def call(self, service, kind=Trigger, request=None):
        """Call a service and return its response."""
        client = self.node.create_client(kind, service)
        self.wait_until(client.service_is_ready, service)
        probe = self.meet(service.rpartition("/")[0])
        future = client.call_async(request or kind.Request())
        self.wait_until(future.done, f"an answer from {service}")
        for used in (client, probe):  # each would slow down every later wait
            self.node.destroy_client(used)
        return future.result()

    def set_parameter(self, node, name, value):
        """Return the result, which has `successful` and `reason`."""
        change = Parameter(name, value=value).to_parameter_msg()
        request = SetParameters.Request(parameters=[change])
        return self.call(f"{node}/set_parameters", SetParameters, request).results[0]

    def close(self):
        """End every process. A traceback in any log fails the test."""
        for process in self._processes:
            process.send(signal.SIGCONT)
            process.send(signal.SIGTERM)
        for process in self._processes:
            try:
                process.popen.wait(10)
            except subprocess.TimeoutExpired:
                process.stop(signal.SIGKILL)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        for process in self._processes:
            print(process.log)
            assert "Traceback" not in process.log


class Quoted(str):
    """Text that ROS must not read as a number or a truth value."""


yaml.add_representer(
    Quoted, lambda to, text: to.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


def quote(value):
    if isinstance(value, list):
        return [quote(item) for item in value]
    return Quoted(value) if isinstance(value, str) else value
