"""Compiled CPU kernels. The tests hold each against a plain twin."""
