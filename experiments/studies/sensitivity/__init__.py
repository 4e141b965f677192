"""Which uncertain key, or chance, an outcome's variance comes from."""
