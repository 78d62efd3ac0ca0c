"""Families of Prometheus metrics, named as ours."""

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily


def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    """A value that goes up and down."""
    return GaugeMetricFamily(f"whalewatch_{name}", text, labels=labels)


def counter(name: str, text: str, *labels: str) -> CounterMetricFamily:
    """A value that only rises."""
    return CounterMetricFamily(f"whalewatch_{name}", text, labels=labels)
