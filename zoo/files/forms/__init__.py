"""The forms of table that become a schema, a module for each kind of data."""
