"""From recordings to one whitened record: checks, averages, the noise and whitening."""
