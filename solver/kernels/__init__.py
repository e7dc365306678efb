"""Compiled loops on plain arrays. They trust their indices: callers check input first."""
