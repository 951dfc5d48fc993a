"""Block algebra, threads, Gabor frames and the types that all solvers share."""
