"""Cross-validation: how well each candidate predicts values that it has not seen."""
