"""Results for people. Everything here works from the stored forms: `result.json` and the arrays of `run.h5`."""
