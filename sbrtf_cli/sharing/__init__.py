"""Sharing work between threads, processes and a cluster, within the machine's cores and memory."""
