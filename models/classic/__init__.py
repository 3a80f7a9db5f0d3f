"""The textbook models that Program MARK offers."""
