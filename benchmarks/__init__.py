"""Speed and memory measurements. Run `make bench`, or `python -m benchmarks --help`."""
