"""Holds each solve of a random history against the manual. It uses only the public API.

    python -m tests.solver.checker --solves 100000 --jobs 2    # a long run
    python -m tests.solver.checker --seed 17                   # one history, as a short script

What happens: `fields` and `history` draw it, `forms` spells it, and `player` plays it by `clock`.
What is right: `network` and `task` are the model. `programme`, `whole` and `certificate` solve it.
What is checked: `claims` and `explanations`.

A new field is a row in `fields`. Its rule goes into `Task`, `programme` and `whole`, and its
promises into `claims`.
"""
