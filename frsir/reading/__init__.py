"""Users' files, read into tables and scenario settings."""
