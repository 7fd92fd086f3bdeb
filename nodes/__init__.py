"""The end nodes: slot timing, own-block cancellation and the link layer."""
