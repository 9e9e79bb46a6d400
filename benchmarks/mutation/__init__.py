"""Check that tests guard the rules: change each threshold and delete each condition, and see whether a test fails."""
