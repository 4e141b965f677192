"""Saving, reporting and drawing results. Nothing here knows any one study."""
