"""From the user's fields and observations to one regression in each period."""
