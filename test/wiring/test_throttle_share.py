"""A throttled job keeps to its share of a core, on a made-up clock."""

from types import SimpleNamespace

import pytest

from bayesid_ros.nodes import throttle


@pytest.mark.parametrize(
    ("costs", "interval", "runs"),
    [([0.01], 0.0, 2500), ([0.001], 0.5, 200), ([0.001] * 99 + [0.009], 0.0, 10000)],
    ids=["costly", "capped", "cheap on average"],
)
def test_runs_in_a_hundred_seconds_of_offers_at_100_hz(monkeypatch, costs, interval, runs):
    now, cpu, count = 0.0, 0.0, 0
    clock = SimpleNamespace(monotonic=lambda: now, thread_time=lambda: cpu)
    monkeypatch.setattr(throttle, "time", clock)
    job = throttle.Throttle(share=0.25)
    for tick in range(10000):
        now = tick / 100
        if job.is_due(interval):
            with job.run():
                cpu += costs[count % len(costs)]
            count += 1
    assert count == pytest.approx(runs, rel=0.005)
