"""Certainty-reduced imaging, CARSS (Mannepalli and Routray)."""
