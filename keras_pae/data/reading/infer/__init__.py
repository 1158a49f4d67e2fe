"""Every guess about how to read a dataset. Each is written into a schema, unless the user has made it."""
