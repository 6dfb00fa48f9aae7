"""Priors, site layouts and random fields. This part imports no other."""
