"""The template, sensors on it, imported lead fields, geometry and the weighted gain."""
