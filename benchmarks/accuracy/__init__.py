"""The scorecard: a fixed study of every route. Each module fills one table."""
