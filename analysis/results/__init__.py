"""Tables and rates: how they are made, stored and put into words."""
