"""The noise model, which sources the data need, and how sure each is."""
