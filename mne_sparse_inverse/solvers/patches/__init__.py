"""SVB-SCCD (Becker and others, 2014)."""
