"""Where a node's traffic enters and leaves the host. No call here waits for anything."""
