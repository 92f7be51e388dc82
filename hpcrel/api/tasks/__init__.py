"""A public function for each task. Each has its own module, so that a call imports only the task that it needs."""
