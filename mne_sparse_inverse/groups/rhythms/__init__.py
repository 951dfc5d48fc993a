"""A group's rhythms."""
