"""The sections of docs/reproduction.md. Each module has ``section(run)``, which runs its studies and returns text."""
