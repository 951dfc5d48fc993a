"""The public functions, a file each: arguments and documentation, no numerics."""
