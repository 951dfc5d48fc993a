"""From plain arrays back to MNE objects."""
