"""The discrete equations against their continuous limit."""
