"""Laws fitted to observed durations."""
