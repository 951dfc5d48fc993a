"""The result of a group study, and its statistics."""
