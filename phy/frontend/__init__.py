"""From a radio's samples to the matched filter's output."""
