"""The daemon's two cores, `Session` and `Network`, under every fault that a broker can show them.

`python -m tests.stream.model --histories 100000` plays many histories, and `--seed N` prints one.
"""
