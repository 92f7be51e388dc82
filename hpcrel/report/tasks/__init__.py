"""One presenter for each task: `headline(result)`, `tables(result)` and `charts(result, arrays)`."""
