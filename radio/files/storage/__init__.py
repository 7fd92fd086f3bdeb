"""Where the bytes of a recording are: on disk, in a pipe, compressed or in an archive."""
