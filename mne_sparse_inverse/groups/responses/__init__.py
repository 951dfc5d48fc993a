"""A group's evoked responses and steady states."""
