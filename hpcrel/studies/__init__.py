"""Tasks that combine the other layers, and the job that carries a task."""
