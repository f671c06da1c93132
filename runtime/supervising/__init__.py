"""Starting and watching the workers of a run, and keeping in touch with other hosts."""
