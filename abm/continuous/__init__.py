"""The continuous engine, which goes event by event."""
