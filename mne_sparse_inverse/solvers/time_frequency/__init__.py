"""Multi-scale irTF-MxNE (Bekhti and others, 2016)."""
