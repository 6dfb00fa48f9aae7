"""Files saved by R."""
