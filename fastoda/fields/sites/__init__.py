"""Where a field's sites lie, and how the labels of any container are matched with them."""
