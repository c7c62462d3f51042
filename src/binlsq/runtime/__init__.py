"""Kernels and their cache, vector lanes, clocks, interrupts, threads and executors."""
