"""The pages of docs/reproduction/. Each module has ``section(run)``, which runs its studies and returns the text."""
