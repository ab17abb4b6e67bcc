"""Benchmarks beside Nemo. `make bench` runs them."""
