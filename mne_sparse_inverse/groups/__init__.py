"""Subjects, and the sources that they have in common."""
