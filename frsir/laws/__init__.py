"""Recovery laws: how long a person stays infectious, deaths left out."""
