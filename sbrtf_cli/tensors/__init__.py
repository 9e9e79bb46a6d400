"""From the store to arrays: one corridor as station × day × interval grids."""
