"""Slow checks that kill real processes and start real clusters. `make drills` runs them."""
