"""SVB-SCCD, after Becker and others."""
