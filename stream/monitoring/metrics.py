"""A daemon's state as Prometheus metrics."""

from collections.abc import Callable, Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from ppmstream.solver.result import Status
from ppmstream.stream.monitoring.monitor import LATENCY_BOUNDS, Record, View

_MOST_PROVIDERS = 5_000  # with series of their own, over all networks


def _last(key: str) -> Callable[[Record], float | None]:
    return lambda record: latest.summary.get(key, 0.0) if (latest := record.latest) else None


_BY_NETWORK: list[tuple[type[Counter | Gauge], str, str, Callable[[Record], float | None]]] = [
    (Counter, "updates", "Updates and reports applied", lambda own: own.summary.applied),
    (Counter, "failures", "Solves that failed", lambda own: own.failures),
    (
        Counter,
        "dropped_updates",
        "Updates whose k was used already",
        lambda own: own.summary.repeats,
    ),
    (Counter, "network_rejected", "Messages rejected", lambda own: own.rejected),
    (Counter, "moves", "Connections that changed providers", lambda own: own.moves),
    (
        Gauge,
        "data_age_seconds",
        "Since the last problem, update or report",
        lambda own: own.data_age,
    ),
    (Gauge, "reporting", "Members that report", lambda own: own.summary.reporting),
    (Gauge, "oldest_report_age_seconds", "The longest silence", lambda own: own.oldest_report_age),
    (Gauge, "objective", "Cost of the last allocation", _last("objective")),
    (Gauge, "gap", "Relative duality gap of the last allocation", _last("gap")),
    (Gauge, "unmet", "Demand that the last allocation leaves unmet", _last("unmet")),
    (Gauge, "underload", "What providers lack of their minimum loads", _last("underload")),
    (Gauge, "overload", "Load above capacity in the last allocation", _last("overload")),
    (Gauge, "moved", "Amount that the last allocation moved", _last("moved")),
    (Gauge, "stale", "1 while an update or a report may be missing", _last("stale")),
    (Gauge, "solve_seconds", "Time that the last solve took", _last("seconds")),
]


class _Metrics(Collector):
    def __init__(self, view: View) -> None:
        self._view = view
        self._networks = view.monitor.networks.copy()

    def collect(self) -> Iterator[Metric]:
        yield from self._of_daemon()
        for kind, name, text, value_of in _BY_NETWORK:
            family = kind(f"ppmstream_{name}", text, labels=["network"])
            for network, record in self._networks.items():
                if (value := value_of(record)) is not None:
                    family.add_metric([network], value)
            yield family
        yield self._latency()
        yield self._status()
        yield from self._of_providers()

    def _of_daemon(self) -> Iterator[Metric]:
        view, monitor = self._view, self._view.monitor
        held = sum(record.summary.has_problem for record in self._networks.values())
        yield Gauge("ppmstream_connected", "1 while connected to the broker", view.connected)
        yield Gauge("ppmstream_ready", "1 while serving and able to store", view.trouble is None)
        yield Gauge("ppmstream_compiling", "1 while kernels compile", view.compiling is not None)
        yield Gauge("ppmstream_networks", "Networks held", held)
        yield Gauge(
            "ppmstream_waiting_networks", "With messages but no problem", len(self._networks) - held
        )
        yield Counter("ppmstream_rejected", "Messages rejected", monitor.rejected)
        yield Counter("ppmstream_warnings", "Messages applied with a warning", monitor.warned)
        yield Counter("ppmstream_damaged_files", "State files found damaged", view.damaged_files)

    def _latency(self) -> Metric:
        text = "From an update to its allocation"
        family = HistogramMetricFamily("ppmstream_latency_seconds", text, labels=["network"])
        bounds = list(map(floatToGoString, LATENCY_BOUNDS))
        for name, record in self._networks.items():
            buckets = list(zip(bounds, accumulate(record.latency_counts), strict=True))
            family.add_metric([name], buckets, record.latency_sum)
        return family

    def _status(self) -> Metric:
        family = Gauge("ppmstream_status", "1 for the last status", labels=["network", "status"])
        for name, record in self._networks.items():
            for value in Status if (latest := record.latest) else ():
                family.add_metric(
                    [name, value], latest is not None and latest.summary["status"] == value
                )
        return family

    def _of_providers(self) -> Iterator[Metric]:
        """Whole networks, by name, as long as they fit. So the same series are there each time."""
        labels = ["network", "provider"]
        load = Gauge("ppmstream_provider_load", "In the last allocation", labels=labels)
        capacity = Gauge("ppmstream_provider_capacity", "0 while it is drained", labels=labels)
        room, omitted = _MOST_PROVIDERS, 0
        for name in sorted(self._networks):
            if (latest := self._networks[name].latest) is None:
                continue
            if latest.providers.count > room:
                omitted += latest.providers.count
                continue
            room -= latest.providers.count
            drained, amounts = set(latest.drained), (latest.summary["load"], latest.capacity)
            for provider, used, most in zip(latest.providers.all, *amounts, strict=True):
                load.add_metric([name, provider], used)
                capacity.add_metric([name, provider], 0 if provider in drained else most)
        yield from (load, capacity)
        yield Gauge("ppmstream_omitted_providers", "Providers beyond the limit on series", omitted)


def exposition(view: View) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(view))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
