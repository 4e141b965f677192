"""What the user says: both kinds of scenario, their keys, checks and files."""
