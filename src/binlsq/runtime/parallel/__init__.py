"""Threads, executors and Dask behind one `Pool`."""
