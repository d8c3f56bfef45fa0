"""Take values and labels out of other libraries' containers. Nothing else tells those apart."""
