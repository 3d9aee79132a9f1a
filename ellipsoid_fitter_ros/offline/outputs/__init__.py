"""Where results go. No output is put in its place before it is whole."""
