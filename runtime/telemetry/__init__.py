"""A process's side of the dashboard: the reports it sends, and the controls it obeys."""
