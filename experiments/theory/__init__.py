"""What the equations add to any study of runs."""
