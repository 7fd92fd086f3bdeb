"""The dashboard: telemetry from the four processes, a page, its controls, and metrics."""
