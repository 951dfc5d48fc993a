"""From a recording to a response and the units of its noise: a file for each route."""
