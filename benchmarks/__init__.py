"""Speed and memory, measured beside the peers in one run. Run `make bench` with nothing else going on."""
