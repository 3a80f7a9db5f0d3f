"""Reading and writing files. ``read`` finds a file's form, and hands it to one of the folders here."""
