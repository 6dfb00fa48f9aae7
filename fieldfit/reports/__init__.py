"""What people read: assessments, plots, maps and tables."""
