"""Likelihood methods to judge the networks by, and to refine their estimates. None needs torch."""
