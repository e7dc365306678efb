"""The second step: the lists, matrices and Solver models that a grid holds."""
