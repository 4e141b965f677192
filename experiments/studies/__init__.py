"""One folder for each study: its function, its result with its wording, and its plots."""
