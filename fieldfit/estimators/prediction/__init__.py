"""Kriging from neighbours, with parameters estimated in local windows."""
