"""Time and memory, each beside a peer or the last release in the same run."""
