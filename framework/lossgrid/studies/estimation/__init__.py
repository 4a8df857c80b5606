"""Maximum likelihood on a history of defaults."""
