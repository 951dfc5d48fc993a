"""Checking the positions of sensors, and placing them on the template."""
