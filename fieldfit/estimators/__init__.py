"""Graphs, summaries, networks and their training, the saved format, and likelihood baselines."""
