"""The age-0 fish, made one by one. No likelihood is here."""
