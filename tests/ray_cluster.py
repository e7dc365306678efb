"""Two Ray nodes on loopback, or as many as asked, until standard input closes.

Run it with `environment`. With usage statistics and the dashboard both off, Ray's API server still
asks cloud metadata services who they are, and reports that statistics are off. So it is not started
here.
"""

import sys
from pathlib import Path


def environment(home: Path) -> dict[str, str]:
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")  # without it, Ray probes for a cloud
    return {
        "HOME": str(home),
        "RAY_TMPDIR": str(home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "file:///nowhere",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system: nodes use the loopback address
        "RAY_worker_niceness": "0",  # at Ray's default of 15, the other tests starve the workers
    }


def main():
    from ray._private.node import Node
    from ray.cluster_utils import Cluster

    assert Node.start_api_server
    Node.start_api_server = lambda *_, **__: None
    node = {
        "num_cpus": 1,
        "num_gpus": 0,
        "node_ip_address": "127.0.0.1",
        "object_store_memory": 80_000_000,
    }
    cluster = Cluster()
    try:
        cluster.add_node(include_dashboard=False, **node)
        for _ in range(int(sys.argv[1]) - 1 if sys.argv[1:] else 1):
            cluster.add_node(**node)
        print("address", cluster.address, flush=True)
        sys.stdin.read()
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    main()
