"""The finish for a small imbalance: shortest paths among the providers."""
