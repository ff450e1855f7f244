"""Measurements that are too long for CI. Run each as `python -m benchmarks.NAME`."""
