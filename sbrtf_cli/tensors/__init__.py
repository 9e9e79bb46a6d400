"""Read a corridor from the store into station × day × interval arrays, and blank its faulty readings."""
