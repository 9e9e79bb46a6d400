"""Turn a method's expected traffic and probabilities into events: one row for each non-recurrent queue."""
