"""A daemon's state as Prometheus metrics."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from ppmstream.solver.result import Status
from ppmstream.stream.monitoring.monitor import LATENCY_BOUNDS, View

_GAUGES = {
    "objective": "Cost of the last allocation",
    "gap": "Relative duality gap of the last allocation",
    "unmet": "Demand that the last allocation leaves unmet",
    "overload": "Load above capacity in the last allocation",
    "moved": "Amount that the last allocation moved",
    "stale": "1 while an update or a report may be missing",
    "seconds": "Time that the last solve took",
}


class _Metrics(Collector):
    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        view, networks = self._view, self._view.monitor.networks.copy()
        waiting = {name for name, record in networks.items() if not record.summary.has_problem}
        yield GaugeMetricFamily(
            "ppmstream_connected", "1 while connected to the broker", view.connected
        )
        yield GaugeMetricFamily(
            "ppmstream_ready", "1 while connected and able to store", view.trouble is None
        )
        yield GaugeMetricFamily(
            "ppmstream_compiling", "1 while kernels compile", view.compiling is not None
        )
        yield GaugeMetricFamily("ppmstream_networks", "Networks held", len(networks) - len(waiting))
        yield GaugeMetricFamily(
            "ppmstream_waiting_networks", "Networks that have messages but no problem", len(waiting)
        )
        yield CounterMetricFamily(
            "ppmstream_warnings", "Messages applied with a warning", view.monitor.warned
        )
        yield CounterMetricFamily("ppmstream_rejected", "Messages rejected", view.monitor.rejected)
        yield CounterMetricFamily(
            "ppmstream_damaged_files", "State files set aside", view.damaged_files
        )
        label = ["network"]
        updates = CounterMetricFamily(
            "ppmstream_updates", "Updates and reports applied", labels=label
        )
        failures = CounterMetricFamily("ppmstream_failures", "Solves that failed", labels=label)
        repeats = CounterMetricFamily(
            "ppmstream_dropped_updates",
            "Updates dropped for a k that was used already",
            labels=label,
        )
        age = GaugeMetricFamily(
            "ppmstream_data_age_seconds", "Since the last problem, update or report", labels=label
        )
        reporting = GaugeMetricFamily("ppmstream_reporting", "Members that report", labels=label)
        oldest = GaugeMetricFamily(
            "ppmstream_oldest_report_age_seconds",
            "The longest that one has been silent",
            labels=label,
        )
        latency = HistogramMetricFamily(
            "ppmstream_latency_seconds", "From an update to its allocation", labels=label
        )
        status = GaugeMetricFamily(
            "ppmstream_status", "1 for the last status", labels=[*label, "status"]
        )
        gauges = {
            key: GaugeMetricFamily(
                f"ppmstream_{'solve_' * (key == 'seconds')}{key}", text, labels=label
            )
            for key, text in _GAUGES.items()
        }
        for name, record in networks.items():
            updates.add_metric([name], record.summary.applied)
            repeats.add_metric([name], record.summary.repeats)
            age.add_metric([name], record.data_age)
            reporting.add_metric([name], record.summary.reporting)
            if (silence := record.oldest_report_age) is not None:
                oldest.add_metric([name], silence)
            failures.add_metric([name], record.failures)
            bounds = map(floatToGoString, LATENCY_BOUNDS)
            latency.add_metric(
                [name],
                list(zip(bounds, accumulate(record.latency_counts), strict=True)),
                record.latency_sum,
            )
            if latest := record.latest:
                for key, gauge in gauges.items():
                    gauge.add_metric([name], latest.summary[key])
                for value in Status:
                    status.add_metric([name, value], latest.summary["status"] == value)
        yield from (
            updates,
            failures,
            repeats,
            age,
            reporting,
            oldest,
            latency,
            status,
            *gauges.values(),
        )


def exposition(view: View) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(view))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
