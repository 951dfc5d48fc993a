"""The template head, and lead fields from other programs."""
