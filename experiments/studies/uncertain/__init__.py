"""What a user says of uncertain keys, for the studies that draw them."""
