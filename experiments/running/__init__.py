"""Running replicates on any engine and any workers. Nothing here knows any one study."""
