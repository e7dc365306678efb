"""Solving each connection on its own at given prices: all of them, or those that changed."""
