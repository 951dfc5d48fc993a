"""The route of spikes: from marks in a recording to the mean spike of each type."""
