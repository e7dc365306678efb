"""Instances, noise, trace replay, experiments and plots."""
