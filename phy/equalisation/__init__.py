"""From a burst's samples and its channel to soft bits."""
