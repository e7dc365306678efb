"""Freezing a release: `python -m tests.freezing tests/samples/VERSION` writes its samples.

| File | Holds |
|---|---|
| `sent.msgpack` | By network and step, the packets that `Client` and bare publishers sent |
| `published.msgpack.gz` | By encoding and network, the packets that the daemon published for them |
| `answers.json` | By network, what a subscriber knew after each step |
| `stopped.zip` | A state folder after a clean stop |
| `killed.zip` | The same after a restart, more steps and `kill -9` |
| `orphaned.zip` | The same after a restart on a broker that had lost the session |
| `stopped.json` and so on | What the release restored, its first answer, and those to later steps |
| `recordings/`, `replayed.json` | What `record` wrote, and what `replay` made of it |

The folders are archives because opening one changes it, and because they are mostly empty pages.
"""
