"""MxNE and irMxNE (Strohmeier and others, 2016)."""
