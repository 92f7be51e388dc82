"""What a method adds for one limit state: `tables(name, entry)` and `charts(name, entry, arrays)`."""
