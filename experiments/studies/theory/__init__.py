"""What the equations say, without any runs."""
