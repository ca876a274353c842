"""Speed and memory. Run one with `python -m experiments.benchmarks.NAME`."""
