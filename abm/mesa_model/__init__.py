"""The Mesa model, with one agent for each person. `model.py` is the place to start."""
