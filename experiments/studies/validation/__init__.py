"""The test that an engine agrees with the equations."""
